"""qvps plot."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cli.options import Overwrite, Variation, opened


def command(
    folders: Annotated[list[Path], Argument(help="Run folders to overlay.", metavar="DIR...")],
    output: Annotated[Path, Option(help="A .png, .svg or .pdf file.")],
    kind: Annotated[
        str, Option(help="flavor, photons, z, q2, mass, kinematics (those four), lund or tree.")
    ] = "flavor",
    event: Annotated[int | None, Option(help="Draw this event as a tree.")] = None,
    labels: Annotated[list[str] | None, Option("--label", help="One for each run.")] = None,
    variation: Variation = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw the flavour figure, distributions, or one event."""
    from qvps_qiskit.api import functions
    from qvps_qiskit.base.figures import save

    kind = kind.lower().replace("flavour", "flavor")
    if kind != "tree" and event is None:
        runs = [opened(folder, variation) for folder in folders]
        functions.plot(*runs, kind=kind, labels=labels, output=output, overwrite=overwrite)
    elif len(folders) > 1 or kind not in ("tree", "flavor"):
        raise QvpsError("--event draws a tree, of one run. Give one folder, and no other --kind.")
    else:
        save(functions.load(folders[0]).event(event or 0).plot(), output, overwrite=overwrite)
    print(f"Wrote {output}")
