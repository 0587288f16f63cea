"""Find the dark photons and scalars that Pythia left undecayed, though nobody asked for that."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.events.record import LAST_ELEMENTARY
from qvps_qiskit.model.species import BOSONS
from qvps_qiskit.pythia.channels import channels_of
from qvps_qiskit.pythia.particles import ParticleTable

if TYPE_CHECKING:
    import awkward as ak
    from pythia8mc import Pythia, Settings


def undecayed_bosons(
    pythia: "Pythia", table: ParticleTable, particles: "ak.Array", kind: int, pdg_id: int
) -> Counter[str]:
    """Count those of one kind among the ``[event, particle]`` records, under the likely cause."""
    import awkward as ak

    switch = table.last_line(pdg_id, "maydecay")
    if pdg_id <= LAST_ELEMENTARY or (switch and not switch.values[0]):
        return Counter()
    is_final = (particles["id"] == pdg_id) & (particles["status"] > 0)
    if not ak.any(is_final):
        return Counter()
    bosons = ak.flatten(particles[is_final])
    massless = ak.to_numpy(bosons["m"]) <= 0
    has_channel = any(channel.is_on for channel in channels_of(pythia.particleData, pdg_id))
    expected = _beyond_limits(pythia.settings, pythia.particleData.tau0(pdg_id), bosons)
    if not has_channel:
        expected |= massless
    cause = _cause(pythia, kind, pdg_id, has_channel, massless.any())
    words = f"dark {BOSONS[kind].name}s are left undecayed. {cause}"
    return Counter({words: int(np.count_nonzero(~expected))})


def _beyond_limits(settings: "Settings", mean_length: float, bosons: "ak.Array") -> BoolArray:
    """Tell for each boson whether a limit of ``ParticleDecays`` leaves it to the detector."""
    import awkward as ak

    length = ak.to_numpy(bosons["tau"])
    mass = ak.to_numpy(bosons["m"])
    flight = np.divide(length, mass, out=np.zeros(len(mass)), where=mass > 0)
    x, y, z = (
        ak.to_numpy(ak.fill_none(bosons["vProd"][axis], 0.0))
        + flight * ak.to_numpy(bosons["p"][axis])
        for axis in ("px", "py", "pz")
    )
    limited = (
        ("limitTau0", "tau0Max", mean_length),
        ("limitTau", "tauMax", length),
        ("limitRadius", "rMax", np.sqrt(x**2 + y**2 + z**2)),
        ("limitCylinder", "xyMax", np.hypot(x, y)),
        ("limitCylinder", "zMax", np.abs(z)),
    )
    beyond = np.zeros(len(mass), dtype=bool)
    for switch, limit, value in limited:
        if settings.flag(f"ParticleDecays:{switch}"):
            beyond |= value > settings.parm(f"ParticleDecays:{limit}")
    return beyond


def _cause(pythia: "Pythia", kind: int, pdg_id: int, has_channel: bool, any_massless: bool) -> str:
    if not has_channel:
        return (
            f"They have no decay channel that is on. Give particles.{BOSONS[kind].key}_decays, or "
            f"channels in a Pythia card. If they are meant to be stable, say {pdg_id}:mayDecay = "
            "off there."
        )
    if any_massless:
        return "They are massless. Give them a mass, and run again."
    for switch in ("HadronLevel:all", "HadronLevel:Decay"):
        if not pythia.settings.flag(switch):
            return (
                f"{switch} is off, which stops their decays too. To do without hadrons alone, "
                "use HadronLevel:Hadronize = off."
            )
    if not pythia.particleData.mayDecay(pdg_id):
        return f"Pythia takes them for stable. Add {pdg_id}:mayDecay = on to the Pythia card."
    return "Pythia found no way to carry out their decay channels."
