"""Plans executed on amplitudes in NumPy: the paper's Sec. II E."""

import numpy as np

from qvps_qiskit.backends.protocol import Bits, Executor
from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, dagger, squared
from qvps_qiskit.model.states import measure, sweep
from qvps_qiskit.schedules.plans import Liveness, Plans


def veto(
    state: Amplitudes, amplitude: FloatArray, bases: Amplitudes | None, uniform: FloatArray
) -> tuple[BoolArray, Amplitudes]:
    """Act as a fragment does on ``state[row, flavor, rest]``; return its bit and the new state."""
    if bases is not None:
        state = dagger(bases) @ state
    weights = squared(state).sum(axis=2)
    emitted = uniform < (weights * amplitude**2).sum(axis=1)
    factor = np.where(emitted[:, None], amplitude, np.sqrt(1 - amplitude**2))
    factor = factor / np.sqrt((weights * factor**2).sum(axis=1, keepdims=True))
    state = state * factor[..., None]
    return emitted, state if bases is None else bases @ state


class NumpyExecutor(Executor):
    """Does to amplitudes what the circuits do to qubits."""

    def execute(self, plans: Plans, shots: int, rng: np.random.Generator) -> Bits:
        copies = plans.take(np.repeat(np.arange(len(plans)), shots)) if shots > 1 else plans
        rows, frame = len(copies), plans.frame
        emitted = np.zeros(copies.y.shape, dtype=bool)

        def evolve(line: int, amplitudes: Amplitudes) -> tuple[IntArray, Amplitudes]:
            if frame is not None:
                amplitudes = np.tensordot(dagger(frame), amplitudes, axes=1)
            state = np.moveaxis(amplitudes, -1, 0)
            state = np.broadcast_to(state, (rows, *state.shape[1:])).astype(complex)
            liveness = Liveness(copies.head[:, line], copies.level[:, line], copies.resume[:, line])
            for step in range(copies.count[:, line].max()):
                (live,) = np.nonzero(liveness.live(step) & (step < copies.count[:, line]))
                at = (live, line, step)
                bases = None if copies.bases is None else copies.bases[at]
                emitted[at], state[live] = veto(
                    state[live], copies.amplitude[at], bases, rng.random(len(live))
                )
                liveness.record(step, emitted[:, line, step])
            amplitudes = np.moveaxis(state, 0, -1)
            if frame is not None:
                amplitudes = np.tensordot(frame, amplitudes, axes=1)
            return measure(amplitudes, rng.random(rows))

        flavors = np.stack(sweep(copies.state, evolve), axis=1)
        shape = (len(plans), shots, plans.lines)
        return Bits(emitted.reshape(*shape, plans.width), flavors.reshape(shape))
