"""The table of splittings. Showers, kinematics, predictions and likelihoods all read its rows.

Every row has a Hermitian flavour operator G(μ²), and the rate P(z) g²/8π² per d ln q̃² dz:

    a fermion emits       g² = ‖Gψ‖², and its state ψ becomes Gψ
    a boson splits        g² = tr G². If it makes a pair, that is in the state Σ G_ij |χ_i>|χ̄_j>

Entries of G may have kernels of their own, with narrower limits of z. The operator is then

    K_ij(q̃², z) = G_ij(μ_ij²) √(P_ij/P)    within the limits of the entry, and 0 outside,

and takes the place of G. `table_rules` has what a table must obey.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, squared
from qvps_qiskit.model.coupling import Coupling, OneFlavor, Scaled
from qvps_qiskit.model.kernels import Kernel
from qvps_qiskit.model.species import FERMION, is_colored_boson

# The fewest nodes that an integral takes between two limits of z.
_LEAST_ORDER = 8
# An integral is cut at the limits of at most so many kernels. With more, each one's jump is small.
_MOST_CUTS = 16


class Entries(NamedTuple):
    """The entries of G that ``mask[i, j]`` picks, and their kernel."""

    kernel: Kernel
    mask: BoolArray


@dataclass(frozen=True, eq=False)
class Splitting:
    """One row of the table.

    Attributes:
        parent: The kind of parton that splits.
        daughters: The kinds that take the shares z and 1 − z. A fermion goes on as the first.
        kernel: P(z), its overestimate, k_T², the limits of z and the scale μ².
        coupling: The flavour operator G, as a function of `Kernel.log_scale`.
        top: The height up to which the row's tables reach.
        entries: If any, each entry of G has one of these kernels. Candidates are still drawn by
            ``kernel``, whose limits enclose theirs.
    """

    parent: int
    daughters: tuple[int, int]
    kernel: Kernel
    coupling: Coupling
    top: float
    entries: tuple[Entries, ...] = ()

    def __getstate__(self) -> dict[str, object]:
        """Leave the tables out: a worker builds them faster than it would receive them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def makes_pair(self) -> bool:
        """Whether a boson becomes a fermion and an antifermion."""
        return self.daughters == (FERMION, FERMION)

    @property
    def colored(self) -> bool:
        """Whether a gluon takes part. Such splittings are counted apart from the others."""
        return any(map(is_colored_boson, (self.parent, *self.daughters)))

    @cached_property
    def flavor_blind(self) -> bool:
        """Whether G is a multiple of the identity at every scale."""
        identity = np.eye(self.coupling.flavors)
        return np.array_equal(self.samples, self.samples[:, :1, :1] * identity)

    @cached_property
    def diagonal(self) -> bool:
        """Whether it never changes a mass flavour."""
        return not (self.samples * (1 - np.eye(self.coupling.flavors))).any()

    @cached_property
    def parts(self) -> tuple["Splitting", ...]:
        """Rows without ``entries`` whose values of P tr G² add up to this row's."""
        if not self.entries:
            return (self,)
        parts = [
            replace(self, kernel=kernel, coupling=Scaled(self.coupling, mask), entries=())
            for kernel, mask in self.entries
        ]
        return tuple([part for part in parts if part.samples.any()] or parts[:1])

    def of_flavor(self, flavor: int) -> "Splitting":
        """Return a `diagonal` row as one flavour sees it, with a 1×1 coupling."""
        kernel = self.kernel
        if self.entries:
            kernel = self.entries[self._kernel_of_entry[flavor, flavor]].kernel
        return replace(self, kernel=kernel, coupling=OneFlavor(self.coupling, flavor), entries=())

    @cached_property
    def log_scales(self) -> FloatArray:
        """Values of ln(μ²/Λ²) that span the shower."""
        return self.kernel.log_scale_nodes(self.top)

    @cached_property
    def samples(self) -> Amplitudes:
        """G at each of `log_scales`, for one part after another. They span all its operators."""
        if self.entries:
            return np.concatenate([part.samples for part in self.parts])
        return self.coupling(self.log_scales)

    def quadrature(self, y: FloatArray, order: int) -> tuple[FloatArray, FloatArray]:
        """Return about ``order`` nodes and weights for ``∫ dz P/8π²`` times a function of G."""
        narrower = [part.kernel for part in self.parts if part.kernel != self.kernel]
        if not narrower:
            return self.kernel.quadrature(y, order)
        narrower = narrower[:: math.ceil(len(narrower) / _MOST_CUTS)]
        order = max(order // (1 + len(narrower)), _LEAST_ORDER)
        return self.kernel.quadrature_across(narrower, y, order)

    def operator(self, y: FloatArray, z: FloatArray) -> Amplitudes:
        """Return G for splittings at (y, z), with two new last axes."""
        if not self.entries:
            return self.coupling(self.kernel.log_scale(y, z))
        shares = np.stack([self._share(kernel, y, z) for kernel, _ in self.entries], axis=-1)
        factors = np.sqrt(shares)[..., self._kernel_of_entry]
        if not self.kernel.SCALE_HAS_MASS:
            return factors * self.coupling(self.kernel.log_scale(y, z))
        first, *others = (part.operator(y, z) for part in self.parts)
        return factors * sum(others, start=first)

    def trace(self, y: FloatArray, z: FloatArray) -> FloatArray:
        """Return tr G², from a table."""
        if self.entries:
            traces = [self._share(part.kernel, y, z) * part.trace(y, z) for part in self.parts]
            return np.sum(traces, axis=0)
        return np.interp(self.kernel.log_scale(y, z), self.log_scales, self._traces)

    def strongest(self, y: FloatArray, z: FloatArray) -> FloatArray:
        """Return the largest g² that any state of the parent can have."""
        if self.parent != FERMION:
            return self.trace(y, z)
        if not self.entries:
            return np.interp(self.kernel.log_scale(y, z), self.log_scales, self._strongest)
        if self.diagonal:
            each = [self._share(part.kernel, y, z) * part.strongest(y, z) for part in self.parts]
            return np.max(each, axis=0)
        return squared(np.linalg.eigvalsh(self.operator(y, z))).max(axis=-1)

    def _share(self, kernel: Kernel, y: FloatArray, z: FloatArray) -> FloatArray:
        """Return the P of some entries over the row's own, or 0 outside their limits."""
        if kernel == self.kernel:
            return np.ones(np.broadcast_shapes(np.shape(y), np.shape(z)))
        ratio = kernel.function(y, z) / self.kernel.function(y, z)
        return np.where(kernel.allows(y, z), np.abs(ratio), 0.0)

    @cached_property
    def _kernel_of_entry(self) -> IntArray:
        return np.argmax([mask for _, mask in self.entries], axis=0)

    @cached_property
    def _traces(self) -> FloatArray:
        return squared(self.samples).sum(axis=(1, 2))

    @cached_property
    def _strongest(self) -> FloatArray:
        return squared(np.linalg.eigvalsh(self.samples)).max(axis=1)


def boson_splittings(
    boson: int, emission: Kernel, pair_creation: Kernel, coupling: Coupling, top: float
) -> tuple[Splitting, ...]:
    """Return the rows by which a fermion emits a boson, and by which that makes a pair."""
    return (
        Splitting(FERMION, (FERMION, boson), emission, coupling, top),
        Splitting(boson, (FERMION, FERMION), pair_creation, coupling, top),
    )


def scaled_pairs(splitting: Splitting, factor: float | Amplitudes) -> Splitting:
    """Multiply the coupling of a row that makes a pair. With 0 it keeps its place in the table."""
    if not splitting.makes_pair or np.all(factor == 1):
        return splitting
    return replace(splitting, coupling=Scaled(splitting.coupling, factor))


def with_flavor_masses(splitting: Splitting, masses2: FloatArray) -> Splitting:
    """Give each entry the m²/Λ² of its two flavours. The row has the lightest of all."""
    if not np.ptp(masses2) or FERMION not in splitting.daughters:
        return splitting
    masks: dict[Kernel, BoolArray] = {}
    for lighter, heavier in combinations_with_replacement(np.unique(masses2).tolist(), 2):
        kernel = splitting.kernel.with_masses(heavier, lighter)
        mask = np.outer(masses2 == heavier, masses2 == lighter)
        masks[kernel] = masks.get(kernel, False) | mask | mask.T
    entries = tuple(Entries(kernel, mask) for kernel, mask in masks.items())
    return replace(splitting, kernel=splitting.kernel.enclosing(), entries=entries)


class Rows:
    """Some rows of the table, by their numbers in it: those of one parent, for instance.

    Arrays that are called ``row`` hold such a number for each of many splittings.
    """

    def __init__(self, splittings: Mapping[int, Splitting]) -> None:
        self._splittings = dict(splittings)
        self.numbers = np.array(list(splittings), dtype=np.min_scalar_type(-len(splittings) - 1))

    def __iter__(self) -> Iterator[Splitting]:
        return iter(self._splittings.values())

    def __len__(self) -> int:
        return len(self._splittings)

    @property
    def threshold(self) -> float:
        """The height below which none of them can happen."""
        return min(splitting.kernel.threshold for splitting in self)

    def first(self, shape: tuple[int, ...]) -> IntArray:
        """Return an array ``row`` that names the first of them throughout."""
        return np.broadcast_to(self.numbers[0], shape)

    def each(self, row: IntArray) -> Iterator[tuple[Splitting, Any]]:
        """Yield each of them, with the index that picks its entries from arrays like ``row``."""
        for number, splitting in self._splittings.items():
            yield splitting, (... if len(self) == 1 else row == number)

    def evaluate(self, function: Callable[..., Any], row: IntArray, *arrays: Any) -> Any:
        """Return ``function(splitting, *arrays)``, with each entry's own splitting."""
        if len(self) == 1:
            return function(next(iter(self)), *arrays)
        parts = [
            (chosen, function(splitting, *(array[chosen] for array in arrays)))
            for splitting, chosen in self.each(row)
        ]
        dtype = np.result_type(*(values for _, values in parts))
        result = np.zeros(row.shape + parts[0][1].shape[1:], dtype)
        for chosen, values in parts:
            result[chosen] = values
        return result

    def draw(self, weights: FloatArray, uniform: FloatArray) -> tuple[IntArray, FloatArray]:
        """Choose rows by ``weights[row, ...]``. Return them, and numbers that are uniform again."""
        ends = np.cumsum(weights, axis=0)
        target = uniform * ends[-1]
        place = (target >= ends[:-1]).sum(axis=0)[None]
        weight = np.take_along_axis(weights, place, axis=0)[0]
        left = np.take_along_axis(ends, place, axis=0)[0] - target
        again = 1 - np.divide(left, weight, out=np.ones_like(left), where=weight > 0)
        return self.numbers[place[0]], np.clip(again, 0, np.nextafter(1, 0))

    def stored(self, row: IntArray) -> IntArray | None:
        """Return ``row`` as plans keep it, which is not at all if there is no choice."""
        return None if len(self) == 1 else row

    def restored(self, stored: IntArray | None, shape: tuple[int, ...]) -> IntArray:
        """Return the array that `stored` was given."""
        return self.first(shape) if stored is None else stored
