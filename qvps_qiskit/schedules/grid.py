"""The grid schedule: the paper's steps, for any model."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.splittings import Splitting
from qvps_qiskit.schedules.plans import Plans
from qvps_qiskit.schedules.schedule import EventSize, Schedule

#: Steps are worked on so many at a time, which keeps their arrays in the processor's cache.
STEPS_AT_ONCE = 8192


class Candidates(NamedTuple):
    """The steps of many lines of a grid, one line after another, without their flavour operators.

    Attributes:
        ends: For each line, the number of steps up to its end. The other arrays are by step.
        y: The height of each candidate.
        z: The share that the fermion would keep.
        row: Its row of the table of splittings.
        weight: Its acceptance, divided by g².
        grid: The schedule that drew them.
    """

    ends: IntArray
    y: FloatArray
    z: FloatArray
    row: IntArray
    weight: FloatArray
    grid: "GridSchedule"

    def jumps(self, steps: IntArray) -> IntArray:
        """Return how many places further on a line resumes, if these steps are accepted."""
        y = self.y[steps]
        above = self.grid.steps_below(y + self.grid.width / 2)
        return np.maximum(above - self.grid.steps_below(restart(y, self.z[steps])), 1)


def peak_rate(splitting: Splitting, y: FloatArray) -> FloatArray:
    """Return the largest acceptance per unit of height, over all z and flavours."""
    z, _ = splitting.kernel.spread_z(y, np.linspace(-1, 1, 129))
    column = y[..., None]
    return (splitting.kernel.weight(column, z) * splitting.strongest(column, z)).max(axis=-1)


def _peak_rates(physics: Physics, y: FloatArray) -> FloatArray:
    return np.array([peak_rate(splitting, y) for splitting in physics.emissions])


def fewest_steps(physics: Physics) -> int:
    """Return a number of grid intervals with which one line's acceptance stays below 1."""
    peak = _peak_rates(physics, np.linspace(0, physics.top, 257)).sum(axis=0).max()
    return max(1, math.ceil(1.001 * peak * physics.top))


def _draw_z(splitting: Splitting, y: FloatArray, uniform: FloatArray) -> FloatArray:
    return splitting.kernel.draw(y, uniform)


def _weight(splitting: Splitting, y: FloatArray, z: FloatArray) -> FloatArray:
    return splitting.kernel.weight(y, z)


def too_coarse(acceptance: float, steps: int, needed: int) -> QvpsError:
    """Return the error for an acceptance above 1, which is never clipped."""
    return QvpsError(
        "With "
        + option("steps")
        + f" {steps} an acceptance reaches {acceptance:.3g}, which is above 1. At least "
        f"{needed} steps are needed; leave " + option("steps") + " out to have them chosen."
    )


@dataclass(frozen=True)
class GridSchedule(Schedule):
    """A candidate at the middle of each of ``steps`` equal intervals of ln q̃².

    Every interval holds a candidate with a small acceptance. Skipping most intervals and
    accepting the rest with high probability would give the same rates, but each rejection would
    then measure the gauge flavour and spoil the interference.

    Each line of a cluster has its own step in an interval, where the paper draws one line k. The
    lines then evolve independently, so the step error can be computed exactly.

    If a fermion can split in several ways, each step draws one of them.
    """

    name = "grid"
    stepped = True
    #: The largest bias of a probability that the default steps allow.
    tolerance: ClassVar[float] = 0.005
    steps: int = 1

    @classmethod
    def choose(cls, physics: Physics, steps: int | None, event: EventSize) -> Self:
        """By default, take the fewest steps whose bias is within ``tolerance``, to about 5%."""
        if steps is not None:
            return cls(physics, steps, event.bias(cls(physics, steps)))
        least = fewest_steps(physics)
        probe = max(4 * least, 32)
        steps = max(least, math.ceil(probe * event.bias(cls(physics, probe)) / cls.tolerance))
        error = event.bias(cls(physics, steps))
        while error > cls.tolerance:
            steps = math.ceil(1.05 * steps)
            error = event.bias(cls(physics, steps))
        return cls(physics, steps, error)

    def __post_init__(self) -> None:
        limits.require_within(self.steps, limits.PLAN_STEPS, option("steps"), "Use fewer.")
        self.check(self.width * self._peaks.sum(axis=0).max())

    @cached_property
    def _peaks(self) -> FloatArray:
        return _peak_rates(self.physics, (np.arange(self.steps) + 0.5) * self.width)

    @cached_property
    def row_chances(self) -> FloatArray:
        """``[emission, step]``: how often a step, counted upwards, tries each way to emit."""
        peaks = np.where(self._peaks.any(axis=0), self._peaks, 1.0)
        return peaks / peaks.sum(axis=0)

    @property
    def width(self) -> float:
        """The width of an interval, −ln r."""
        return self.physics.top / self.steps

    def steps_below(self, y: FloatArray) -> IntArray:
        """Return how many of the grid's steps lie at or below the height y."""
        return np.floor(y / self.width + 0.5).astype(np.int32)

    def step_counts(self, y: FloatArray) -> IntArray:
        """Return the number of steps of lines that start at the heights y."""
        # Steps below the threshold could never emit.
        unused = self.steps_below(np.array(self.physics.emissions.threshold))
        return np.maximum(self.steps_below(y) - unused, 0)

    def candidates(self, heights: FloatArray, rng: np.random.Generator) -> Candidates:
        """Draw the same steps as `plan` does, for single lines that start at these heights."""
        emissions = self.physics.emissions
        counts = self.step_counts(heights)
        ends = np.cumsum(counts)
        step = np.repeat(self.steps_below(heights) + ends - counts - 1, counts)
        step -= np.arange(len(step))
        y = (step + 0.5) * self.width
        z = np.empty_like(y)
        weight = np.empty_like(y)
        row = np.empty(len(y), dtype=emissions.numbers.dtype)
        for start in range(0, len(y), STEPS_AT_ONCE):
            at = slice(start, start + STEPS_AT_ONCE)
            row[at], chance, uniform = self._draw_rows(step[at], rng.random(len(y[at])))
            z[at] = emissions.evaluate(_draw_z, row[at], y[at], uniform)
            weight[at] = self.width / chance * emissions.evaluate(_weight, row[at], y[at], z[at])
        return Candidates(ends, y, z, row, weight, self)

    def plan(self, cluster: Cluster, rng: np.random.Generator) -> Plans:
        emissions = self.physics.emissions
        start = self.steps_below(cluster.y)
        count = self.step_counts(cluster.y)
        limits.require_within(
            count.sum(axis=1).max(),
            limits.PLAN_STEPS,
            "The number of steps in a plan",
            "Lower " + option("steps") + ", or use " + option("backend", "classical") + ".",
        )
        level = np.arange(count.max(), dtype=np.int32)
        present = level < count[..., None]
        step = np.maximum(start[..., None] - level, 1) - 1
        y = (step + 0.5) * self.width
        row, chance, uniform = self._draw_rows(step, rng.random(y.shape))
        z = emissions.evaluate(_draw_z, row, y, uniform)
        operators = emissions.evaluate(Splitting.operator, row, y, z)
        couplings, bases = self.physics.diagonalize(operators)
        weight = emissions.evaluate(_weight, row, y, z)
        amplitude = np.sqrt(present * self.width * weight / chance)[..., None] * couplings
        self.check(np.abs(amplitude).max(initial=0) ** 2)
        resume = start[..., None] - self.steps_below(restart(y, z))
        return Plans(
            state=cluster.state,
            gauge_basis=self.physics.gauge_basis,
            count=count,
            y=y,
            z=z,
            head=present,
            level=level * present,
            resume=resume * present,
            amplitude=amplitude,
            bases=bases,
            row=emissions.stored(row),
        )

    def _draw_rows(
        self, step: IntArray, uniform: FloatArray
    ) -> tuple[IntArray, FloatArray | float, FloatArray]:
        """Return each step's row, the chance that it had, and numbers that are uniform again."""
        emissions = self.physics.emissions
        if len(emissions) == 1:
            return emissions.first(step.shape), 1.0, uniform
        row, uniform = emissions.draw(self.row_chances[:, step], uniform)
        return row, self.row_chances[np.searchsorted(emissions.numbers, row), step], uniform

    def check(self, acceptance: float) -> None:
        """Refuse an acceptance above 1."""
        if acceptance > 1:
            needed = max(fewest_steps(self.physics), int(self.steps * acceptance) + 1)
            raise too_coarse(acceptance, self.steps, needed)
