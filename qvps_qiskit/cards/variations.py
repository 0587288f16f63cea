"""Other models, to which the events of a run can be reweighted."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import known_keys
from qvps_qiskit.cards.defaults import model_with_defaults, with_implied_keys
from qvps_qiskit.cards.lagrangian import fermion_masses, mediator_state
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.physics import (
    ModelRules,
    coupling_of,
    open_decay,
    physics_of,
    require_stable_boson,
)
from qvps_qiskit.model.coupling import Coupling, Tabulated
from qvps_qiskit.model.multiplicity import expected_splittings
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.theory.likelihood import Likelihood

_FIXED = {
    "lambda_d": "Λ",
    "boson_mass": "a mass",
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


def require_same_state(charges: tuple[complex, ...] | None, own: Model, other: Model) -> None:
    """Refuse a variation in which a mediator with these ``charges`` makes another state."""
    if charges is None or np.allclose(mediator_state(own, charges), mediator_state(other, charges)):
        return
    raise QvpsError(
        "initial.mediator_charges: a variation cannot change how the gauge flavours mix, since "
        "the initial state would change too. That model needs a run of its own."
    )


@dataclass(frozen=True, eq=False)
class ResolvedModel:
    """The ``keys`` of a [model], with their defaults and without any function, and its physics."""

    keys: Model
    physics: Physics
    rules: ModelRules

    @classmethod
    def of(cls, model: Model, coupling: Coupling, top: float, rules: ModelRules) -> Self:
        """Fill in a model's defaults, and make its tables up to the height ``top``."""
        keys = model_with_defaults(model, coupling)
        return cls(keys, physics_of(keys, coupling, top, rules), rules)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of events under it."""
        return Likelihood(self.physics)

    def varied(self, other: Model | Mapping[str, Any], function: Any = None) -> "ResolvedModel":
        """Return another model for the same events: a whole one, or this with some keys replaced.

        ``function`` is this model's own ``g``, where that is a function and still at hand. The cut
        ``kt_min`` stays where it is when ``lambda_c`` moves.
        """
        own = self.keys
        physics = self.physics
        if isinstance(other, Model):
            if other.colors and other.kt_min is None:
                other = other.replace(kt_min=own.kt_min)
            if other.mass_matrix is not None and "lambda_d" not in other.model_fields_set:
                other = other.replace(lambda_d=own.lambda_d)
            other = with_implied_keys(other)
            coupling = coupling_of(other, physics.top)
        else:
            other = self._with_changes(known_keys(Model, other), function)
            coupling = self._coupling_of_changed(other)
        given = (key for key in ("g", "charges", "flavors") if getattr(other, key))
        _require_unchanged(coupling.flavors == physics.flavors, next(given, "alpha0"))
        _require_same_masses(own, other, physics.flavors)
        for key, what in _FIXED.items():
            _require_unchanged(getattr(own, key) == getattr(other, key), key, what)
        # A run folder of an earlier release may have such a decay in its own model.
        if open_decay(own, physics.coupling, physics.top) is None:
            require_stable_boson(other, coupling, physics.top)
        varied = ResolvedModel.of(other, coupling, physics.top, self.rules)
        # This refuses a model that splits too often.
        expected_splittings(varied.physics, 1)
        return varied

    def _with_changes(self, changes: dict[str, Any], function: Any) -> Model:
        for key in ("alpha0", "charges"):
            value = changes.get(key)
            if isinstance(value, Sized) and not isinstance(value, str):
                _require_unchanged(len(value) == self.physics.flavors, key)
        if "g" in changes and (changes["g"] is None or callable(changes["g"])):
            changes = {"power": None} | changes
        model = self.keys
        if callable(function):
            model = model.replace(g=function)
        return model.replace(**changes)

    def _coupling_of_changed(self, other: Model) -> Coupling:
        """A model whose function g is no longer at hand keeps the table that was made of it."""
        has_coupling = other.g or other.alpha0 or other.beta0 or other.basis or other.charges
        if has_coupling or not isinstance(self.physics.coupling, Tabulated):
            return coupling_of(other, self.physics.top)
        if other.scale != self.keys.scale:
            raise QvpsError(
                "model.scale: the run kept its function g at its own scales only. "
                "Give g again, beside scale."
            )
        return self.physics.coupling
