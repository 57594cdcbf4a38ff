"""One look for every figure, and thinning so that a long series stays a small file."""

from contextlib import AbstractContextManager

import matplotlib.style
import numpy as np
from numpy.typing import NDArray

from keeper.model.history import Floats

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = BLUE, ORANGE, GREEN, PINK, RED, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
)
INK, GREY = "#1f2933", "#6b7785"
# Six lines on one chart need more than hue: each has its own lightness, dashes and marker.
LINES = (
    (BLUE, (), "o"),
    (ORANGE, (5, 1.5), "s"),
    ("#000000", (1, 1.5), "^"),
    (GREEN, (6, 1.5, 1, 1.5), "D"),
    (SKY, (2.5, 1.5), "v"),
    ("#882255", (10, 2), "X"),
)
_BUCKETS = 600  # each is about as wide as a line
_STYLE = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#c5ccd3",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#eceff2",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "svg.hashsalt": "keeper",  # the same data gives the same file
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
}


def style() -> AbstractContextManager[None]:
    """Draw and save inside this. It overrides the user's matplotlibrc."""
    return matplotlib.style.context(["default", _STYLE])


def outline(time: Floats, values: Floats) -> NDArray[np.intp]:
    """The rows that draw the same line: each time bucket's lowest, highest and last."""
    if len(time) <= 3 * _BUCKETS:
        return np.arange(len(time))
    bucket = np.searchsorted(np.linspace(time[0], time[-1], _BUCKETS, endpoint=False), time)
    first = np.flatnonzero(np.diff(bucket, prepend=-1))
    last = np.append(first[1:], len(time)) - 1
    lowest, highest = (np.lexsort((signed, bucket))[first] for signed in (values, -values))
    return np.unique(np.concatenate(([0], lowest, highest, last)))
