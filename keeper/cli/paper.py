"""`keeper paper`: the paper's experiments."""

from pathlib import Path
from typing import Annotated

import typer

from keeper.cli.options import AsJson
from keeper.cli.output import print_json, print_table
from keeper.errors import require_extra
from keeper.text import format_number


def paper(
    out: Annotated[Path, typer.Option(help="Folder for the figures and CSV files.")],
    paths: Annotated[int, typer.Option(min=100, max=500_000, help="Simulated paths.")] = 10_000,
    steps: Annotated[int, typer.Option(min=10, max=10**7, help="Seconds in each.")] = 10_000,
    seed: Annotated[int, typer.Option(min=0, help="Of the random numbers.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Reproduce the paper's experiments as figures and CSV files."""
    require_extra("research", "keeper paper")
    from keeper.research.paper.experiments import MODEL, run_experiments
    from keeper.research.paper.figures import prepare_folder, write_results

    prepare_folder(out)
    tables = run_experiments(paths, steps, seed)
    files = [str(path) for path in write_results(out, tables)]
    if as_json:
        summary = {name: tables[name].to_dict("records") for name in ("costs", "dynamics")}
        print_json({"gamma": MODEL.gamma, **summary, "files": files})
        return
    titles = {
        "costs": "Cost per second (low to high is the 95% interval)",
        "dynamics": f"Reward per second of the paper's rule; gamma is {format_number(MODEL.gamma)}",
    }
    for name, title in titles.items():
        print_table(title, tables[name].to_numpy().tolist(), list(tables[name].columns))
    print_table("Written", [(file,) for file in files])
