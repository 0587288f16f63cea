"""Other models, to which the events of a run can be reweighted."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import known_keys
from qvps_qiskit.cards.defaults import model_with_defaults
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
    "fermion_mass": "a mass",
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
            coupling = coupling_of(other, physics.top)
        else:
            other = self._with_changes(known_keys(Model, other), function)
            coupling = self._coupling_of_changed(other)
        _require_unchanged(coupling.flavors == physics.flavors, "g" if other.g else "alpha0")
        for key, what in _FIXED.items():
            ours = np.ravel(getattr(own, key))
            theirs = np.ravel(getattr(other, key))
            same = theirs.size in (1, physics.flavors) and all(ours == theirs)
            _require_unchanged(same, key, what)
        # A run folder of an earlier release may have such a decay in its own model.
        if open_decay(own, physics.coupling, physics.top) is None:
            require_stable_boson(other, coupling, physics.top)
        varied = ResolvedModel.of(other, coupling, physics.top, self.rules)
        # This refuses a model that splits too often.
        expected_splittings(varied.physics, 1)
        return varied

    def _with_changes(self, changes: dict[str, Any], function: Any) -> Model:
        alpha0 = changes.get("alpha0")
        if isinstance(alpha0, Sized) and not isinstance(alpha0, str):
            _require_unchanged(len(alpha0) == self.physics.flavors, "alpha0")
        if "g" in changes and (changes["g"] is None or callable(changes["g"])):
            changes = {"power": None} | changes
        model = self.keys
        if callable(function):
            model = model.replace(g=function)
        return model.replace(**changes)

    def _coupling_of_changed(self, other: Model) -> Coupling:
        """A model whose function g is no longer at hand keeps the table that was made of it."""
        has_coupling = other.g or other.alpha0 or other.beta0 or other.basis
        if has_coupling or not isinstance(self.physics.coupling, Tabulated):
            return coupling_of(other, self.physics.top)
        if other.scale != self.keys.scale:
            raise QvpsError(
                "model.scale: the run kept its function g at its own scales only. "
                "Give g again, beside scale."
            )
        return self.physics.coupling
