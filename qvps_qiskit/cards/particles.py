"""From a card to its dark particles: their ids and masses, and the bosons' decays."""

from dataclasses import replace

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.bosons import boson_mass, keyed_bosons
from qvps_qiskit.cards.lagrangian import fermion_masses
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.cards.spec import JsonKeys, jsonable
from qvps_qiskit.decays.mixing import mixed_decays, objection
from qvps_qiskit.events.record import DarkBoson, DarkParticles, completed_ids
from qvps_qiskit.formats.slha.spectrum import HBAR_C
from qvps_qiskit.model.species import GLUON, PHOTON


def with_ids(section: Particles, model: Model, flavors: int) -> Particles:
    """Return ``[particles]`` with an id for each flavour. Refuse ids or masses that do not fit."""
    ids = completed_ids((), flavors) if section.fermion_ids is None else section.fermion_ids
    masses = _masses(model, flavors)
    if len(ids) != flavors:
        example = completed_ids(ids, flavors, section.boson_id)
        advice = f"Write fermion_ids = {example}"
        if 0 < len(ids) < 5:
            coupling = np.diag(np.full(len(ids), 2)).tolist()
            advice += f", or give [model] a coupling of that size, such as g = {coupling}"
        raise QvpsError(
            f"particles.fermion_ids: has {len(ids)} entries, but the model has {flavors} flavours. "
            f"{advice}."
        )
    if len(masses) != flavors:
        raise QvpsError(
            f"model.fermion_mass: has {len(masses)} entries, but the model has {flavors} flavours. "
            "Give one for each flavour, or one number for all."
        )
    if section.boson_id in ids:
        raise QvpsError("particles.boson_id: it is the id of a fermion.")
    if model.colors and section.gluon_id in (*ids, section.boson_id):
        raise QvpsError("particles.gluon_id: it is the id of a fermion or of the boson.")
    others = (*ids, section.boson_id, section.gluon_id if model.colors else None)
    if model.yukawa and section.scalar_id in others:
        raise QvpsError("particles.scalar_id: it is the id of another dark particle.")
    if not model.yukawa and (section.scalar_decays or section.scalar_ctau):
        key = "scalar_decays" if section.scalar_decays else "scalar_ctau"
        raise QvpsError(f"particles.{key}: needs model.yukawa, without which there is no scalar.")
    return section.replace(fermion_ids=ids)


def _masses(model: Model, flavors: int) -> tuple[float, ...]:
    if model.mass_matrix is not None:
        return tuple(fermion_masses(model).tolist())
    masses = model.fermion_mass
    return masses if isinstance(masses, tuple) else (masses,) * flavors


def dark_particles(model: Model, keys: JsonKeys) -> DarkParticles:
    """Return the particles of a model and of `keys_of_particles`."""
    ids = keys["fermion_ids"]
    bosons = {
        kind: DarkBoson(
            pdg_id=keys[f"{key}_id"],
            mass=boson_mass(model, kind),
            ctau=keys[f"{key}_ctau"],
            decays=tuple(map(tuple, keys.get(f"{key}_decays", ()))),
        )
        for kind, key in keyed_bosons(model).items()
    }
    bosons[PHOTON] = bosons[PHOTON]._replace(epsilon=keys.get("epsilon"))
    if model.colors:
        bosons[GLUON] = DarkBoson(keys["gluon_id"], mass=0.0)
    dark = DarkParticles.of(list(zip(ids, _masses(model, len(ids)), strict=True)), bosons)
    dark = replace(dark, massive=model.massive)
    if model.mass_matrix is not None:
        return replace(dark, fermion_mass_key="model.mass_matrix")
    return dark


def _rounded(number: float) -> float:
    """Runs are compared by these numbers, so the last digits must not depend on the machine."""
    return float(f"{number:.7g}")


def keys_of_particles(section: Particles, model: Model) -> JsonKeys:
    """Return ``[particles]`` as a Spec has it: with the decays that a kinetic mixing gives."""
    keys = {key: value for key, value in section if model.yukawa or not key.startswith("scalar_")}
    if section.epsilon:
        keys |= _mixing_keys(section.epsilon, model.boson_mass)
    return dict(jsonable(keys))


def _mixing_keys(epsilon: float, mass: float) -> JsonKeys:
    reason = objection(mass)
    if reason:
        raise QvpsError(
            f"particles.epsilon: gives no decays for a boson of {mass:g} GeV, because {reason}. "
            "Change model.boson_mass, or give particles.boson_decays and boson_ctau instead."
        )
    table = mixed_decays(epsilon, mass)
    decays = tuple((_rounded(ratio), *products) for ratio, *products in table.channels)
    return {"boson_decays": decays, "boson_ctau": _rounded(HBAR_C / table.width)}
