"""Read what a job has cost from the ``usage`` of its metrics.

IBM bills in resource units, and is retiring ``qpu_charge_time_seconds``. Caps are still in seconds,
which the new form has only as the quantity of a billing metric. See IBM's guide "Migrate to
resource units".
"""

import math
from collections.abc import Mapping

from qvps_qiskit.devices.jobs.service import Bill


def read_bill(usage: object) -> Bill | None:
    """Return the bill, or None while it is pending."""
    if _field(usage, "status") in (None, "pending"):
        return None
    units = _amount(_field(usage, "value"))
    readings = [_amount(_field(usage, "qpu_charge_time_seconds")), _metered_seconds(usage)]
    seconds = max((reading for reading in readings if reading is not None), default=None)
    if not seconds and units is not None:
        # Only a job that is billed nothing has taken no time.
        seconds = None if units else 0.0
    return Bill(seconds, units)


def _metered_seconds(usage: object) -> float | None:
    """A job runs only on a QPU, so a lone metric is the QPU's. Among several, its id must tell."""
    details = _field(usage, "details")
    if not isinstance(details, list):
        return None
    metrics = [_field(detail, "metric") for detail in details]
    if len(metrics) > 1:
        metrics = [metric for metric in metrics if "qpu" in str(_field(metric, "id")).lower()]
    amounts = [_amount(_field(metric, "value")) for metric in metrics]
    if not amounts or None in amounts:
        return None
    return float(sum(filter(None, amounts)))


def _field(record: object, name: str) -> object:
    return record.get(name) if isinstance(record, Mapping) else None


def _amount(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and 0 <= value < math.inf else None
