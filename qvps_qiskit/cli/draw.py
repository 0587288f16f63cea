"""qvps draw."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cli.options import Fold, Overwrite, Schedule, Steps


def command(
    card: Annotated[
        Path | None, Argument(help="A card or a run folder. Without one, the paper's example.")
    ] = None,
    output: Annotated[
        Path | None, Option(help="A .png, .svg, .pdf, .txt or .qasm file. Without one, print text.")
    ] = None,
    event: Annotated[int | None, Option(help="Which event of a run folder.")] = None,
    seed: Annotated[int, Option(help="Which event of a card.")] = 1,
    schedule: Schedule = "auto",
    steps: Steps = None,
    fold: Fold = False,
    overwrite: Overwrite = False,
) -> None:
    """Draw the circuit of one event, with its steps labelled by k and z."""
    from qvps_qiskit.api import functions
    from qvps_qiskit.circuits.drawing import to_text

    if card is not None and card.is_dir():
        circuit = functions.load(card).event(event or 0).circuit()
    elif event is not None:
        raise QvpsError("--event needs a run folder. For a card, --seed chooses the event.")
    else:
        circuit = functions.example_circuit(card, seed, schedule.lower(), steps, fold)
    if output is None:
        print(to_text(circuit))
    else:
        functions.draw(circuit, output=output, overwrite=overwrite)
        print(f"Wrote {output}")
