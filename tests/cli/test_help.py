import re
from pathlib import Path

from typer.testing import CliRunner

from keeper.cli import app

SURFACE = Path(__file__).parents[2] / "docs/public-surface.md"


def promised_flags():
    table = SURFACE.read_text().partition("## Commands")[2].partition("Within `status`")[0]
    flags = {}
    for names, cell in re.findall(r"^\| (`.*?) \| (.*?) \|", table, re.MULTILINE):
        listed = set(re.findall(r"--[\w-]+", cell))
        if "files" in cell:
            listed |= {"--symbol", "--columns", "--timezone"}
        for name in re.findall(r"\w+", names):
            flags[name] = listed | (set() if name in ("keeper", "run", "devnet") else {"--json"})
    return flags


def listed_in_help(*command):
    """The first word of each row."""
    shown = CliRunner().invoke(app, [*command, "--help"], env={"COLUMNS": "200"})
    assert shown.exit_code == 0, shown.exception
    plain = re.sub(r"\x1b\[[\d;]*m", "", shown.output)
    return set(re.findall(r"^│ (?:[* ]  )?([\w-]+)", plain, re.MULTILINE))


def test_help_lists_exactly_the_public_commands_and_flags():
    promised = promised_flags()
    top = promised.pop("keeper")
    assert listed_in_help() == top | promised.keys()
    assert {name: listed_in_help(name) - {"--help"} for name in promised} == promised
