"""What the wiring of a circuit says about its entanglement, without any amplitudes.

Cut k lies between the qubits k and k + 1. A CX across a cut at most doubles its bond, and a bond
is at most twice that of a neighbouring cut.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qvps_qiskit.base.arrays import Amplitudes

# Work is counted in units of a few nanoseconds. A gate costs this much for each cut that it
# crosses, besides the cube of the bond.
_WORK_OF_A_CALL = 30_000
_QUICK_WORK = 100_000_000


class Gate(NamedTuple):
    """A gate of one qubit, or a CX. The matrix is in Qiskit's order, least significant first."""

    matrix: Amplitudes
    wires: Sequence[int]

    @property
    def cuts(self) -> range:
        """The cuts that it crosses."""
        return range(min(self.wires), max(self.wires))


def _bounds(gates: Sequence[Gate], qubits: int) -> Iterator[tuple[int, int]]:
    """Yield each cut that a gate crosses, with the largest bond that it can then have."""
    # The last entry stands for both ends of the chain.
    bonds = [1] * qubits
    for gate in gates:
        for cut in gate.cuts:
            bonds[cut] *= 2
        for cut in (*gate.cuts, *reversed(gate.cuts)):
            bonds[cut] = min(bonds[cut], 2 * bonds[cut - 1], 2 * bonds[cut + 1])
        for cut in gate.cuts:
            yield cut, bonds[cut]


def surely_quick(gates: Sequence[Gate], qubits: int) -> bool:
    """Say whether the gates can be simulated in about a second, whatever their angles."""
    work = 0
    for _, bond in _bounds(gates, qubits):
        work += _WORK_OF_A_CALL + 8 * bond**3
        if work > _QUICK_WORK:
            return False
    return True


def first_cut_above(gates: Sequence[Gate], qubits: int, limit: int) -> int | None:
    """Return the first cut whose bond could pass the limit, or None if none could."""
    return next((cut for cut, bond in _bounds(gates, qubits) if bond > limit), None)


def light_cones(gates: Sequence[Gate], cut: int) -> Iterator[Gate]:
    """Yield the gates across a cut, each after just those gates that it must wait for.

    The other gates have no effect on the bond of that cut.
    """
    latest: dict[int, int] = {}
    awaited = []
    for number, gate in enumerate(gates):
        awaited.append([latest[wire] for wire in gate.wires if wire in latest])
        latest.update(dict.fromkeys(gate.wires, number))
    done: set[int] = set()
    for number, gate in enumerate(gates):
        if cut not in gate.cuts:
            continue
        cone = set()
        waiting = [number]
        while waiting:
            earlier = waiting.pop()
            if earlier not in done:
                done.add(earlier)
                cone.add(earlier)
                waiting += awaited[earlier]
        yield from (gates[earlier] for earlier in sorted(cone))
