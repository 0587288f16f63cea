"""What a backend says of itself. Each is a subclass, with a row in `devices.catalog`."""

from typing import Any

import numpy as np

from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.protocol import Executor
from qvps_qiskit.backends.steppers import Stepper
from qvps_qiskit.model.states import Group

#: The fingerprint of a backend object in a run folder from before fingerprints were kept.
UNKNOWN = "unknown"


class Backend:
    """Where plans run. Qiskit is imported when circuits are first needed.

    Attributes:
        ran_on: How a result says what made it, with ``{device}`` for its name.
        runs_circuits: If not, it works on amplitudes, and can do without plans.
        pauses: Whether the host can take the state between two steps, through `stepper`.
        noisy: Whether bits can be wrong.
        remote: Whether circuits leave as jobs from one process, which a run folder keeps.
        billed: Whether jobs cost the user something.
        given: The user's Qiskit backend object, if there is one.
        fingerprint: A hash of that object, unless the profile's name says all about it.
    """

    ran_on: str
    runs_circuits = True
    pauses = noisy = remote = billed = False
    given: Any = None
    fingerprint: str | None = None

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.profile,)

    def connect(self, *, branches: bool) -> dict[str, str | None]:
        """Refuse a device that cannot serve. Return what a run must stay with, by its key."""
        return {}

    def settle(self, *, wait: bool) -> None:
        """Find out what the run's jobs have cost."""

    def identity(self) -> dict[str, object]:
        """Return the settings that decide the events, by the names that users know."""
        return {"backend": self.profile.backend}

    def require_room(self, group: Group) -> None:
        """Refuse an initial state that is too big, or that leaves the model's flavours."""
        _ = group.sites

    def plans_per_chunk(self, plans: float, steps: float) -> float:
        """Return how many first-round ``plans`` it likes at once, given the steps of an event."""
        return min(plans, max(100, 20_000 / steps)) if self.runs_circuits else plans

    def executor(self, chunk: int) -> Executor:
        """Return what executes the plans of one chunk."""
        raise NotImplementedError

    @staticmethod
    def stepper(rng: np.random.Generator) -> Stepper:
        """Return what executes single fragments."""
        raise NotImplementedError
