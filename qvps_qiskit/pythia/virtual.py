"""Have Pythia decay a flavour through a virtual photon, with the right spectrum of its mass.

Pythia has no such matrix element. So each narrow range of that mass is a particle of its own, and
the events that Pythia has finished show them all as the dark photon.
"""

from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.events.record import DecayTable
from qvps_qiskit.pythia.channels import Channel, set_channels

if TYPE_CHECKING:
    from pythia8mc import ParticleData

# The numbering scheme gives these ids to no particle.
_IDS = range(6_900_000, 7_000_000)
# A Breit–Wigner shape is flat in a range that is so many times narrower than itself.
_FLAT = 10


def add_virtual_photons(data: "ParticleData", table: DecayTable) -> list[Channel]:
    """Add the particles for a flavour's decays, and return its channels to them."""
    free_ids = (pdg_id for pdg_id in count(_IDS.start) if not data.isParticle(pdg_id))
    channels = []
    for photon, pdg_id in zip(table.virtual, free_ids, strict=False):
        middle = (photon.lowest + photon.highest) / 2
        width = _FLAT * (photon.highest - photon.lowest)
        masses = f"{middle!r} {width!r} {photon.lowest!r} {photon.highest!r}"
        data.readString(f"{pdg_id}:new = Adark* void 3 0 0 {masses} 0")
        data.isResonance(pdg_id, False)
        decays = [Channel.of(ratio, products) for ratio, *products in photon.decays.channels]
        set_channels(data, pdg_id, map(Channel.for_ordinary_particle, decays))
        channels.append(Channel.of(photon.decays.width / table.width, [photon.daughter, pdg_id]))
    return channels


def as_photons(ids: IntArray, photon_id: int) -> IntArray:
    """Return some ids of Pythia's, with the dark photon's in place of those particles'."""
    return np.where((ids >= _IDS.start) & (ids < _IDS.stop), photon_id, ids)
