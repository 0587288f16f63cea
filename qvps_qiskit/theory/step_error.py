"""The bias of the grid: what it gives on average against the truth, both without sampling."""

from collections.abc import Sequence

import numpy as np

from qvps_qiskit.model.partons import InitialState
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.theory.series import Series, same_rows, true_series


def step_error(
    initial: InitialState | None, fermions: Sequence[int], partons: int, grid: GridSchedule
) -> float:
    """Return the largest bias of a probability: of a cell of the table, a row or a column.

    Without an ``initial`` state that can be held, take ``partons`` with one flavour throughout.
    All partons are taken to start at the highest scale.
    """
    physics, cases = grid.physics, []
    if initial is not None and all(group.tractable for group, _ in initial.groups):
        cases.append((initial, fermions))
    for flavor in range(0 if cases else physics.flavors):
        group = Group.definite(physics.flavors, flavor, anti=False)
        groups = tuple((group, (position,)) for position in range(partons))
        cases.append((InitialState(groups, (), np.full(partons, physics.top)), (0,)))
    both, largest = (true_series(physics), Series(physics, grid)), 0.0
    for case in cases:
        bias = np.subtract(*same_rows(*(series.table(*case) for series in both)))
        sums = (bias, bias.sum(axis=0), bias.sum(axis=1))
        largest = max(largest, *(float(np.abs(part).max()) for part in sums))
    return largest
