"""Other models, to which the events of a run can be reweighted."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import known_keys
from qvps_qiskit.cards.card import Model
from qvps_qiskit.cards.physics import coupling_of, physics_of
from qvps_qiskit.model.coupling import Coupling, Tabulated
from qvps_qiskit.model.multiplicity import expected_splittings
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.theory.likelihood import Likelihood

_FIXED = {
    "lambda_d": "Λ",
    "fermion_mass": "a mass",
    "boson_mass": "a mass",
    "massive": "whether masses enter the rates",
}


def _require_unchanged(same: Any, key: str, what: str = "the number of flavours") -> None:
    if not same:
        raise QvpsError(
            f"model.{key}: a variation cannot change {what}. Other events would become possible, "
            "which no weight can supply, so that model needs a run of its own."
        )


@dataclass(frozen=True, eq=False)
class ResolvedModel:
    """The ``keys`` of a [model], without any function, and its physics."""

    keys: Model
    physics: Physics

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of events under it."""
        return Likelihood(self.physics)

    def varied(self, other: Model | Mapping[str, Any], function: Any = None) -> "ResolvedModel":
        """Return another model for the same events: a whole one, or this with some keys replaced.

        ``function`` is this model's own ``g``, where that is a function and still at hand.
        """
        own, physics = self.keys, self.physics
        coupling: Coupling | None = None
        if not isinstance(other, Model):
            changes = known_keys(Model, other)
            if isinstance(alpha0 := changes.get("alpha0"), Sized) and not isinstance(alpha0, str):
                _require_unchanged(len(alpha0) == physics.flavors, "alpha0")
            if callable(changes.get("g")):
                changes = {"power": None} | changes
            other = (own.replace(g=function) if callable(function) else own).replace(**changes)
            coupled = other.g or other.alpha0 or other.beta0 or other.basis
            if isinstance(physics.coupling, Tabulated) and not coupled:
                if other.scale != own.scale:
                    raise QvpsError(
                        "model.scale: the run kept its function g at its own scales only. "
                        "Give g again, beside scale."
                    )
                coupling = physics.coupling
        coupling = coupling or coupling_of(other, physics.top)
        _require_unchanged(coupling.flavors == physics.flavors, "g" if other.g else "alpha0")
        for key, what in _FIXED.items():
            ours, theirs = (np.ravel(getattr(model, key)) for model in (own, other))
            _require_unchanged(
                theirs.size in (1, physics.flavors) and all(ours == theirs), key, what
            )
        expected_splittings(varied := physics_of(other, coupling, physics.top), 1)
        return ResolvedModel(other.replace(g=None) if callable(other.g) else other, varied)
