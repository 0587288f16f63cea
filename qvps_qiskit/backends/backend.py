"""What a backend says of itself. Each is a subclass, with a row in `devices.catalog`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from qvps_qiskit.backends.ledger import Ledger
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.protocol import Executor, Usage
from qvps_qiskit.backends.steppers import Stepper
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.model.states import Group

if TYPE_CHECKING:
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2

#: The fingerprint of a backend object in a run folder from before fingerprints were kept.
UNKNOWN = "unknown"

#: What a run stays with once it has begun, by its key in run.json: device, account and instance.
Pins = Mapping[str, str | None]


class Backend:
    """Where plans run. Qiskit is imported when circuits are first needed.

    What only some can do is in `SteppingBackend`, `JobBackend` and `devices.device.Device`.

    Attributes:
        ran_on: How a result says what made it, with ``{device}`` for its name.
        runs_circuits: If not, it works on amplitudes, and can do without plans.
        noisy: Whether bits can be wrong.
        remote: Whether circuits leave from one process, in few and large rounds.
        billed: Whether a run costs the user something.
        given: The user's Qiskit backend object or sampler, if there is one.
        fingerprint: A hash of that object, unless the profile's name says all about it.
        pass_manager_fingerprint: A hash of the user's pass manager, if the run has one.
    """

    ran_on: str
    runs_circuits = True
    noisy = False
    remote = False
    billed = False
    given: "BackendV2 | BaseSamplerV2 | None" = None
    fingerprint: str | None = None
    pass_manager_fingerprint: str | None = None

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the profile alone, since a worker makes its own compiler and connection."""
        return type(self), (self.profile,)

    def use_pass_manager(self, manager: object) -> None:
        """Compile with the user's pass manager."""
        raise QvpsError(
            option("pass_manager") + f": the backend {self.profile.backend} compiles nothing. Give "
            "a device, a Qiskit backend object or a sampler."
        )

    def identity(self) -> dict[str, object]:
        """Return the settings that decide the events, by the names that users know."""
        return {"backend": self.profile.backend}

    def require_room(self, group: Group) -> None:
        """Refuse an initial state that is too big, or that leaves the model's flavours."""
        _ = group.sites  # Working them out makes both checks.

    def require_room_to_run(self, group: Group) -> None:
        """Refuse, before a run begins, an initial state that the backend can only price."""

    def plans_per_chunk(self, plans: float, steps: float) -> float:
        """Return how many first-round plans the backend likes to have at once.

        Args:
            plans: How many would suit the shower.
            steps: The number of steps of an event.
        """
        if self.remote:
            return 2 * plans  # Every chunk pays for its own rounds, so there should be few.
        if not self.runs_circuits:
            return plans
        return min(plans, max(100, 20_000 / steps))

    def executor(self, chunk: int) -> Executor:
        """Return what executes the plans of one chunk."""
        raise NotImplementedError

    def executor_for(self, chunk: int, usage: Usage) -> Executor:
        """Return the same for a way to use a device. A backend without noise needs none."""
        return self.executor(chunk)


class SteppingBackend(Backend):
    """A backend whose state the host can take between two steps."""

    @staticmethod
    def stepper(rng: np.random.Generator) -> Stepper:
        """Return what executes single fragments."""
        raise NotImplementedError


class JobBackend(Backend):
    """A backend whose rounds leave as jobs, which a run folder keeps.

    Attributes:
        ledger: The jobs of the run, from the time that `take_up` is called.
        wait: Whether the caller waits for results. If not, a round raises `NotReadyError`.
        replaying: Whether the folder is only read, so that no job may be sent.
    """

    remote = True
    ledger: Ledger
    wait = True
    replaying = False

    def take_up(self, ledger: Ledger, pins: Pins) -> None:
        """Keep jobs in the ``ledger`` of a run, and stay with that run's ``pins``."""
        self.ledger = ledger
