"""qvps export."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from qvps_qiskit.cli.options import Overwrite, RunFolder


def command(
    folder: RunFolder,
    file: Annotated[Path, Argument(help="A name that ends in .hepmc or .lhe, each also .gz.")],
    overwrite: Overwrite = False,
) -> None:
    """Write a run's events as HepMC3 or LHE."""
    from qvps_qiskit.api import functions

    run = functions.load(folder)
    run.export(file, overwrite=overwrite)
    print(f"Wrote {len(run)} events to {file}")
