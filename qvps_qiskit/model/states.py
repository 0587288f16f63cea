"""Flavour states of clusters: a group of initial fermions, or a created pair."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, choose, dagger, squared
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.model import mps
from qvps_qiskit.model.entanglement import Gate, surely_quick

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def qubits_per_fermion(flavors: int) -> int:
    """Return ⌈log₂ d⌉, and one qubit for a single flavour."""
    return max(1, (flavors - 1).bit_length())


@dataclass(frozen=True, eq=False)
class Group:
    """Initial fermions that may be entangled with each other, in the mass basis.

    Exactly one of ``amplitudes`` (first fermion most significant) and ``circuit`` (of one-qubit
    gates and CX, the first fermion on the first qubits) is given.
    """

    flavors: int
    anti: tuple[bool, ...]
    amplitudes: Amplitudes | None = None
    circuit: "QuantumCircuit | None" = None

    @classmethod
    def definite(cls, flavors: int, flavor: int, anti: bool) -> "Group":
        """Return one fermion of the mass flavour ``flavor``, counted from 0."""
        return cls(flavors, (anti,), np.eye(flavors)[flavor])

    @property
    def qubits(self) -> int:
        """The number of qubits of all its fermions."""
        return len(self.anti) * qubits_per_fermion(self.flavors)

    @property
    def sites(self) -> list[Amplitudes]:
        """The state as a matrix product. One that is too entangled for that is refused."""
        if isinstance(self._simulated, mps.TooEntangledError):
            raise self._simulated
        return self._simulated

    @cached_property
    def _simulated(self) -> list[Amplitudes] | mps.TooEntangledError:
        try:
            return self._simulate()
        except mps.TooEntangledError as refusal:
            return refusal

    def _gates(self) -> list[Gate]:
        assert self.circuit is not None
        circuit = self.circuit
        return [
            Gate(gate.matrix, [circuit.find_bit(qubit).index for qubit in gate.qubits])
            for gate in circuit.data
        ]

    def _simulate(self) -> list[Amplitudes]:
        if self.amplitudes is not None:
            return mps.from_amplitudes(self.amplitudes, self.flavors, len(self.anti))
        sites = mps.from_gates(self._gates(), len(self.anti), qubits_per_fermion(self.flavors))
        if any(np.abs(site[:, self.flavors :]).max(initial=0) > 1e-6 for site in sites):
            raise QvpsError(
                f"initial.circuit: it gives a fermion a flavour beyond the model's {self.flavors}."
            )
        return [site[:, : self.flavors] for site in sites]

    @property
    def tractable(self) -> bool:
        """Whether `sites` are at hand: a simulator has worked them out, or they take a moment.

        Whatever can do without the amplitudes asks this first. It starts no long simulation.
        """
        if "_simulated" in vars(self) or self._quick:
            return not isinstance(self._simulated, mps.TooEntangledError)
        return False

    @cached_property
    def _quick(self) -> bool:
        return self.circuit is None or surely_quick(self._gates(), self.qubits)

    @property
    def fingerprint(self) -> object:
        """Something that is equal for groups of one run that have the same state."""
        return id(self.circuit) if self.amplitudes is None else self.amplitudes.tobytes()

    def vector(self) -> Amplitudes:
        """Return all amplitudes, with one axis a fermion."""
        return mps.to_amplitudes(self.sites)

    def first(self) -> Amplitudes:
        """Return the first fermion's amplitudes as ``[flavor, rest, 1]``."""
        return self.sites[0][0][..., None]

    def following(self, line: int, rest: Amplitudes) -> Amplitudes:
        """Return the amplitudes ``[flavor, rest, row]`` of a line, given what earlier ones left."""
        return np.tensordot(self.sites[line], rest, axes=(0, 0))

    def take(self, rows: IntArray | slice) -> "Group":
        """Return the state of some rows: the same for all."""
        return self


class MaximallyMixed(Group):
    """Fermions of wholly unknown flavour: each is half of a maximally entangled pair."""

    def first(self) -> Amplitudes:
        return np.eye(self.flavors)[..., None] / self.flavors**0.5

    def following(self, line: int, rest: Amplitudes) -> Amplitudes:
        return self.first()


@dataclass(frozen=True, eq=False)
class Pairs:
    """A fermion and an antifermion in each row, in the state Σ_q weights_q |χ_q>|χ̄_q>.

    The gauge flavours q are the columns of ``bases``, or of ``gauge_basis`` where that is fixed.
    """

    anti: ClassVar[tuple[bool, ...]] = (False, True)
    weights: FloatArray
    bases: Amplitudes | None
    gauge_basis: Amplitudes | None

    @property
    def gauge_bases(self) -> Amplitudes:
        """The gauge basis of each row, fixed or not."""
        if self.gauge_basis is not None:
            return np.broadcast_to(self.gauge_basis, (len(self.weights), *self.gauge_basis.shape))
        assert self.bases is not None
        return self.bases

    def first(self) -> Amplitudes:
        """Return the amplitudes ``[fermion's flavor, antifermion's, row]`` in the mass basis."""
        if self.bases is not None:
            return np.moveaxis((self.bases * self.weights[:, None]) @ dagger(self.bases), 0, -1)
        assert self.gauge_basis is not None
        return np.tensordot(
            self.gauge_basis[:, None] * self.gauge_basis.conj(), self.weights, axes=(2, 1)
        )

    def following(self, line: int, rest: Amplitudes) -> Amplitudes:
        """Return the antifermion's amplitudes ``[flavor, 1, row]``."""
        return rest[:, None]

    def take(self, rows: IntArray | slice) -> "Pairs":
        bases = None if self.bases is None else self.bases[rows]
        return Pairs(self.weights[rows], bases, self.gauge_basis)


State = Group | Pairs

#: Takes a line's number and amplitudes ``[flavor, rest, row]``, and returns the mass flavour in
#: which it ends and the amplitudes ``[rest, row]`` that this leaves to the later lines.
LineEvolution = Callable[[int, Amplitudes], tuple[IntArray, Amplitudes]]


def sweep(state: State, evolve: LineEvolution) -> list[IntArray]:
    """Evolve and measure the lines of a cluster in turn, and return their final flavours.

    Lines act on different registers, so their order does not matter. An antifermion couples
    through conj(G); it is evolved as a fermion with conjugated amplitudes.
    """
    flavors = []
    rest = np.ones(1)
    for line, anti in enumerate(state.anti):
        amplitudes = state.following(line, rest) if line else state.first()
        flavor, rest = evolve(line, amplitudes.conj() if anti else amplitudes)
        flavors.append(flavor)
        if line + 1 < len(state.anti):
            rest = (rest.conj() if anti else rest) / np.sqrt(squared(rest).sum(axis=0))
    return flavors


def measure(amplitudes: Amplitudes, uniform: FloatArray) -> tuple[IntArray, Amplitudes]:
    """Measure the first axis of ``[flavor, rest, row]``; return the outcome and ``[rest, row]``."""
    flavor = choose(squared(amplitudes).sum(axis=1), uniform)
    spread = np.broadcast_to(amplitudes, (*amplitudes.shape[:2], len(uniform)))
    return flavor, np.take_along_axis(spread, flavor[None, None], axis=0)[0]


def split_product(
    amplitudes: Amplitudes, flavors: int, anti: Sequence[bool]
) -> list[tuple[Group, list[int]]]:
    """Cut a state wherever it is a product; return each factor and the fermions that it holds."""
    sites = mps.from_amplitudes(amplitudes, flavors, len(anti))
    groups = []
    start = 0
    for stop, site in enumerate(sites, 1):
        if site.shape[2] == 1:
            factor = mps.to_amplitudes(sites[start:stop]).ravel()
            groups.append((Group(flavors, tuple(anti[start:stop]), factor), [*range(start, stop)]))
            start = stop
    return groups
