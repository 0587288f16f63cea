"""The decays of a model's heavier flavours, and the flavours that are left stable."""

import math
from collections.abc import Callable, Mapping

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.decays.virtual import table_of, virtual_photons
from qvps_qiskit.decays.widths import flavor_width
from qvps_qiskit.events.record import LAST_ELEMENTARY, DarkParticles, DecayTable, VirtualPhoton
from qvps_qiskit.formats.slha.spectrum import HBAR_C, Spectrum
from qvps_qiskit.model.species import BOSONS, PHOTON, symbol

# A particle whose width is over this share of its mass has no sharp mass.
_BROAD = 0.2
_WEAK_BOSONS = {23, 24, 25}


def flavor_decays(
    particles: DarkParticles, strengths: Callable[[int, float], FloatArray], spectrum: Spectrum
) -> tuple[dict[int, DecayTable], list[str]]:
    """Return the decays by the flavours' ids, and what the user should know of them.

    ``strengths`` gives the sizes of the couplings of a kind of boson, at a scale in GeV. Of a
    flavour that has a table in the ``spectrum``, nothing is said.
    """
    tables = {}
    caveats = []
    stable: dict[str, list[str]] = {}
    masses = particles.masses[1 : particles.flavors + 1]
    for flavor in _free_heavier_flavors(particles):
        pdg_id = int(particles.ids[flavor])
        mass = float(particles.masses[flavor])
        to_lighter = {}
        for kind in particles.free_bosons:
            column = strengths(kind, mass)[:, flavor - 1]
            column[masses >= mass] = 0
            if column.any():
                to_lighter[kind] = column
        if not to_lighter:
            continue
        table = _real_decays(particles, mass, to_lighter)
        table = table or _virtual_decays(particles, mass, to_lighter.get(PHOTON))
        if table is not None and math.isfinite(table.width):
            tables[pdg_id] = table
        if spectrum.decays(pdg_id):
            continue
        if table is None:
            reasons = [_why_closed(particles, kind) for kind in to_lighter]
            stable.setdefault(", and ".join(reasons), []).append(symbol(flavor))
        else:
            caveats += _width_caveats(particles, flavor, table, spectrum)
    for reason, names in stable.items():
        caveats.append(f"{', '.join(names)} {'are' if names[1:] else 'is'} left stable: {reason}.")
    return tables, caveats


def _free_heavier_flavors(particles: DarkParticles) -> list[int]:
    """Quarks are confined, and Pythia has its own decays for an id of the Standard Model."""
    if particles.colored:
        return []
    flavors = range(1, particles.flavors + 1)
    lightest = particles.masses[flavors].min()
    heavier = [flavor for flavor in flavors if particles.masses[flavor] > lightest]
    return [flavor for flavor in heavier if particles.ids[flavor] > LAST_ELEMENTARY]


def _real_decays(
    particles: DarkParticles, mass: float, strengths: Mapping[int, FloatArray]
) -> DecayTable | None:
    """Return a flavour's decays, given each boson's couplings to it, or None if all are closed."""
    widths: dict[tuple[int, ...], float] = {}
    for kind, column in strengths.items():
        boson = particles.bosons[kind]
        for daughter, strength in enumerate(column.tolist(), start=1):
            light = float(particles.masses[daughter])
            width = flavor_width(
                strength, mass, light, boson.mass, is_vector=BOSONS[kind].is_vector
            )
            widths[int(particles.ids[daughter]), boson.pdg_id] = width
    return DecayTable.of(widths) if any(widths.values()) else None


def _virtual_decays(
    particles: DarkParticles, mass: float, strengths: FloatArray | None
) -> DecayTable | None:
    if strengths is None or not particles.photon.epsilon:
        return None
    photons: list[VirtualPhoton] = []
    for daughter, strength in enumerate(strengths.tolist(), start=1):
        if 0 < strength < math.inf:
            light = float(particles.masses[daughter])
            pdg_id = int(particles.ids[daughter])
            photons += virtual_photons(strength, mass, light, pdg_id, particles.photon)
    return table_of(photons) if photons else None


def _width_caveats(
    particles: DarkParticles, flavor: int, table: DecayTable, spectrum: Spectrum
) -> list[str]:
    name = symbol(flavor)
    pdg_id = int(particles.ids[flavor])
    mass = particles.masses[flavor]
    width = table.width
    if not math.isfinite(width):
        return [f"{name} is left stable, since G is not finite at its mass of {mass:g} GeV."]
    caveats = [
        f"Pythia has its own mass for the id {product}, so it may leave out the decay of {name} to "
        "that boson. Give the boson an id from outside the Standard Model."
        for product in sorted({product for *_, product in table.channels} & _WEAK_BOSONS)
    ]
    if spectrum.decay_length(pdg_id):
        return caveats
    if spectrum.tables_of("decay", pdg_id):
        caveats.append(
            f"The LHE header gives {name} no width, but the model lets it decay, so exports carry "
            f"a width of {width:.3g} GeV. To keep it stable, tell Pythia {pdg_id}:mayDecay = off."
        )
    if width > _BROAD * mass:
        caveats.append(
            f"{name} has a width of {width:.3g} GeV at a mass of {mass:g} GeV. That is too broad "
            "for a formula of first order, and for the sharp mass that the shower gives it."
        )
    return caveats


def _why_closed(particles: DarkParticles, kind: int) -> str:
    boson = particles.bosons[kind]
    if not boson.mass:
        return "a massless dark photon gives no width for a decay to a lighter flavour"
    if boson.epsilon:
        return "the gap to a lighter flavour is too small even for e⁺e⁻"
    reason = f"a dark {BOSONS[kind].name} of {boson.mass:g} GeV is too heavy for a decay to a "
    reason += "lighter flavour"
    return reason + (" (a virtual one needs particles.epsilon)" if kind == PHOTON else "")


def own_decays(particles: DarkParticles, spectrum: Spectrum) -> dict[int, DecayTable]:
    """Return the model's decays of each id for which a spectrum lists none.

    If the spectrum has a width without channels, that width is kept.
    """
    tables = {}
    for pdg_id, table in particles.flavor_decays.items():
        if not spectrum.decays(pdg_id):
            length = spectrum.decay_length(pdg_id)
            tables[pdg_id] = table._replace(width=HBAR_C / length) if length else table
    return tables
