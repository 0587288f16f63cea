"""The toy models of the paper's Secs. II and III."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray
from qvps_qiskit.veto.definition import Emitter
from qvps_qiskit.veto.process import VetoProcess


def _density(c1: float, c2: float, q: int, _: object, z: FloatArray) -> FloatArray:
    return 3 * c2 * z**2 if q else 2 * c1 * z


def toy_process(
    c1: float | Sequence[float] = 0.25,
    c2: float | Sequence[float] = 0.25,
    *,
    steps: int = 1,
    state: Sequence[Any] | Amplitudes | None = None,
) -> VetoProcess:
    """Return the process with f(0; z) = 2 c₁ z and f(1; z) = 3 c₂ z² on 0 ≤ z ≤ 1.

    The defaults give the paper's single-qubit figures. Lists of c₁ and c₂ give one qubit for each
    entry (Sec. II D), and ``steps=2`` the two-step interference of Sec. III. Without a ``state``
    every qubit starts in (|0> + |1>)/√2.
    """
    pairs = zip(*np.broadcast_arrays(np.atleast_1d(c1), c2), strict=True)
    emitters = [Emitter(partial(_density, a, b), max(2 * a, 3 * b)) for a, b in pairs]
    return VetoProcess(emitters, [[1, 1]] * len(emitters) if state is None else state, steps=steps)
