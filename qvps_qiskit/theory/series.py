"""The table of splittings against final flavours, from the generating functions."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes, FloatArray
from qvps_qiskit.base.messages import option
from qvps_qiskit.model.multiplicity import expected_splittings
from qvps_qiskit.model.partons import InitialState
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import PHOTON
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.theory.equations import Solution, entries_for, intervals_for, solve, solve_on_grid

# Rows beyond the last that reaches this are left out, and smaller numbers are rounding.
_NEGLIGIBLE = 1e-10


def _roots_of_unity(order: int) -> Amplitudes:
    """Return the half of the roots that a real Fourier transform needs."""
    return np.exp(-2j * np.pi * np.arange(order // 2 + 1) / order)


def _coefficients(values: Amplitudes) -> Amplitudes:
    """Return the powers of u in Hermitian matrices that are given at `_roots_of_unity`."""
    adjoint = values.conj().swapaxes(-1, -2)
    return np.fft.ifft(np.concatenate([values, adjoint[-2:0:-1]]), axis=0)


class Series:
    """E and B as power series in u: the coefficient of uⁿ belongs to n splittings."""

    def __init__(
        self,
        physics: Physics,
        schedule: GridSchedule | None = None,
        *,
        everywhere: bool = False,
        colored: bool = False,
    ) -> None:
        """Solve for the true shower, or for what ``schedule`` gives on average.

        ``line`` and the photon's ``boson`` are those of the top. ``lines``, and ``bosons`` of each
        kind, have a second axis, which holds even heights from 0 if the true shower is solved
        ``everywhere``. With ``colored``, n counts the splittings with a gluon, and otherwise all
        others.
        """
        solver: Callable[[Amplitudes], Solution] = (
            partial(solve, physics, everywhere=everywhere, colored=colored)
            if schedule is None
            else partial(solve_on_grid, schedule, colored=colored)
        )
        expected = expected_splittings(physics, 1, colored)
        order = 8 * int(np.ceil((expected + 6 * np.sqrt(expected) + 8) / 8))
        intervals = schedule.steps if schedule else 2 * intervals_for(physics)
        operators = physics.flavors**3 // 2 if everywhere else entries_for(physics)
        while True:
            limits.require_within(
                intervals * (order // 2) * operators,
                limits.PREDICTION_ENTRIES,
                "The size of the prediction's tables",
                (
                    "A model that splits this often can be sampled with "
                    + option("backend", "classical")
                    + "."
                ),
            )
            solution = solver(_roots_of_unity(order))
            self.lines = _coefficients(solution.line.swapaxes(0, 1))
            self.bosons = {
                kind: _coefficients(values.T[..., None, None])[..., 0, 0].real
                for kind, values in solution.bosons.items()
            }
            self.line = self.lines[:, -1]
            self.boson = self.bosons[PHOTON][:, -1]
            # Powers beyond the order wrap around, so the last ones must have died away.
            # Only a file can start from a boson other than the photon.
            ends = [self.line, self.boson, *(self.bosons.values() if everywhere else ())]
            if max(np.abs(series[-2:]).max() for series in ends) < 1e-8:
                return
            order *= 2

    def order_for(self, partons: int) -> int:
        """Return an even number of powers that holds the product of so many partons' series."""
        chances = [np.abs(self.line).sum(axis=1).max(axis=(1, 2))]
        chances += [series[:, -1] for series in self.bosons.values()]
        mean = max(1, *(np.arange(len(self.line)) @ chance for chance in chances))
        order = min(len(self.line) * partons, len(self.line) + int(2 * mean * partons) + 64)
        return order + order % 2

    def table(self, initial: InitialState, fermions: Sequence[int]) -> FloatArray:
        """Return ``probability[n, i]``, where i runs over the final flavours of ``fermions``.

        Fermions are numbered from 0 among the initial ones, and the first listed is the most
        significant. All others are summed over.
        """
        order = self.order_for(len(initial))
        line = np.fft.fft(self.line, order, axis=0)[: order // 2 + 1]
        values = np.fft.rfft(self.boson, order)[:, None] ** len(initial.bosons)
        wanted = [initial.fermions[index] for index in fermions]
        seen: list[int] = []
        for group, positions in initial.groups:
            kept = [position in wanted for position in positions]
            part = np.array([_expectation(group, operators, kept) for operators in line])
            values = (values[:, :, None] * part[:, None, :]).reshape(len(line), -1)
            seen += [position for position in positions if position in wanted]
        table = np.fft.irfft(values, order, axis=0).reshape(order, *[line.shape[1]] * len(seen))
        table = table.transpose(0, *(1 + seen.index(p) for p in wanted)).reshape(order, -1)
        return trimmed(table)


def trimmed(table: FloatArray) -> FloatArray:
    """Return a table without its rounding errors around zero, and without empty last rows."""
    table[(table < _NEGLIGIBLE) & (table > -1e-6)] = 0.0
    return table[: np.flatnonzero(table.any(axis=1)).max(initial=0) + 1]


#: The series of the true shower, kept for the latest few models.
true_series = lru_cache(maxsize=4)(Series)


def _expectation(group: Group, operators: Amplitudes, kept: Sequence[bool]) -> Amplitudes:
    """Return <⊗ E> for every choice of flavours of the kept fermions. An antifermion has Eᵀ."""
    left: Amplitudes = np.ones((1, 1, 1), dtype=complex)
    for site, anti, keep in zip(group.sites, group.anti, kept, strict=True):
        here = operators if keep else operators.sum(axis=0, keepdims=True)
        here = here.swapaxes(1, 2) if anti else here
        ket = np.tensordot(np.tensordot(left, site, axes=1), here, axes=(2, 2))
        left = np.tensordot(ket, site.conj(), axes=([1, 4], [0, 1])).transpose(0, 2, 3, 1)
        left = left.reshape(-1, *left.shape[2:])
    return left[:, 0, 0]


def same_rows(*tables: FloatArray) -> list[FloatArray]:
    """Fill tables up with rows of zeros to one length."""
    rows = max(len(table) for table in tables)
    return [np.pad(t, [(0, rows - len(t))] + [(0, 0)] * (t.ndim - 1)) for t in tables]


def paper_formulae(
    physics: Physics, initial: InitialState, series: Series
) -> tuple[FloatArray, FloatArray] | None:
    """Return N(n)/N_shots and p₂(n) as arXiv:2310.19881, Sec. IV E, computes them.

    They hold for one massless fermion of two flavours with a fixed gauge basis. The paper adds
    amplitudes √N_f(n), as if the kinematics were not measured, so its p₂ is exact only for n = 0.
    """
    gauge_basis = physics.gauge_basis
    if gauge_basis is None or physics.flavors != 2 or not physics.interference:
        return None
    if len(initial) != 1 or initial.bosons or physics.massive or len(physics.emissions) > 1:
        return None
    group = initial.groups[0][0]
    gauge_basis = gauge_basis.conj() if group.anti[0] else gauge_basis
    gauge = gauge_basis.conj().T @ group.first()[:, 0, 0]
    summed = series.line.sum(axis=1)
    summed = summed.swapaxes(1, 2) if group.anti[0] else summed
    counts = np.abs(np.einsum("iq,nij,jq->nq", gauge_basis.conj(), summed, gauge_basis))
    total = counts @ np.abs(gauge) ** 2
    second = np.abs(np.sqrt(counts) @ (gauge_basis[1] * gauge)) ** 2
    return total, np.divide(second, total, out=np.full_like(total, np.nan), where=total > 1e-9)
