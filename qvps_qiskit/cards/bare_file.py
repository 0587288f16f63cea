"""An LHE file that comes without a card."""

from pathlib import Path
from typing import Any

import numpy as np

from qvps_qiskit.events.record import FINAL, completed_ids
from qvps_qiskit.formats.lhe_file import LheFile

_EVENTS = 1_000


def masses_in(path: Path, boson_id: int) -> dict[str, Any]:
    """Return the masses of the default model's particles. An absent flavour takes the other's."""
    rows = np.vstack([np.zeros((0, 13)), *(b.rows for b in LheFile(path).batches(_EVENTS, 1))])
    rows = rows[rows[:, 1] == FINAL]

    def mass(ids: list[int], default: float) -> float:
        found = rows[np.isin(np.abs(rows[:, 0]), ids), 10]
        return abs(float(np.median(found))) if len(found) else default

    ids = completed_ids((), 2)
    fermions = [mass([one], mass(ids, 0.0)) for one in ids]
    return {"fermion_mass": fermions, "boson_mass": mass([boson_id], 0.0)}
