"""What is refused for a run whose release did something that no key of a card can say.

Such a run opens whole: its events, summary, plots and exports, and a device's raw bits.
"""

from collections.abc import Mapping
from typing import Any

from qvps_qiskit.base.errors import QvpsError


def require_current(info: Mapping[str, Any], what: str) -> None:
    """Refuse to add to a superseded run. ``what`` completes "it cannot be …"."""
    superseded = info["superseded"]
    if superseded:
        raise QvpsError(
            f"{superseded['reason']} So it cannot be {what} by this release. Its events can still "
            f"be read, plotted and exported, and qvps-qiskit {superseded['release']} goes on with "
            "it. Or run the card again, into a new folder."
        )


def require_same_rates(info: Mapping[str, Any]) -> None:
    """Refuse to work out anything for a run's events from rates that are not known to be theirs."""
    superseded = info["superseded"]
    if superseded and not superseded["same_rates"]:
        raise QvpsError(
            f"{superseded['reason']} So this release gives it no prediction, no new weights and no "
            f"circuits. Use qvps-qiskit {superseded['release']}, or run the card again into a new "
            "folder."
        )
