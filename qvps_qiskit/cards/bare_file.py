"""An LHE file that comes without a card."""

from pathlib import Path

import numpy as np

from qvps_qiskit.events.record import FINAL, HIDDEN_VALLEY, completed_ids
from qvps_qiskit.formats.lhe.file import LheFile
from qvps_qiskit.formats.slha.spectrum import Spectrum

_EVENTS = 1_000
_BOSON_ID = HIDDEN_VALLEY + 22


def masses_in(path: Path, *, use_header: bool = True) -> dict[str, float | list[float]]:
    """Return the masses of the default model's particles, as keys of ``[model]``.

    They are those of the first events, or else of the header. A flavour that neither has takes the
    other's.
    """
    file = LheFile(path)
    rows = np.vstack([np.zeros((0, 13)), *(batch.rows for batch in file.batches(_EVENTS, 1))])
    rows = rows[rows[:, 1] == FINAL]
    masses = Spectrum.of(file.opening).masses() if use_header else {}
    fermion_ids = completed_ids((), 2)
    for pdg_id in (*fermion_ids, _BOSON_ID):
        found = rows[np.abs(rows[:, 0]) == pdg_id, 10]
        if len(found):
            masses[pdg_id] = abs(float(np.median(found)))
    other = max(masses.get(pdg_id, 0.0) for pdg_id in fermion_ids)
    return {
        "fermion_mass": [masses.get(pdg_id, other) for pdg_id in fermion_ids],
        "boson_mass": masses.get(_BOSON_ID, 0.0),
    }
