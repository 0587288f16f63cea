"""The model as the showers use it: its table of splittings, its gauge basis and its tables."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from qvps_qiskit.base.arrays import (
    Amplitudes,
    FloatArray,
    IntArray,
    dagger,
    squared,
    with_fixed_phases,
)
from qvps_qiskit.model.coupling import Coupling
from qvps_qiskit.model.kernels import Kernel
from qvps_qiskit.model.mixing import Mixing
from qvps_qiskit.model.species import BOSONS, CODES, FERMION
from qvps_qiskit.model.splittings import Rows, Splitting
from qvps_qiskit.model.states import Pairs, qubits_per_fermion
from qvps_qiskit.model.sudakov import Sudakov
from qvps_qiskit.model.table_rules import require_sound

_ROUNDING = 1e-10


def height_of(q2: FloatArray, lambda_d: float) -> FloatArray:
    """Return y = ln(q̃²/4Λ²), or 0 where nothing can split."""
    return np.log(np.maximum(q2 / (4 * lambda_d**2), 1.0))


@dataclass(frozen=True, eq=False)
class Physics:
    """A model, with tables that serve every parton that starts at or below the height ``top``.

    Attributes:
        coupling: The card's matrix G.
        splittings: The table of splittings.
        lambda_d: The scale Λ, in GeV, from which heights are counted.
        top: The highest height.
        pair_state: Whether a new pair's state is proportional to G, or to G² as in the paper.
        interference: False for a conventional shower, whose fermions always have a mass flavour.
    """

    coupling: Coupling
    splittings: tuple[Splitting, ...]
    lambda_d: float
    top: float
    pair_state: Literal["coupling", "paper"] = "coupling"
    interference: bool = True

    def __post_init__(self) -> None:
        require_sound(self.splittings, self.flavors, self.top)

    def __getstate__(self) -> dict[str, object]:
        """Leave the tables out: a worker builds them faster than it would receive them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def up_to(self, top: float) -> "Physics":
        """Return the same model with tables that reach another height."""
        splittings = tuple(replace(splitting, top=top) for splitting in self.splittings)
        return replace(self, splittings=splittings, top=top)

    @property
    def flavors(self) -> int:
        """The number of flavours, d."""
        return self.coupling.flavors

    @property
    def qubits(self) -> int:
        """The number of qubits that hold one fermion's flavour."""
        return qubits_per_fermion(self.flavors)

    def rows(self, wanted: Callable[[Splitting], bool] = lambda _: True) -> Rows:
        """Return the rows of the table that meet a condition, or all."""
        return Rows({number: row for number, row in enumerate(self.splittings) if wanted(row)})

    def rows_of(self, parent: int) -> Rows:
        """Return the splittings of one kind of parton."""
        return self.rows(lambda splitting: splitting.parent == parent)

    def coupling_to(self, boson: int) -> Coupling:
        """Return the flavour operator with which a fermion emits a kind of boson."""
        return next(row.coupling for row in self.emissions if row.daughters[1] == boson)

    @cached_property
    def emissions(self) -> Rows:
        """The splittings of a fermion."""
        return self.rows_of(FERMION)

    @cached_property
    def pair_creations(self) -> Rows:
        """The splittings that make a fermion and an antifermion."""
        return self.rows(lambda splitting: splitting.makes_pair)

    @cached_property
    def rows_by_kinds(self) -> IntArray | None:
        """``[parent, first daughter, second daughter]``: the row, or None if two have the same."""
        rows = np.full((CODES, CODES, CODES), -1, dtype=np.int8)
        for number, splitting in enumerate(self.splittings):
            rows[splitting.parent, *splitting.daughters] = number
        return rows if np.count_nonzero(rows >= 0) == len(self.splittings) else None

    @cached_property
    def bosons(self) -> list[int]:
        """The kinds of boson."""
        return sorted({splitting.parent for splitting in self.splittings} - {FERMION})

    @property
    def polarizations(self) -> list[int]:
        """Those that stand for another's helicity 0."""
        return [kind for kind in self.bosons if BOSONS[kind].polarizes is not None]

    @property
    def parts(self) -> list[Splitting]:
        """The `Splitting.parts` of all rows."""
        return [part for splitting in self.splittings for part in splitting.parts]

    @property
    def massive(self) -> bool:
        """Whether any rate has masses in it."""
        return any(part.kernel.massive for part in self.parts)

    @property
    def colored(self) -> bool:
        """Whether the model has gluons."""
        return any(splitting.colored for splitting in self.splittings)

    @cached_property
    def _sudakovs(self) -> dict[int, Sudakov]:
        return {}

    def sudakov(self, parent: int) -> Sudakov:
        """Return the tables for one kind of parton, which are built when they are first needed."""
        if parent not in self._sudakovs:
            self._sudakovs[parent] = Sudakov(self.rows_of(parent), self.top)
        return self._sudakovs[parent]

    @cached_property
    def samples(self) -> Amplitudes:
        """The operators with which a fermion emits, at scales that span the shower."""
        return np.concatenate([splitting.samples for splitting in self.emissions])

    @cached_property
    def pair_samples(self) -> Amplitudes:
        """Fewer such operators of the splittings that make a pair."""
        return np.concatenate([splitting.samples[::64] for splitting in self.pair_creations])

    @cached_property
    def mixing(self) -> Mixing:
        """How the splittings mix the flavours."""
        if all(splitting.diagonal for splitting in self.splittings):
            return Mixing.NONE
        if not self.interference:
            return Mixing.INCOHERENT
        if self.factorized is not None:
            return Mixing.FACTORIZED
        return Mixing.TURNING_BASIS if self.gauge_basis is None else Mixing.FIXED_BASIS

    @cached_property
    def gauge_basis(self) -> Amplitudes | None:
        """The gauge flavours as columns, in the mass basis; None if they turn with the scale."""
        # Matrices that commute share their eigenvectors with any generic mixture of them.
        angles = [
            part.log_scales + number
            for splitting in self.emissions
            for number, part in enumerate(splitting.parts)
        ]
        mixture = np.einsum("n,nij->ij", 2 + np.sin(np.concatenate(angles)), self.samples)
        vectors = np.linalg.eigh(mixture)[1]
        for samples in (self.samples, self.pair_samples):
            rotated = dagger(vectors) @ samples @ vectors
            off_diagonal = np.abs(rotated * (1 - np.eye(self.flavors))).max()
            if off_diagonal > _ROUNDING * np.abs(samples).max():
                return None
        return with_fixed_phases(vectors)

    @cached_property
    def factorized(self) -> "Factorized | None":
        """The emissions as multiples of one matrix, if they are that or else blind to flavour."""
        if self.gauge_basis is None:
            return None
        eigenvalues = self._eigenvalues_of(self.samples)
        if eigenvalues is not None:
            return Factorized(eigenvalues, self.emissions, Rows({}), self)
        flavored = self.rows(lambda row: row.parent == FERMION and not row.flavor_blind)
        blind = self.rows(lambda row: row.parent == FERMION and row.flavor_blind)
        if not (flavored and blind):
            return None
        eigenvalues = self._eigenvalues_of(np.concatenate([row.samples for row in flavored]))
        return None if eigenvalues is None else Factorized(eigenvalues, flavored, blind, self)

    @property
    def eigenvalues(self) -> FloatArray | None:
        """`Factorized.eigenvalues`, or None if the model has none."""
        return None if self.factorized is None else self.factorized.eigenvalues

    def _eigenvalues_of(self, operators: Amplitudes) -> FloatArray | None:
        values = self.diagonalize(operators)[0]
        largest = values[np.argmax(squared(values).sum(axis=1))]
        if not largest.any():
            return np.full(self.flavors, self.flavors**-0.5)
        eigenvalues = largest / np.linalg.norm(largest)
        rest = values - np.outer((values * eigenvalues).sum(axis=1), eigenvalues)
        return eigenvalues if np.abs(rest).max() <= _ROUNDING * np.abs(largest).max() else None

    @cached_property
    def sizes(self) -> IntArray:
        """One gauge flavour for each size of coupling; all of them without `eigenvalues`."""
        if self.eigenvalues is None:
            return np.arange(self.flavors)
        order = np.argsort(self.eigenvalues**2)
        return order[np.diff(self.eigenvalues[order] ** 2, prepend=-1) > 1e-12]

    def diagonalize(self, operators: Amplitudes) -> tuple[FloatArray, Amplitudes | None]:
        """Return the signed eigenvalues of some G, and the eigenvectors unless those are fixed."""
        if self.gauge_basis is None:
            values, vectors = np.linalg.eigh(operators)
            return values, vectors
        projectors = self.gauge_basis.conj()[:, None, :] * self.gauge_basis[None, :, :]
        return np.tensordot(operators, projectors, axes=2).real, None

    @cached_property
    def _fixed_pair(self) -> FloatArray | None:
        """The `eigenvalues`, if every pair is made by a multiple of their matrix."""
        if self.factorized is None or self.factorized.blind:
            return None
        of_all = self._eigenvalues_of(np.concatenate([self.samples[::64], self.pair_samples]))
        return None if of_all is None else self.factorized.eigenvalues

    def pairs(self, y: FloatArray, z: FloatArray, row: IntArray | None = None) -> Pairs:
        """Return the flavour states of the pairs that bosons create at (y, z).

        ``row`` says by which splitting, and is by default the first that makes a pair.
        """
        bases = None
        if self._fixed_pair is not None:
            weights = self._fixed_pair[None]
        else:
            row = self.pair_creations.restored(row, y.shape)
            operators = self.pair_creations.evaluate(Splitting.operator, row, y, z)
            weights, bases = self.diagonalize(operators)
            # Interpolation can put a splitting just inside a range where G vanishes.
            weights = np.where(weights.any(axis=1, keepdims=True), weights, 1.0)
        if self.pair_state == "paper":
            weights = weights**2
        weights = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        return Pairs(np.broadcast_to(weights, (len(y), self.flavors)), bases, self.gauge_basis)

    def height(self, q2: FloatArray) -> FloatArray:
        """Return the height of q̃², which rounding may not lift above the top."""
        return np.minimum(height_of(q2, self.lambda_d), self.top)

    def q2(self, y: FloatArray) -> FloatArray:
        """Return q̃² in GeV² at height y."""
        return 4 * self.lambda_d**2 * np.exp(y)

    def kick2(
        self, kernel: Kernel, y: FloatArray, z: FloatArray, mass2: FloatArray | None = None
    ) -> FloatArray:
        """Return k_T²/z²(1−z)² in GeV², which is q̃² without masses.

        The fermions have the squared masses ``mass2`` in GeV², or else the kernel's.
        """
        if mass2 is not None:
            each: Any = mass2 / self.lambda_d**2
            kernel = kernel.with_masses(each, each)
        elif not kernel.massive:
            return self.q2(y)
        # It is below zero by rounding, or if a line ends heavier than the entry that emitted.
        return np.maximum(self.q2(y) - self.lambda_d**2 * kernel.mass_scale(z), 0)


@dataclass(frozen=True, eq=False)
class Factorized:
    """A fermion's splittings, where each has G = f(μ²) G₀ or is a multiple of the identity.

    Attributes:
        eigenvalues: The eigenvalues of G₀, with a unit sum of squares.
        flavored: The splittings with G = f(μ²) G₀.
        blind: The others, if there are any. They do not see the flavour.
        physics: The model.
    """

    eigenvalues: FloatArray
    flavored: Rows
    blind: Rows
    physics: Physics

    @cached_property
    def flavored_table(self) -> Sudakov:
        """A gauge flavour emits at this table's rate times its squared eigenvalue."""
        if not self.blind:
            return self.physics.sudakov(FERMION)
        return Sudakov(self.flavored, self.physics.top)

    @cached_property
    def blind_table(self) -> Sudakov:
        """Every flavour emits at this table's rate over the number of flavours."""
        return Sudakov(self.blind, self.physics.top)
