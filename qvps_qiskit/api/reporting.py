"""Gather what follows from a card's model, for its prediction and its summary."""

import math

import numpy as np

from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.decays.flavors import own_decays
from qvps_qiskit.events.pdg import name_of
from qvps_qiskit.events.record import LAST_ELEMENTARY, DarkParticles, DecayTable
from qvps_qiskit.formats.slha.spectrum import HBAR_C
from qvps_qiskit.model.species import symbol
from qvps_qiskit.theory.model_report import MassBasis, ModelReport, ShownChannel, ShownDecay


def report_of(setup: Setup, model: ResolvedModel) -> ModelReport:
    """Return the report on a card's own ``model``, or on one to which its run is reweighted."""
    spectrum = setup.source.spectrum
    found = model.decays(setup.particles, spectrum)
    particles = found.particles
    tables = own_decays(particles, spectrum)
    decays = []
    notes = list(found.caveats)
    for flavor, scale in found.scales.items():
        if flavor in particles.bosons:
            continue
        pdg_id = int(particles.ids[flavor])
        if pdg_id in tables:
            decays.append(_shown(particles, flavor, tables[pdg_id], scale))
        if spectrum.decay_length(pdg_id):
            taken = "width" if pdg_id in tables else "decays"
            notes.append(f"{symbol(flavor)} takes its {taken} from the LHE header.")
    for kind, boson in particles.bosons.items():
        if boson.epsilon or boson.makes_pairs:
            table = DecayTable(HBAR_C / boson.ctau, boson.decays)
            decays.append(_shown(particles, kind, table, found.scales.get(kind)))

    physics = model.physics
    has_photon = any(row.samples.any() for row in physics.splittings if not row.colored)
    gluons_only = physics.colored and not has_photon
    return ModelReport(_mass_basis(model, particles), decays, notes, gluons_only)


def _mass_basis(model: ResolvedModel, particles: DarkParticles) -> MassBasis | None:
    scale = model.keys.alpha_scale
    if model.keys.charges is None or scale is None:
        return None
    log_scale = 2 * math.log(scale / model.physics.lambda_d)
    coupling = model.physics.coupling(np.array([log_scale]))[0]
    return MassBasis(particles.masses[1 : particles.flavors + 1].tolist(), coupling, scale)


def _shown(
    particles: DarkParticles, species: int, table: DecayTable, scale: float | None
) -> ShownDecay:
    dark = {int(particles.ids[one]): symbol(one) for one in particles.with_mass}
    dark |= {-pdg_id: symbol(-one) for one, pdg_id in enumerate(particles.fermion_ids, start=1)}
    channels = []
    for ratio, *products in sorted(table.channels, reverse=True):
        names = [
            dark[i] if abs(i) > LAST_ELEMENTARY and i in dark else name_of(i) for i in products
        ]
        channels.append(ShownChannel(ratio, " ".join(names), products))
    pdg_id = int(particles.ids[species])
    return ShownDecay(symbol(species), pdg_id, table.width, HBAR_C / table.width, scale, channels)
