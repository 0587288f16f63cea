"""What the likelihood needs of some events, whatever the model's couplings."""

from dataclasses import dataclass

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.model.partons import Partons


@dataclass(frozen=True, eq=False)
class Histories:
    """The first six arrays run over all particles of the events, and the others pick some.

    Attributes:
        event: A particle's event.
        start: The height at which a parton began.
        stop: The height at which it split, or 0.
        z: The z at which it split.
        row: The row of the table of splittings by which it split, or −1.
        mother: The fermion that a fermion was before its latest emission, or −1.
        partons: The initial partons.
        roots: Their particles.
        ends: The final fermions.
        flavors: Their mass flavours, from 0.
        bosons: All bosons of each kind.
        creators: The bosons that made a pair.
        pairs: The fermions of those pairs. Each one's antifermion is the next particle.
    """

    event: IntArray
    start: FloatArray
    stop: FloatArray
    z: FloatArray
    row: IntArray
    mother: IntArray
    partons: Partons
    roots: IntArray
    ends: IntArray
    flavors: IntArray
    bosons: dict[int, IntArray]
    creators: IntArray
    pairs: IntArray
