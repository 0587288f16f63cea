"""The bias of the grid: what it gives on average against the truth, both without sampling."""

from collections.abc import Sequence

import numpy as np

from qvps_qiskit.model.partons import InitialState
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.theory.series import Series, same_rows, true_series


def step_error(
    initial: InitialState | None, fermions: Sequence[int], partons: int, grid: GridSchedule
) -> float:
    """Return the largest bias of a probability: of a cell of the table, a row or a column.

    With gluons, the probability of each number of their splittings counts too.

    Without an ``initial`` state that can be held, take ``partons`` with one flavour throughout.
    All partons are taken to start at the highest scale.
    """
    physics = grid.physics
    if initial is not None and all(group.tractable for group, _ in initial.groups):
        states = [initial]
    else:
        states = [_one_flavor(physics, flavor, partons) for flavor in range(physics.flavors)]
        fermions = (0,)
    largest = _largest_bias(true_series(physics), Series(physics, grid), states, fermions)
    if physics.colored:
        truth = true_series(physics, colored=True)
        largest = max(
            largest, _largest_bias(truth, Series(physics, grid, colored=True), states, ())
        )
    return largest


def _largest_bias(
    truth: Series, on_grid: Series, states: Sequence[InitialState], fermions: Sequence[int]
) -> float:
    largest = 0.0
    for state in states:
        bias = np.subtract(*same_rows(truth.table(state, fermions), on_grid.table(state, fermions)))
        for part in (bias, bias.sum(axis=0), bias.sum(axis=1)):
            largest = max(largest, float(np.abs(part).max()))
    return largest


def _one_flavor(physics: Physics, flavor: int, partons: int) -> InitialState:
    group = Group.definite(physics.flavors, flavor, anti=False)
    groups = tuple((group, (position,)) for position in range(partons))
    return InitialState(groups, (), np.full(partons, physics.top))
