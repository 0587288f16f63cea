"""Plans executed on amplitudes in NumPy: the paper's Sec. II E."""

from functools import singledispatch

import numpy as np

from qvps_qiskit.backends.protocol import Bits, Executor
from qvps_qiskit.base.arrays import (
    Amplitudes,
    BoolArray,
    FloatArray,
    IntArray,
    choose,
    dagger,
    squared,
)
from qvps_qiskit.model.states import measure, sweep
from qvps_qiskit.schedules.folds import Folds
from qvps_qiskit.schedules.plans import Batch, Liveness, Plans


def veto(
    state: Amplitudes, amplitude: FloatArray, bases: Amplitudes | None, uniform: FloatArray
) -> tuple[BoolArray, Amplitudes]:
    """Act as a fragment does on ``state[row, flavor, rest]``; return its bit and the new state.

    ``amplitude[row, q]`` is ±√x for the gauge flavour q, which is column q of ``bases[row]`` if
    those are given. ``uniform[row]`` decides the measurement.
    """
    if bases is not None:
        state = dagger(bases) @ state
    weights = squared(state).sum(axis=2)
    emitted = uniform < (weights * amplitude**2).sum(axis=1)
    factor = np.where(emitted[:, None], amplitude, np.sqrt(1 - amplitude**2))
    factor = factor / np.sqrt((weights * factor**2).sum(axis=1, keepdims=True))
    state = state * factor[..., None]
    return emitted, state if bases is None else bases @ state


def _dephased(state: Amplitudes, phases: FloatArray, gauge_basis: Amplitudes | None) -> Amplitudes:
    """Turn each qubit of ``state[row, flavor, rest]`` about Z in the mass basis."""
    digits = (np.arange(state.shape[1]) >> np.arange(phases.shape[1])[:, None]) & 1
    factors = np.exp(1j * phases @ digits)[..., None]
    return (
        factors * state
        if gauge_basis is None
        else dagger(gauge_basis) @ (factors * (gauge_basis @ state))
    )


@singledispatch
def _run_line(
    plans: Batch, line: int, state: Amplitudes, emitted: BoolArray, rng: np.random.Generator
) -> tuple[IntArray, Amplitudes]:
    """Run one line on ``state[row, flavor, rest]``, in the plans' gauge basis if that is fixed.

    Its bits go into ``emitted[row, line, step]``. The result is what the line reads in each row,
    and the state of the remaining lines.
    """
    raise NotImplementedError


@_run_line.register
def _run_steps(
    plans: Plans, line: int, state: Amplitudes, emitted: BoolArray, rng: np.random.Generator
) -> tuple[IntArray, Amplitudes]:
    liveness = Liveness(plans.head[:, line], plans.level[:, line], plans.resume[:, line])
    for step in range(plans.count[:, line].max()):
        live = np.flatnonzero(liveness.live(step) & (step < plans.count[:, line]))
        at = (live, line, step)
        if plans.phases is not None:
            state[live] = _dephased(state[live], plans.phases[at], plans.gauge_basis)
        bases = None if plans.bases is None else plans.bases[at]
        emitted[at], state[live] = veto(
            state[live], plans.amplitude[at], bases, rng.random(len(live))
        )
        liveness.record(step, emitted[:, line, step])
    return _read_flavor(plans, np.moveaxis(state, 0, -1), rng)


@_run_line.register
def _run_fold(
    folds: Folds, line: int, state: Amplitudes, _: BoolArray, rng: np.random.Generator
) -> tuple[IntArray, Amplitudes]:
    rows = folds.rows[:, line]
    if folds.gauge_basis is None:
        return measure(np.moveaxis(rows @ state, 0, -1), rng.random(len(state)))
    populations = squared(state).sum(axis=2)
    chances = np.einsum("nmq,nq->mn", rows**2, populations)
    outcome = choose(chances, rng.random(len(state)))
    state = state * rows[np.arange(len(state)), outcome, :, None]
    flavor, rest = _read_flavor(folds, np.moveaxis(state, 0, -1), rng)
    return flavor + (outcome << folds.qubits), rest


def _read_flavor(
    plans: Batch, amplitudes: Amplitudes, rng: np.random.Generator
) -> tuple[IntArray, Amplitudes]:
    if plans.gauge_basis is not None:
        amplitudes = np.tensordot(plans.gauge_basis, amplitudes, axes=1)
    return measure(amplitudes, rng.random(size=int(amplitudes.shape[-1])))


class NumpyExecutor(Executor):
    """Does to amplitudes what the circuits do to qubits."""

    def execute(self, plans: Batch, shots: int, rng: np.random.Generator) -> Bits:
        copies = plans.take(np.repeat(np.arange(len(plans)), shots)) if shots > 1 else plans
        emitted = np.zeros((len(copies), plans.lines, plans.width), dtype=bool)

        def evolve(line: int, amplitudes: Amplitudes) -> tuple[IntArray, Amplitudes]:
            if plans.gauge_basis is not None:
                amplitudes = np.tensordot(dagger(plans.gauge_basis), amplitudes, axes=1)
            state = np.moveaxis(amplitudes, -1, 0)
            state = np.broadcast_to(state, (len(copies), *state.shape[1:])).astype(complex)
            return _run_line(copies, line, state, emitted, rng)

        flavors = np.stack(sweep(copies.state, evolve), axis=1)
        shape = (len(plans), shots, plans.lines)
        return Bits(emitted.reshape(*shape, plans.width), flavors.reshape(shape))
