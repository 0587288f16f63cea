"""Flavour states as matrix product states, so that cost follows entanglement and not size.

A state is a list of sites ``A[left, flavor, right]``, one a fermion, in right-canonical form: the
right index labels orthonormal states of all later fermions.
"""

from collections.abc import Sequence

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import Amplitudes, real_if_exact
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.model.entanglement import Gate, first_cut_above, light_cones

_SWAP = np.eye(4)[[0, 2, 1, 3]]


class TooEntangledError(QvpsError):
    """A state has no matrix product of a size that we accept."""


def _factor(matrix: Amplitudes) -> tuple[Amplitudes, Amplitudes]:
    """Split a matrix into one of least width and one with orthonormal rows."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = int((values > 1e-12 * values[0]).sum())
    if rank > limits.BOND_DIMENSION:
        raise TooEntangledError(
            "The initial state needs a bond dimension above the limit of "
            f"{limits.BOND_DIMENSION}. It is too entangled to simulate; only a device ("
            + option("backend", "ibm")
            + ") can hold it."
        )
    return left[:, :rank] * values[:rank], right[:rank]


def from_amplitudes(amplitudes: Amplitudes, flavors: int, fermions: int) -> list[Amplitudes]:
    """Return the sites of a state given with its first fermion most significant."""
    sites: list[Amplitudes] = []
    rest = amplitudes
    bond = 1
    for _ in range(fermions - 1):
        rest, site = _factor(rest.reshape(-1, flavors * bond))
        sites.append(site.reshape(-1, flavors, bond))
        bond = len(site)
    return [rest.reshape(1, flavors, bond), *reversed(sites)]


def to_amplitudes(sites: Sequence[Amplitudes]) -> Amplitudes:
    """Return the full state, with one axis a fermion."""
    state = sites[0][0]
    for site in sites[1:]:
        state = np.tensordot(state, site, axes=1)
    return state[..., 0]


def from_gates(gates: Sequence[Gate], fermions: int, qubits: int) -> list[Amplitudes]:
    """Return the sites, of 2^qubits levels each, that one- and two-qubit gates make of |0…0>.

    Matrices and the qubits of a fermion are in Qiskit's order, least significant first.
    """
    _refuse_early(gates, fermions * qubits)
    chain = _Chain(fermions * qubits)
    for matrix, wires in gates:
        chain.apply(matrix, wires)
    chain.focus(0)
    sites = []
    for start in range(0, fermions * qubits, qubits):
        site = chain.sites[start]
        for higher in chain.sites[start + 1 : start + qubits]:
            site = np.einsum("lam,mbr->lbar", site, higher).reshape(len(site), -1, higher.shape[2])
        sites.append(real_if_exact(site))
    return sites


def _refuse_early(gates: Sequence[Gate], qubits: int) -> None:
    """Follow one cut that may grow too large, which takes far fewer large bonds than all do."""
    cut = first_cut_above(gates, qubits, limits.BOND_DIMENSION)
    if cut is not None:
        chain = _Chain(qubits)
        for matrix, wires in light_cones(gates, cut):
            chain.apply(matrix, wires)


class _Chain:
    """Qubits in mixed canonical form. Nothing is truncated: too large a bond is refused."""

    def __init__(self, qubits: int) -> None:
        self.sites = [np.array([1, 0], dtype=complex).reshape(1, 2, 1) for _ in range(qubits)]
        self._center = 0

    def focus(self, index: int) -> None:
        while self._center < index:
            here = self._center
            site, rest = np.linalg.qr(self.sites[here].reshape(-1, self.sites[here].shape[2]))
            self.sites[here] = site.reshape(-1, 2, site.shape[1])
            self.sites[here + 1] = np.tensordot(rest, self.sites[here + 1], axes=1)
            self._center += 1
        while self._center > index:
            self._on_neighbors(np.eye(4), self._center - 1)

    def apply(self, matrix: Amplitudes, wires: Sequence[int]) -> None:
        if len(wires) == 1:
            self.sites[wires[0]] = np.einsum("ab,lbr->lar", matrix, self.sites[wires[0]])
            return
        low, high = sorted(wires)
        if wires[0] == low:
            matrix = _SWAP @ matrix @ _SWAP
        # Swaps bring the two qubits together, and then take the higher one back.
        there = [(_SWAP, index) for index in range(high - 1, low, -1)]
        for gate, index in [*there, (matrix, low), *reversed(there)]:
            if self._center not in (index, index + 1):
                self.focus(index)
            self._on_neighbors(gate, index)

    def _on_neighbors(self, matrix: Amplitudes, index: int) -> None:
        both = np.tensordot(self.sites[index], self.sites[index + 1], axes=1)
        bond = both.shape[3]
        left, right = _factor((matrix @ both.reshape(-1, 4, bond)).reshape(-1, 2 * bond))
        self.sites[index] = left.reshape(-1, 2, len(right))
        self.sites[index + 1] = right.reshape(-1, 2, bond)
        self._center = index
