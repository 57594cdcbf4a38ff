import json
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.image import imread
from pytest import approx

from tests.promises.test_surface import RELEASE
from tests.support.cli import keeper


def test_every_experiment_is_written_as_a_figure_and_a_table(tmp_path):
    out = tmp_path / "new" / "paper"
    done = keeper("paper", "--out", out, "--paths", 1000, "--steps", 500, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    result = json.loads(done.stdout)
    assert set(RELEASE["json"]["paper"]) <= result.keys()
    assert set(map(Path, result["files"])) == set(out.iterdir())
    costs = {row["policy"]: row["cost"] for row in result["costs"]}
    assert costs["half"] - costs["ergodic"] == approx(0.004177 - 0.003210, rel=0.05)
    for name in ("policies", "dynamics", "parameters", "volatility"):
        assert imread(out / f"{name}.png").std() > 0.05
        assert pd.read_csv(out / f"{name}.csv").notna().all(axis=None)
    assert pd.read_csv(out / "distributions.csv").paths.sum() == 2 * 1000
    sweeps = pd.read_csv(out / "parameters.csv").set_index(["parameter", "value", "r"]).gamma
    assert sweeps["eta", 10, 0.1] == sweeps["k", 1e-3, 0.1] == approx(0.996779692)
    assert sweeps["lambda", 0.1, 0.1] == approx(2 * 0.996779692)
    assert sweeps["b", 1e-2, 0.2] == approx(2 - 0.05 * 100.25 * (1e-2 + 2 * 1e-7**0.5))


@pytest.mark.parametrize("out", ["taken", "."])
def test_a_folder_that_cannot_be_written_is_refused_before_the_work(tmp_path, out):
    (tmp_path / "taken").write_text("data")
    (tmp_path / "volatility.png").mkdir()
    done = keeper("paper", "--out", out, "--steps", 10**7, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("error: cannot write")
    assert {path.name for path in tmp_path.iterdir()} == {"taken", "volatility.png"}
    assert (tmp_path / "taken").read_text() == "data"
