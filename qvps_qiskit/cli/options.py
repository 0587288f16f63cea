"""Arguments that several commands share."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

CardPath = Annotated[
    Path | None, typer.Argument(help="A TOML card. Without one, the paper's example.")
]
RunFolder = Annotated[Path, typer.Argument(help="A run folder.", metavar="DIR")]
Schedule = Annotated[
    str, typer.Option(help="auto (exact where it applies, else grid), exact, grid or stepwise.")
]
Steps = Annotated[
    int | None, typer.Option(help="Grid intervals. By default, enough for a bias of 0.005.")
]
Fold = Annotated[
    bool, typer.Option("--fold", help="Fold each plan into one short circuit, all in one round.")
]
Variation = Annotated[
    str | None,
    typer.Option(help="Reweight to this variation of the run's card, or to a .toml card's model."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]
Fermions = Annotated[
    list[int] | None,
    typer.Option("--fermion", help="Show this initial fermion's flavour, from 0. Can be repeated."),
]


def show(report: Any, as_json: bool) -> None:
    """Print a report as its table, or as JSON."""
    print(json.dumps(report.to_dict(), allow_nan=False) if as_json else report)


def opened(folder: Path, variation: str | None) -> Any:
    """Return a folder's run, with the weights of a variation if one is named."""
    from qvps_qiskit.api import functions

    run = functions.load(folder)
    return run if variation is None else run.reweighted(variation)
