"""qvps status."""

from qvps_qiskit.cli.options import Json, RunFolder
from qvps_qiskit.cli.output import print_report


def command(folder: RunFolder, as_json: Json = False) -> None:
    """Show a run's progress, and its jobs on a quantum device."""
    from qvps_qiskit.api.submission import Submission

    print_report(Submission(folder).status(), as_json=as_json)
