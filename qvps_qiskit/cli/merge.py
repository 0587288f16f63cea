"""qvps merge."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qvps_qiskit.cli.output import print_text


def command(
    folders: Annotated[list[Path], Argument(help="Finished runs.", metavar="DIR...")],
    output: Annotated[Path, Option(help="A new run folder.")],
) -> None:
    """Join several runs into one.

    They may differ only in their seeds, or have different LHE files of the same process.
    """
    from qvps_qiskit.api import functions

    run = functions.merge(*folders, output=output)
    print_text(f"Merged {len(run)} events of {len(folders)} runs into {output}")
