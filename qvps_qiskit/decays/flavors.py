"""The decays of a model's heavier flavours, and the flavours that are left stable."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.decays.widths import flavor_table
from qvps_qiskit.events.record import LAST_ELEMENTARY, DarkParticles, DecayTable
from qvps_qiskit.formats.slha.spectrum import HBAR_C, Spectrum
from qvps_qiskit.model.coupling import RunningMatrix, Tabulated
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import symbol

# No splitting has μ² below 5Λ²/4, and a coupling that is a power of L has its pole at Λ.
_LOWEST_LOG_SCALE = math.log(5 / 4)
# An entry of a computed G that is below this share of the largest is a zero with its rounding.
_ROUNDING = 1e-12
# A particle whose width is over this share of its mass has no sharp mass.
_BROAD = 0.2


@dataclass(frozen=True, eq=False)
class FlavorDecays:
    """What becomes of a model's heavier flavours.

    Attributes:
        particles: The dark particles, with the decays of their flavours.
        scales: For each flavour that decays, from 1, the μ in GeV at which G was taken.
        caveats: What the user should know of them.
    """

    particles: DarkParticles
    scales: dict[int, float]
    caveats: list[str]

    @classmethod
    def of(
        cls, physics: Physics, particles: DarkParticles, spectrum: Spectrum, *, rounded: bool
    ) -> Self:
        """Work them out. Of a flavour that has a table in the ``spectrum``, nothing is said.

        G is ``rounded`` if it was computed, so that its zeros may not be exact.
        """
        tables = {}
        scales = {}
        caveats = []
        stable = []
        for flavor in _free_heavier_flavors(particles):
            pdg_id = int(particles.ids[flavor])
            mass = float(particles.masses[flavor])
            log_scale = _log_scale(physics, mass)
            strengths = _strengths(physics, flavor, log_scale, rounded)
            is_lighter = particles.masses[1 : particles.flavors + 1] < mass
            if not strengths[is_lighter].any():
                continue
            table = flavor_table(particles, flavor, strengths)
            if table is not None and math.isfinite(table.width):
                tables[pdg_id] = table
                scales[flavor] = physics.lambda_d * math.exp(log_scale / 2)
            if spectrum.decays(pdg_id):
                continue
            if table is None:
                stable.append(symbol(flavor))
            else:
                caveats += _width_caveats(particles, flavor, table.width, spectrum)
        if stable:
            caveats.append(_left_stable(stable, particles))
        return cls(replace(particles, flavor_decays=tables), scales, caveats)


def _free_heavier_flavors(particles: DarkParticles) -> list[int]:
    """Quarks are confined, and Pythia has its own decays for an id of the Standard Model."""
    if particles.colored:
        return []
    flavors = range(1, particles.flavors + 1)
    lightest = particles.masses[flavors].min()
    heavier = [flavor for flavor in flavors if particles.masses[flavor] > lightest]
    return [flavor for flavor in heavier if particles.ids[flavor] > LAST_ELEMENTARY]


def _log_scale(physics: Physics, mass: float) -> float:
    """Return L = ln(m²/Λ²), or the nearest value at which the model's G is known."""
    log_scale = 2 * math.log(mass / physics.lambda_d)
    coupling = physics.coupling
    if isinstance(coupling, RunningMatrix):
        return log_scale
    if isinstance(coupling, Tabulated):
        return float(np.clip(log_scale, coupling.log_scales[0], coupling.log_scales[-1]))
    return max(log_scale, _LOWEST_LOG_SCALE)


def _strengths(physics: Physics, flavor: int, log_scale: float, rounded: bool) -> FloatArray:
    """Return |G_ij| of one flavour j, from 1. It is not finite beyond a Landau pole."""
    with np.errstate(all="ignore"):
        matrix = np.abs(physics.coupling(np.array([log_scale]))[0])
    if np.isfinite(matrix).all() and rounded:
        matrix[matrix < _ROUNDING * matrix.max()] = 0
    return np.asarray(matrix[:, flavor - 1])


def _width_caveats(
    particles: DarkParticles, flavor: int, width: float, spectrum: Spectrum
) -> list[str]:
    name = symbol(flavor)
    pdg_id = int(particles.ids[flavor])
    mass = particles.masses[flavor]
    if not math.isfinite(width):
        return [f"{name} is left stable, since G is not finite at its mass of {mass:g} GeV."]
    if spectrum.decay_length(pdg_id):
        return []
    caveats = []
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


def _left_stable(names: list[str], particles: DarkParticles) -> str:
    subject = f"{', '.join(names)} {'are' if len(names) > 1 else 'is'} left stable"
    if not particles.photon.mass:
        return f"{subject}: a massless dark photon gives no width for a decay to a lighter flavour."
    return (
        f"{subject}: a dark photon of {particles.photon.mass:g} GeV is too heavy for a decay to a "
        "lighter flavour, and decays through a virtual one are left out."
    )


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
