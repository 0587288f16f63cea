"""qvps merge."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qvps_qiskit.cli.output import print_text


def command(
    folders: Annotated[list[Path], Argument(help="Finished runs.", metavar="DIR...")],
    output: Annotated[Path, Option(help="A new run folder.")],
) -> None:
    """Join runs that differ only in their seeds, or in their LHE files of one process."""
    from qvps_qiskit.api import functions

    run = functions.merge(*folders, output=output)
    print_text(f"Merged {len(run)} events of {len(folders)} runs into {output}")
