"""What a schedule says of itself. Each is a subclass, with a row in `shower.catalog`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from qvps_qiskit.base.errors import warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.plans import Plans


class EventSize(NamedTuple):
    """An event's initial partons, a bound on its splittings, and the bias that a grid gives it."""

    partons: int
    splittings: float
    bias: Callable[[Any], float]


@dataclass(frozen=True)
class Schedule:
    """A rule for drawing candidates. By itself it has no steps, and so no step ``error``.

    The plans of a ``folded`` one are thinned to short circuits, which have no ``if``.
    """

    name: ClassVar[str] = "exact"
    stepped: ClassVar[bool] = False
    folded: ClassVar[bool] = False
    physics: Physics
    steps: int | None = None
    error: float | None = None

    @staticmethod
    def obstacle(physics: Physics) -> str | None:
        """Say why it cannot serve a model, or return None if it can."""
        return None

    @classmethod
    def choose(cls, physics: Physics, steps: int | None, event: EventSize) -> Self:
        """Return the schedule with the user's ``steps``, or else with enough."""
        if steps is not None:
            warn(option("steps") + f" has no effect: the {cls.name} schedule has no grid.")
        return cls(physics)

    def plan(self, cluster: Cluster, rng: np.random.Generator) -> Plans:
        """Return one plan for each row of the cluster."""
        raise NotImplementedError
