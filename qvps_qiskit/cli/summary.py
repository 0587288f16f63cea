"""qvps summary."""

from qvps_qiskit.cli import options
from qvps_qiskit.cli.options import Fermions, Json, NoPrediction, RunFolder, Variation


def command(
    folder: RunFolder,
    fermions: Fermions = None,
    variation: Variation = None,
    no_prediction: NoPrediction = False,
    as_json: Json = False,
) -> None:
    """Show a run's table with errors, beside the prediction."""
    run = options.opened(folder, variation)
    if as_json:
        options.show(run.summary(fermions=fermions, predict=not no_prediction), as_json)
    else:
        options.show_summary(run, fermions, predict=not no_prediction)
