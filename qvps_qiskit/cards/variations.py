"""Other models, to which the events of a run can be reweighted."""

from collections.abc import Container, Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import known_keys
from qvps_qiskit.cards.bosons import has_longitudinal, require_perturbative
from qvps_qiskit.cards.defaults import model_with_defaults, with_implied_keys
from qvps_qiskit.cards.initial_section import Initial, events_file
from qvps_qiskit.cards.lagrangian import fermion_masses, mediator_state
from qvps_qiskit.cards.model_section import Model, keys_of_masses
from qvps_qiskit.cards.physics import LOWEST_TOP, coupling_of, flavors_of, physics_of
from qvps_qiskit.decays.model import ModelDecays
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.coupling import Tabulated
from qvps_qiskit.model.multiplicity import expected_splittings
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.theory.likelihood import Likelihood

_FIXED = {
    "lambda_d": "Λ",
    "boson_mass": "a mass",
    "scalar_mass": "a mass",
    "massive": "whether masses enter the rates",
    "colors": "the number of colours",
    "kt_min": "the cut on a gluon's transverse momentum",
}


def _require_unchanged(same: bool, key: str, what: str = "the number of flavours") -> None:
    if not same:
        raise QvpsError(
            f"model.{key}: a variation cannot change {what}. Other events would become possible, "
            "which no weight can supply, so that model needs a run of its own."
        )


def _require_same_masses(own: Model, other: Model, flavors: int) -> None:
    """Another mass matrix may mix the same masses otherwise, and give them to rounding."""
    theirs = fermion_masses(other)
    same = theirs.size in (1, flavors) and np.allclose(fermion_masses(own), theirs, 1e-9, 0)
    _require_unchanged(same, "mass_matrix" if other.mass_matrix else "fermion_mass", "a mass")


def _require_same_state(charges: tuple[complex, ...] | None, own: Model, other: Model) -> None:
    """Refuse a variation in which a mediator with these ``charges`` makes another state."""
    if charges is None or np.allclose(mediator_state(own, charges), mediator_state(other, charges)):
        return
    raise QvpsError(
        "initial.mediator_charges: a variation cannot change how the gauge flavours mix, since "
        "the initial state would change too. That model needs a run of its own."
    )


def varied_model(
    own: Model, other: Model | Mapping[str, Any], initial: Initial, flavors: int
) -> Model:
    """Return another model for the same events: a whole one, or ``own`` with some keys replaced.

    The cut ``kt_min`` stays where it is when ``lambda_c`` moves.
    """
    if isinstance(other, Model):
        other = _with_inherited_keys(own, other, initial)
    else:
        other = _with_changes(own, known_keys(Model, other), flavors)
    given = (key for key in ("g", "charges", "flavors", "yukawa") if getattr(other, key))
    _require_unchanged(flavors_of(other) == flavors, next(given, "alpha0"))
    _require_same_masses(own, other, flavors)
    for key, what in _FIXED.items():
        _require_unchanged(getattr(own, key) == getattr(other, key), key, what)
    _require_unchanged(own.pairs or not other.pairs, "pairs", "a shower without pairs")
    _require_unchanged(
        bool(own.yukawa) == bool(other.yukawa), "yukawa", "whether there is a scalar"
    )
    other = model_with_defaults(other)
    ours, theirs = (has_longitudinal(one, coupling_of(one, LOWEST_TOP)) for one in (own, other))
    _require_unchanged(ours or not theirs, "longitudinal", "a shower without longitudinal photons")
    _require_same_state(initial.mediator_charges, own, other)
    return other


def _with_inherited_keys(own: Model, other: Model, initial: Initial) -> Model:
    """A whole model may leave out what the run's own has not written either."""
    if events_file(initial):
        unset = keys_of_masses(other) - other.model_fields_set
        other = other.replace(**{key: getattr(own, key) for key in unset})
    if "longitudinal" not in other.model_fields_set:
        other = other.replace(longitudinal=own.longitudinal)
    if initial.pythia and "pairs" not in other.model_fields_set:
        other = other.replace(pairs=own.pairs)
    if initial.pythia and other.colors and other.light_flavors is None:
        other = other.replace(light_flavors=own.light_flavors)
    if other.colors and other.kt_min is None:
        other = other.replace(kt_min=own.kt_min)
    if other.mass_matrix is not None and "lambda_d" not in other.model_fields_set:
        other = other.replace(lambda_d=own.lambda_d)
    return with_implied_keys(other)


def _with_changes(own: Model, changes: dict[str, Any], flavors: int) -> Model:
    for key in ("alpha0", "charges"):
        value = changes.get(key)
        if isinstance(value, Sized) and not isinstance(value, str):
            _require_unchanged(len(value) == flavors, key)
    if "g" in changes and (changes["g"] is None or callable(changes["g"])):
        changes = {"power": None} | changes
    other = own.replace(**changes)
    if isinstance(other.g, Tabulated) and other.scale != own.scale:
        raise QvpsError(
            "model.scale: the run kept its function g at its own scales only. "
            "Give g again, beside scale."
        )
    return other


@dataclass(frozen=True, eq=False)
class ResolvedModel:
    """The ``keys`` of a [model] with their defaults, and its physics. A function g is its table."""

    keys: Model
    physics: Physics

    @classmethod
    def of(cls, model: Model, top: float, bosons: Container[int] = ()) -> Self:
        """Make the tables of a model that has its defaults. The rest is for `physics_of`."""
        coupling = coupling_of(model, top)
        keys = model.replace(g=coupling) if callable(model.g) else model
        return cls(keys, physics_of(keys, coupling, top, bosons))

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of events under it."""
        return Likelihood(self.physics)

    def decays(self, particles: DarkParticles, spectrum: Spectrum) -> ModelDecays:
        """Return what becomes of the heavier flavours, and of bosons that are heavier still."""
        rounded = not isinstance(self.keys.g, tuple)
        to_pairs = self.keys.massive and self.keys.pairs
        return ModelDecays.of(self.physics, particles, spectrum, rounded=rounded, to_pairs=to_pairs)

    def require_shower(self, partons: int = 1) -> None:
        """Refuse a model that is not perturbative, or in which ``partons`` split too often."""
        require_perturbative(self.keys, self.physics.coupling)
        expected_splittings(self.physics, partons)
