"""The stepwise schedule: every parton has its own scale, which falls by the ratio r in a step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Lookup
from qvps_qiskit.base.messages import option
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.grid import GridSchedule, fewest_steps, peak_rate
from qvps_qiskit.schedules.schedule import EventSize, Schedule


@dataclass(frozen=True)
class StepwiseSchedule(Schedule):
    """A step draws one k among all partons of the event, bosons included. It has no plans."""

    name = "stepwise"
    stepped = True
    steps: int = 1

    @staticmethod
    def obstacle(physics: Physics) -> str | None:
        if len(physics.splittings) == 2:
            return None
        return (
            option("schedule", "stepwise")
            + " is the paper's shower to the letter, with one way to emit and one to make "
            "a pair. With gluons, a scalar or longitudinal photons there are more. Use "
            + option("schedule", "auto")
            + "."
        )

    @classmethod
    def choose(cls, physics: Physics, steps: int | None, event: EventSize) -> Self:
        """All partons of an event share each step, so the grid's steps are multiplied by them.

        The acceptance must also stay below 1 in the busiest event. docs/validation.md has the
        measured bias.
        """
        if steps is None:
            load = event.partons + event.splittings / 4
            busiest = event.partons + event.splittings + 3 * math.sqrt(event.splittings)
            grid = GridSchedule.choose(physics, None, event).steps
            steps = math.ceil(max(load * grid, busiest * fewest_steps(physics)))
        what = "The number of steps"
        limits.require_within(
            steps, limits.PLAN_STEPS, what, ("Use " + option("schedule", "auto") + ".")
        )
        return cls(physics, steps)

    @property
    def width(self) -> float:
        """The width of a step, −ln r."""
        return self.physics.top / self.steps

    @cached_property
    def peaks(self) -> tuple[Lookup, Lookup]:
        """The overestimates per unit of height, for a fermion and for a boson."""
        y = np.linspace(0, self.physics.top, 513)
        tables = []
        for splitting in (*self.physics.emissions, *self.physics.pair_creations):
            # A rate rises too steeply from a threshold to be interpolated, so look two nodes ahead.
            ahead = 2 * y[1] * any(part.kernel.massive for part in splitting.parts)
            peaks = peak_rate(splitting, np.minimum(y + ahead, self.physics.top))
            tables.append(Lookup(self.physics.top, peaks))
        return tables[0], tables[1]
