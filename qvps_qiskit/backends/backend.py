"""What a backend says of itself. Each is a subclass, with a row in `devices.catalog`."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

from qvps_qiskit.backends.assignment import Assignment
from qvps_qiskit.backends.estimate import Estimate
from qvps_qiskit.backends.ledger import Ledger
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.protocol import Executor, Round
from qvps_qiskit.backends.steppers import StepperMaker
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Batch
from qvps_qiskit.schedules.schedule import Schedule

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Pins(NamedTuple):
    """What a run stays with once it has begun."""

    device: str | None = None
    account: str | None = None
    instance: str | None = None


class Connection(NamedTuple):
    """What a backend has turned out to be.

    Attributes:
        ran_on: How a result says what made it.
        pins: What a run on it must stay with.
        qubits: The most that a circuit may have, if a device sets a limit.
        dynamic: Whether it runs circuits with an ``if``.
    """

    ran_on: str
    pins: Pins = Pins()
    qubits: int | None = None
    dynamic: bool = True


class Meter(Protocol):
    """Prices the rounds that its ``backend`` is given, in the place of a device."""

    first_round: Round | None

    @property
    def backend(self) -> "Backend":
        """What a sample of the run is made on."""

    def estimate(self, sample: int, chunk: int, events: int) -> Estimate:
        """Scale the cost of the ``sample`` events up to ``events``, in chunks of ``chunk``."""

    def sample_jobs(self) -> dict[str, bytes]:
        """Return the first jobs of the sample, as the contents of files by their names."""


#: Gives the compiled circuit of a plan, from the rounds of its chunk, its batch and its row.
CircuitFinder = Callable[[list[Round], Batch, int], "QuantumCircuit"]


@dataclass(frozen=True, eq=False)
class Backend:
    """Where plans run. Qiskit is imported when circuits are first needed.

    Every backend answers every question here, so no caller asks for its class. The answers of this
    class are those of a simulator.

    Attributes:
        profile: The user's settings.
        given: The user's Qiskit backend object or sampler, if there is one.
        fingerprint: A hash of that object, unless the profile's name says all about it.
        passes: The user's pass manager, if it is at hand.
        pass_manager_fingerprint: A hash of that, if the run has one.
        pins: Those of a run that has begun.
        ran_on: How a result says what made it, with ``{device}`` for its name.
        runs_circuits: If not, it works on amplitudes, and can do without plans.
        noisy: Whether bits can be wrong.
        remote: Whether its rounds leave as jobs, from one process, and are kept in a run folder.
        billed: Whether a run costs the user something.
        tiled: Whether folded clusters can lie side by side on it.
    """

    profile: Profile
    given: Any = None
    fingerprint: str | None = None
    passes: Any = None
    pass_manager_fingerprint: str | None = None
    pins: Pins = field(default_factory=Pins)

    ran_on: ClassVar[str]
    runs_circuits: ClassVar[bool] = True
    noisy: ClassVar[bool] = False
    remote: ClassVar[bool] = False
    billed: ClassVar[bool] = False
    tiled: ClassVar[bool] = False

    def __getstate__(self) -> dict[str, object]:
        """A worker makes its own compiler."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def with_pass_manager(self, manager: object) -> Self:
        """Return the same backend, compiling with the user's pass manager."""
        raise QvpsError(
            option("pass_manager") + f": the backend {self.profile.backend} compiles nothing. Give "
            "a device, a Qiskit backend object or a sampler."
        )

    def pinned(self, pins: Pins) -> Self:
        """Return the same backend for a run that has begun, or refuse to leave its device."""
        return self

    def connect(self, *, branches: bool) -> Connection:
        """Reach the device. Refuse one that cannot run circuits with ``branches``, if asked to."""
        return Connection(self.ran_on.format(device=self.profile.backend))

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

    def executor(self, assignment: Assignment) -> Executor:
        """Return what executes the plans of one chunk."""
        raise NotImplementedError

    def stepper(self) -> StepperMaker | None:
        """Return what executes single fragments, if the host can take the state between two."""
        return None

    def meter(self, schedule: Schedule) -> Meter | None:
        """Return what prices a run, or None if it has no price."""
        return None

    def second_opinion(self, work: Round) -> str | None:
        """Return what the provider says of a round's first job without running it, if it can."""
        return None

    def circuit_finder(self, assignment: Assignment) -> CircuitFinder:
        """Return what finds the compiled circuits of a chunk, or refuse if there are none."""
        raise QvpsError(
            f"The backend {self.profile.backend} compiles nothing, so the event has no compiled "
            "circuits. Its circuit() gives the gates."
        )

    def refresh_jobs(self, ledger: Ledger) -> None:
        """Bring the states and the bills of jobs up to date in memory, without saving them."""

    def cancel_jobs(self, ledger: Ledger, *, save: bool) -> int:
        """Cancel the jobs that have not ended, give up those that are lost, and count both."""
        return 0

    def settle(self, ledger: Ledger, *, wait: bool) -> None:
        """Find out what the jobs have cost."""
