"""qvps summary."""

from qvps_qiskit.cli.options import Fermions, Json, RunFolder, show


def command(folder: RunFolder, fermions: Fermions = None, as_json: Json = False) -> None:
    """Show a run's table with errors, beside the prediction."""
    from qvps_qiskit.api import functions

    show(functions.load(folder).summary(fermions=fermions), as_json)
