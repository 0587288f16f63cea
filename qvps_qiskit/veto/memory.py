"""Check a user's claim that a veto process remembers only its last few steps."""

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.veto.branches import Branches, draw_step, rows_of
from qvps_qiskit.veto.definition import History
from qvps_qiskit.veto.densities import Densities

# The sample has so many events, each with its own candidates, and so many histories of each.
_EVENTS = 128
_HISTORIES_PER_EVENT = 8


def require_memory(densities: Densities, steps: int, memory: int) -> None:
    """Refuse a process that, after some history, does not do what its circuit's branch would.

    The histories have all rates of emission from 0 to 1, so that rare ones are tried too. They are
    the same in every call, and take no random numbers from a run.
    """
    rng = np.random.default_rng(0)
    size = _EVENTS * _HISTORIES_PER_EVENT
    event = np.arange(size) % _EVENTS
    rates = np.linspace(0, 1, size)
    sample = History._start(size)
    branches = Branches(_EVENTS, memory)
    own_rows = np.arange(size)
    for number in range(steps):
        step = draw_step(densities, sample._joined(branches.history), _EVENTS, rng)
        branch_rows = size + rows_of(sample.emitted, memory, event, _EVENTS)
        if not step.same_unitaries(own_rows, branch_rows).all():
            raise _false_claim("U(h)", number, memory)
        if not step.same_candidates(own_rows, branch_rows).all():
            raise _false_claim("c(h)", number, memory)
        emitted = (rng.random(size) < rates) & (step.k[:size] >= 0)
        sample = sample._extended(emitted, step.k[:size], step.z[:size])
        branches.advance(step.k[size:], step.z[size:])


def _false_claim(function: str, step: int, memory: int) -> QvpsError:
    return QvpsError(
        f"memory: it is {memory}, but in step {step} {function} depends on whether a step before "
        f"step {step - memory} emitted, directly or through the k and z that were drawn since. "
        "Give a larger memory, or none."
    )
