"""The bias of the schedules that have steps, and the default number of steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qvps_qiskit.model.partons import InitialState
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.acceptance import fewest_steps
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.theory.series import Series, same_rows

TOLERANCE = 0.005


@dataclass(frozen=True, eq=False)
class StepError:
    """Compares what the grid gives on average with the truth, both computed without sampling.

    ``cases`` are initial states, each with the fermions whose flavours its table shows.
    """

    physics: Physics
    truth: Series
    cases: Sequence[tuple[InitialState, Sequence[int]]]

    def on_grid(self, steps: int) -> float:
        """Return the largest bias of a probability: of a cell of a table, a row or a column."""
        series = Series(self.physics, GridSchedule(self.physics, steps))
        largest = 0.0
        for case in self.cases:
            stepped, true = same_rows(series.table(*case), self.truth.table(*case))
            bias = stepped - true
            sums = (bias, bias.sum(axis=0), bias.sum(axis=1))
            largest = max(largest, *(float(np.abs(part).max()) for part in sums))
        return largest

    def grid_steps(self) -> int:
        """Return the fewest steps whose bias is within `TOLERANCE`, to about 5%."""
        least = fewest_steps(self.physics)
        probe = max(4 * least, 32)
        steps = max(least, math.ceil(probe * self.on_grid(probe) / TOLERANCE))
        while self.on_grid(steps) > TOLERANCE:
            steps = math.ceil(1.05 * steps)
        return steps

    def stepwise_steps(self, partons: int, splittings: float) -> int:
        """Return steps for the stepwise shower, in which all partons of an event share each step.

        The grid's bias is multiplied by the partons that are live at a time, and the acceptance
        must stay below 1 even in the busiest event. docs/validation.md has the measured bias.
        """
        load = partons + splittings / 4
        busiest = partons + splittings + 3 * math.sqrt(splittings)
        return math.ceil(max(load * self.grid_steps(), busiest * fewest_steps(self.physics)))
