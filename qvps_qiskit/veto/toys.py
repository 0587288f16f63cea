"""The toy models of the paper's Secs. II and III."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.veto.definition import Emitter, State
from qvps_qiskit.veto.process import VetoProcess


def _density(c1: float, c2: float, q: int, _: object, z: FloatArray) -> FloatArray:
    return 3 * c2 * z**2 if q else 2 * c1 * z


def toy_process(
    c1: float | Sequence[float] = 0.25,
    c2: float | Sequence[float] = 0.25,
    *,
    steps: int = 1,
    state: "State | Sequence[State] | None" = None,
) -> VetoProcess:
    """Return the process with f(0; z) = 2 c₁ z and f(1; z) = 3 c₂ z² on 0 ≤ z ≤ 1.

    The defaults give the paper's single-qubit figures.

    Args:
        c1: c₁. A list gives one qubit for each entry, as in the paper's Sec. II D.
        c2: c₂, as one number for all qubits or a list.
        steps: The number of steps. Two give the interference of Sec. III.
        state: The initial state, as for `VetoProcess`. By default every qubit starts in
            (|0> + |1>)/√2.

    Returns:
        The process, ready to run.

    Example:
        >>> import qvps_qiskit as qv
        >>> process = qv.toy_process([0.1, 0.05], 0.1, steps=3)
        >>> result = process.run(100, backend="classical", seed=1)
        >>> result.emitted.shape, result.outcomes.shape
        ((100, 3), (100, 2))
    """
    c1_values, c2_values = np.broadcast_arrays(np.atleast_1d(c1), c2)
    emitters = [
        Emitter(partial(_density, own_c1, own_c2), overestimate=max(2 * own_c1, 3 * own_c2))
        for own_c1, own_c2 in zip(c1_values, c2_values, strict=True)
    ]
    if state is None:
        state = [[1, 1]] * len(emitters)
    return VetoProcess(emitters, state, steps=steps)
