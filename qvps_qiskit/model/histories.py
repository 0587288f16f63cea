"""What the likelihood needs of some events, whatever the model."""

from dataclasses import dataclass

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.model.partons import Partons


@dataclass(frozen=True, eq=False)
class Histories:
    """The first five arrays run over all particles of the events, and the others pick some.

    Attributes:
        event: A particle's event.
        start: The height at which a parton began.
        stop: The height at which it split, or 0.
        z: The z at which it split.
        mother: The fermion that a fermion was before its latest emission, or −1.
        partons: The initial partons, whose particles are ``roots``.
        ends: The final fermions, with their mass ``flavors`` from 0.
        emitters: The fermions that split.
        bosons: All bosons.
        creators: The bosons that split, and ``pairs`` their fermions. The antifermions come next.
    """

    event: IntArray
    start: FloatArray
    stop: FloatArray
    z: FloatArray
    mother: IntArray
    partons: Partons
    roots: IntArray
    ends: IntArray
    flavors: IntArray
    emitters: IntArray
    bosons: IntArray
    creators: IntArray
    pairs: IntArray
