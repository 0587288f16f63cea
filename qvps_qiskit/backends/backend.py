"""What a backend says of itself. Each is a subclass, with a row in `devices.catalog`."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from qvps_qiskit.backends.estimate import Estimate
from qvps_qiskit.backends.ledger import Ledger
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.protocol import Executor, Round, Usage
from qvps_qiskit.backends.steppers import Stepper
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.schedule import Schedule

if TYPE_CHECKING:
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2

#: The fingerprint of a backend object in a run folder from before fingerprints were kept.
UNKNOWN = "unknown"

#: What a run stays with once it has begun, by its key in run.json: device, account and instance.
Pins = Mapping[str, str | None]


class Backend:
    """Where plans run. Qiskit is imported when circuits are first needed.

    The methods about jobs do nothing on a backend that runs plans at once, on this machine.

    Attributes:
        ran_on: How a result says what made it, with ``{device}`` for its name.
        runs_circuits: If not, it works on amplitudes, and can do without plans.
        pauses: Whether the host can take the state between two steps, through `stepper`.
        noisy: Whether bits can be wrong.
        remote: Whether circuits leave as jobs from one process, which a run folder keeps.
        tiled: Whether folded clusters can lie side by side on it.
        priced: Whether a run can be priced, through `meter`.
        billed: Whether jobs cost the user something.
        given: The user's Qiskit backend object or sampler, if there is one.
        fingerprint: A hash of that object, unless the profile's name says all about it.
        pass_manager_fingerprint: A hash of the user's pass manager, if the run has one.
        ledger: The jobs of the run, from the time that `take_up` is called.
    """

    ran_on: str
    runs_circuits = True
    pauses = False
    noisy = False
    remote = False
    tiled = False
    priced = False
    billed = False
    ledger: Ledger
    given: "BackendV2 | BaseSamplerV2 | None" = None
    fingerprint: str | None = None
    pass_manager_fingerprint: str | None = None

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the profile alone, since a worker makes its own compiler and connection."""
        return type(self), (self.profile,)

    def connect(self, *, branches: bool) -> dict[str, str | None]:
        """Refuse a device that cannot serve. Return what a run must stay with, by its key."""
        return {}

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

    @staticmethod
    def stepper(rng: np.random.Generator) -> Stepper:
        """Return what executes single fragments."""
        raise NotImplementedError

    def meter(self, schedule: Schedule) -> "Meter":
        """Return a backend that takes this one's place for a sample of a run, and prices it."""
        raise NotImplementedError

    def second_opinion(self, work: Round) -> str | None:
        """Return what the provider says of a round's first job without running it, if it can."""
        return None

    def take_up(self, ledger: Ledger, pins: Pins) -> None:
        """Keep jobs in the ``ledger`` of a run, and stay with what `connect` gave that run."""
        self.ledger = ledger

    def supervise(
        self, *, ask: Callable[[], None], report: Callable[[str], None], wait: bool
    ) -> None:
        """Say how the user follows the jobs.

        Args:
            ask: Called before the first billed job is sent. It raises unless the user agrees.
            report: Shows a line of news about the jobs.
            wait: Whether to wait for results. If not, a round raises `NotReadyError`.
        """

    def record_consent(self) -> None:
        """Note that the user has agreed to pay, and need not be asked."""

    def forbid_jobs(self) -> None:
        """From now on, only replay the rounds that the run folder holds."""

    def refresh_jobs(self) -> None:
        """Bring the ledger's states and bills up to date in memory, without saving it."""

    def cancel_jobs(self, *, save: bool) -> int:
        """Cancel the jobs that have not ended, give up those that are lost, and count both."""
        return 0

    def settle(self, *, wait: bool) -> None:
        """Find out what the run's jobs have cost."""


class Meter(Backend):
    """A backend that counts what its rounds would cost on a device."""

    first_round: Round | None = None

    def estimate(self, sample: int, chunk: int, events: int) -> Estimate:
        """Scale the cost of the ``sample`` events up to ``events``, in chunks of ``chunk``."""
        raise NotImplementedError

    def sample_jobs(self) -> dict[str, bytes]:
        """Return the first jobs of the sample, as the contents of files by their names."""
        raise NotImplementedError
