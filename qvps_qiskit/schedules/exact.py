"""The exact schedule: few steps and no step error, for G(μ²) = f(μ²) G₀ with two rates.

Gauge flavour q emits at a rate c_q per unit of a Sudakov exponent s that all flavours share.
Within a window 0 ≤ s ≤ w its first emission has the density f_q(s) = c_q exp(−c_q s). One
candidate is drawn from

    p(s) = (exp(δw) f_b(s) − f_a(s)) / expm1(δw),    δ = c_b − c_a ≥ 0,

and accepted with x_q = f_q/p. Then (1 − x_a)/(1 − x_b) = exp(δw) whatever the candidate, so a
rejection applies the no-emission operator of the whole window.

Emissions that are blind to flavour, such as a gluon's, are drawn beforehand, and a live one is
always accepted. No window spans the height of one, or that at which its line restarts.
docs/schedules.md has the rest.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of
from qvps_qiskit.base.messages import option
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.model.physics import Factorized, Physics
from qvps_qiskit.schedules.plans import Plans
from qvps_qiskit.schedules.schedule import Schedule
from qvps_qiskit.schedules.segments import BlindCandidates, Place, Segments, draw_blind

# Beyond δw = 25 the acceptance x_b differs from 1 by little more than rounding.
_LONGEST_CONTRAST = 25.0


@dataclass(frozen=True)
class Window:
    """Candidates for two flavours that emit at the rates ``slow`` ≤ ``fast``."""

    slow: float
    fast: float

    @property
    def longest(self) -> float:
        """The longest window in which no acceptance exceeds 1, less a margin for rounding."""
        gap = self.fast - self.slow
        if self.slow <= self.fast * np.exp(-_LONGEST_CONTRAST):
            return _LONGEST_CONTRAST / self.fast
        return float((1 - 1e-9) / (self.slow * exprel(np.log1p(gap / self.slow))))

    def density(self, s: FloatArray, length: FloatArray) -> FloatArray:
        """Return p(s), in a form that is stable as δ → 0."""
        rest = self._stretched(length - s)
        return np.exp(-self.slow * s) * (1 + self.fast * rest) / self._stretched(length)

    def draw(self, length: FloatArray, uniform: FloatArray) -> FloatArray:
        """Turn uniform numbers into candidates, by bisection on the tail of p."""
        target = uniform * self._stretched(length)
        s = length / 2
        half = length / 2
        for _ in range(45):
            half = half / 2
            tail = np.exp(-self.slow * s) * self._stretched(length - s)
            s = s + np.where(tail > target, half, -half)
        return s

    def acceptance(self, rates: FloatArray, s: FloatArray, length: FloatArray) -> FloatArray:
        """Return x for each of ``rates``, along a new last axis."""
        return rates * np.exp(-rates * s[..., None]) / self.density(s, length)[..., None]

    def _stretched(self, length: FloatArray) -> FloatArray:
        return length * exprel((self.fast - self.slow) * length)


class _Links(NamedTuple):
    """Candidates, each with its chain and its line. The other fields are those of `Plans`."""

    chain: IntArray
    line: IntArray
    y: FloatArray
    z: FloatArray
    head: BoolArray
    level: IntArray
    resume: IntArray
    amplitude: FloatArray
    row: IntArray


@dataclass(frozen=True)
class ExactSchedule(Schedule):
    """A chain of candidates from the upper edge of each window of a line."""

    @staticmethod
    def obstacle(physics: Physics) -> str | None:
        if physics.eigenvalues is None and any(row.entries for row in physics.emissions):
            reason = "its flavours have unequal masses"
        elif physics.gauge_basis is None:
            reason = "its gauge basis turns with the scale"
        elif physics.eigenvalues is None:
            reason = "its gauge couplings run differently"
        elif len(physics.sizes) > 2:
            reason = "its gauge couplings have more than two sizes"
        else:
            return None
        return (
            f"The exact schedule cannot put this model on circuits: {reason}. Use "
            + option("schedule", "grid")
            + ", or "
            + option("backend", "classical")
            + "."
        )

    @cached_property
    def _model(self) -> Factorized:
        assert self.physics.factorized is not None
        return self.physics.factorized

    @cached_property
    def window(self) -> Window:
        """The model's two rates."""
        rates = self._model.eigenvalues**2
        return Window(float(rates.min()), float(rates.max()))

    def plan(self, cluster: Cluster, rng: np.random.Generator) -> Plans:
        table = self._model.flavored_table
        eigenvalues = self._model.eigenvalues
        window = self.window
        is_fast = eigenvalues**2 > (window.slow + window.fast) / 2
        rates = np.where(is_fast, window.fast, window.slow)
        blind = draw_blind(self._model, cluster.y.ravel(), rng)
        segments = Segments(table, window.longest, cluster.y.ravel(), blind)
        links = [self._blind_links(segments, blind)]

        # Each pass adds one link to every chain that still has phase space.
        place = segments.windows()
        chain = segments.chain(place)
        start = segments.ceiling(place)
        while True:
            length = np.maximum(start - segments.floor(place), 1e-300)
            s = window.draw(length, rng.random(len(chain)))
            y = table.height(np.maximum(start - s, 0))
            row, z = table.draw(y, rng.random(len(chain)))
            start = table.exponent(restart(y, z))
            landing = segments.landing(place, restart(y, z), start)
            link = _Links(
                chain=chain,
                line=segments.line[place.segment],
                y=y,
                z=z,
                head=np.full(len(chain), len(links) == 1),
                level=segments.level(place),
                resume=segments.level(landing) + 1,
                amplitude=np.copysign(np.sqrt(window.acceptance(rates, s, length)), eigenvalues),
                row=row,
            )
            links.append(link)
            going = start > segments.bottom[landing.segment]
            if not going.any():
                return self._arrange(cluster, links)
            chain = chain[going]
            start = start[going]
            place = Place(landing.segment[going], landing.window[going])

    def _blind_links(self, segments: Segments, blind: BlindCandidates) -> _Links:
        """Each has the level just above the first window of the segment that begins at it."""
        above = Place(segments.at_candidate, np.full(len(blind.y), -1))
        after = Place(segments.at_restart, np.zeros(len(blind.y), dtype=np.intp))
        return _Links(
            chain=segments.chain(above),
            line=blind.line,
            y=blind.y,
            z=blind.z,
            head=np.ones(len(blind.y), dtype=bool),
            level=segments.level(above),
            resume=segments.level(after),
            amplitude=np.ones((len(blind.y), self.physics.flavors)),
            row=blind.row,
        )

    def _arrange(self, cluster: Cluster, passes: list[_Links]) -> Plans:
        """Put the links in order, chain after chain, into arrays ``[plan, line, step]``."""
        links = _Links(*(np.concatenate(column) for column in zip(*passes, strict=True)))
        count = np.bincount(links.line, minlength=cluster.y.size)
        limits.require_within(
            count.reshape(cluster.y.shape).sum(axis=1).max(),
            limits.PLAN_STEPS,
            "The number of steps in a plan",
            (
                "Lower the coupling or the starting scale, or use "
                + option("backend", "classical")
                + "."
            ),
        )
        order = np.argsort(links.chain, kind="stable")
        line = links.line[order]
        step = np.arange(len(line)) - offsets_of(count)[line]

        def padded(column: np.ndarray) -> np.ndarray:
            tail = (count.max(), *column.shape[1:])
            array = np.zeros((len(count), *tail), dtype=column.dtype)
            array[line, step] = column[order]
            return array.reshape(*cluster.y.shape, *tail)

        return Plans(
            state=cluster.state,
            gauge_basis=self.physics.gauge_basis,
            count=count.reshape(cluster.y.shape),
            y=padded(links.y),
            z=padded(links.z),
            head=padded(links.head),
            level=padded(links.level),
            resume=padded(links.resume),
            amplitude=padded(links.amplitude),
            row=self.physics.emissions.stored(padded(links.row)),
        )
