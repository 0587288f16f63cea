"""qvps cancel."""

from qvps_qiskit.cli.options import RunFolder
from qvps_qiskit.cli.output import print_text


def command(folder: RunFolder) -> None:
    """Cancel a run's unfinished jobs on a quantum device."""
    from qvps_qiskit.api.submission import Submission

    count = Submission(folder).cancel()
    print_text(
        f"Cancelled {count} jobs. Results so far are kept. qvps status says how to finish the run."
    )
