"""Find the dark photons that Pythia left undecayed, though nobody asked for that."""

from typing import TYPE_CHECKING

import numpy as np

from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.events.record import LAST_ELEMENTARY
from qvps_qiskit.pythia.channels import channels_of
from qvps_qiskit.pythia.particles import ParticleTable

if TYPE_CHECKING:
    import awkward as ak
    from pythia8mc import Pythia, Settings


def undecayed_photons(
    pythia: "Pythia", table: ParticleTable, particles: "ak.Array"
) -> tuple[int, str]:
    """Return their number among the ``[event, particle]`` records, and the likely cause."""
    import awkward as ak

    pdg_id = table.photon_id
    switch = table.last_line(pdg_id, "maydecay")
    if pdg_id <= LAST_ELEMENTARY or (switch and not switch.values[0]):
        return 0, ""
    is_final_photon = (particles["id"] == pdg_id) & (particles["status"] > 0)
    if not ak.any(is_final_photon):
        return 0, ""
    photons = ak.flatten(particles[is_final_photon])
    massless = ak.to_numpy(photons["m"]) <= 0
    has_channel = any(channel.is_on for channel in channels_of(pythia.particleData, pdg_id))
    expected = _beyond_limits(pythia.settings, pythia.particleData.tau0(pdg_id), photons)
    if not has_channel:
        expected |= massless
    return int(np.count_nonzero(~expected)), _cause(pythia, pdg_id, has_channel, massless.any())


def _beyond_limits(settings: "Settings", mean_length: float, photons: "ak.Array") -> BoolArray:
    """Tell for each photon whether a limit of ``ParticleDecays`` leaves it to the detector."""
    import awkward as ak

    length = ak.to_numpy(photons["tau"])
    mass = ak.to_numpy(photons["m"])
    flight = np.divide(length, mass, out=np.zeros(len(mass)), where=mass > 0)
    x, y, z = (
        ak.to_numpy(ak.fill_none(photons["vProd"][axis], 0.0))
        + flight * ak.to_numpy(photons["p"][axis])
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


def _cause(pythia: "Pythia", pdg_id: int, has_channel: bool, any_massless: bool) -> str:
    if not has_channel:
        return (
            "They have no decay channel that is on. Give particles.boson_decays, or channels in a "
            f"Pythia card. If they are meant to be stable, say {pdg_id}:mayDecay = off there."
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
