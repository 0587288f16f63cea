"""qvps plot."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cli.options import (
    NoPrediction,
    Overwrite,
    Variation,
    load_run,
)
from qvps_qiskit.cli.output import print_text


def command(
    folders: Annotated[
        list[Path], Argument(help="Run folders or cards to overlay.", metavar="DIR...")
    ],
    output: Annotated[Path, Option(help="A .png, .svg or .pdf file.")],
    kind: Annotated[
        str,
        Option(
            help="flavor (how often it changes); photons, gluons or scalars (their number); "
            "z or q2 (of the "
            "splittings); mass (of the jets); kinematics (photons, z, q2 and mass together); "
            "energy or pt (of final particles); lund (the Lund plane); or tree (one event)."
        ),
    ] = "flavor",
    event: Annotated[int | None, Option(help="Draw this event as a tree.")] = None,
    labels: Annotated[
        list[str] | None,
        Option("--label", help="A run's name in the legend. Give one for each run."),
    ] = None,
    bins: Annotated[
        str | None, Option(help="The number of bins, or their edges, such as 0,10,50.")
    ] = None,
    density: Annotated[bool, Option("--density", help="Divide by the width of each bin.")] = False,
    log: Annotated[
        bool | None,
        Option(
            "--log/--linear",
            help="The scale of the vertical axis. By default z, mass, energy and pt are "
            "logarithmic.",
        ),
    ] = None,
    log_x: Annotated[
        bool,
        Option("--log-x", help="Use a logarithmic horizontal axis, for z, mass, energy or pt."),
    ] = False,
    variation: Variation = None,
    no_prediction: NoPrediction = False,
    overwrite: Overwrite = False,
) -> None:
    """Plot the flavours, a distribution, or one event.

    Several runs are drawn together. For a card, the plot has only its prediction.
    """
    from qvps_qiskit.api import functions, pictures
    from qvps_qiskit.base.figures import save

    kind = kind.lower().replace("flavour", "flavor")
    if kind != "tree" and event is None:
        sources = [
            functions.predict(path) if path.is_file() else load_run(path, variation)
            for path in folders
        ]
        figure = pictures.plot(
            sources,
            kind=kind,
            labels=labels,
            bins=_parse_bins(bins),
            density=density,
            log=log,
            log_x=log_x,
            predict=not no_prediction,
        )
    elif len(folders) > 1 or kind not in ("tree", "flavor"):
        raise QvpsError("--event draws a tree, of one run. Give one folder, and no other --kind.")
    else:
        figure = functions.load(folders[0]).event(event or 0).plot()
    save(figure, output, overwrite=overwrite)
    print_text(f"Wrote {output}")


def _parse_bins(text: str | None) -> Any:
    """Return a number of bins, or their edges as text. `plot` checks whatever the user wrote."""
    if text is None:
        return None
    if "," in text:
        return text.split(",")
    return int(text) if text.isdecimal() else text
