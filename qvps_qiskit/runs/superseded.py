"""What is refused for a run whose release did something that no key of a card can say.

Such a run opens whole: its events, summary, plots and exports, and a device's raw bits.
"""

from collections.abc import Mapping
from typing import Any

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.runs.folder import Folder


def require_current(folder: Folder, what: str) -> None:
    """Refuse to add to a superseded run. ``what`` completes "it cannot be …"."""
    superseded = folder.info["superseded"]
    if superseded:
        raise QvpsError(
            f"{folder.path} cannot be {what} by this release. {superseded['reason']} Its events "
            f"can still be read, plotted and exported, and qvps-qiskit {superseded['release']} "
            "goes on with it. Or run the card again, into a new folder."
        )


def require_same_rates(info: Mapping[str, Any]) -> None:
    """Refuse to work out anything for a run's events from rates that are not known to be theirs."""
    superseded = info["superseded"]
    if superseded and not superseded["same_rates"]:
        raise QvpsError(
            f"{superseded['reason']} So this release gives it no prediction, no new weights and no "
            "circuits. Run the card again, into a new folder. The last release that goes on with "
            f"this run is qvps-qiskit {superseded['release']}."
        )
