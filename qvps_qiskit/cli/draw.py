"""qvps draw."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cli.options import (
    Fold,
    Overwrite,
    Schedule,
    Steps,
)
from qvps_qiskit.cli.output import print_text


def command(
    card: Annotated[
        Path | None, Argument(help="A card or a run folder. Without one, the paper's example.")
    ] = None,
    output: Annotated[
        Path | None, Option(help="A .png, .svg, .pdf, .txt or .qasm file. Without one, print text.")
    ] = None,
    event: Annotated[
        int | None, Option(help="For a run folder: the event's number, from 0.")
    ] = None,
    seed: Annotated[int, Option(help="For a card: the seed of the event that is drawn.")] = 1,
    schedule: Schedule = "auto",
    steps: Steps = None,
    show: Annotated[
        str | None,
        Option(
            help="The steps to draw, such as 10-20, or all. A long circuit shows by default "
            "its first steps, and those that radiated."
        ),
    ] = None,
    fold: Fold = False,
    mitigate: Annotated[
        bool, Option("--mitigate", help="Draw the circuit of a mitigated run.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Draw the quantum circuit of one event."""
    from qvps_qiskit.api import functions, pictures
    from qvps_qiskit.drawing.output import to_text

    if card is not None and card.is_dir():
        circuit = functions.load(card).event(event or 0).circuit()
    elif event is not None:
        raise QvpsError("--event needs a run folder. For a card, --seed chooses the event.")
    else:
        circuit = pictures.example_circuit(card, seed, schedule.lower(), steps, fold, mitigate)
    if output is None:
        print_text(to_text(circuit, show))
    else:
        pictures.draw(circuit, show=show, output=output, overwrite=overwrite)
        print_text(f"Wrote {output}")
