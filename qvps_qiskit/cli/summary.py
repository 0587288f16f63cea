"""qvps summary."""

from qvps_qiskit.cli.options import Fermions, Json, RunFolder, Variation, opened, show


def command(
    folder: RunFolder, fermions: Fermions = None, variation: Variation = None, as_json: Json = False
) -> None:
    """Show a run's table with errors, beside the prediction."""
    show(opened(folder, variation).summary(fermions=fermions), as_json)
