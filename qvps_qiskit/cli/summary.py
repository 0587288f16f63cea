"""qvps summary."""

from qvps_qiskit.cli.options import Fermions, Json, RunFolder, show


def command(folder: RunFolder, fermions: Fermions = None, as_json: Json = False) -> None:
    """Show a run's table with errors, beside the prediction."""
    from qvps_qiskit.runs import api

    show(api.load(folder).summary(fermions=fermions), as_json)
