"""Backends that circuits are compiled for: a fake device, IBM's, or the user's own."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

from qvps_qiskit.backends.backend import Backend, JobBackend, Pins
from qvps_qiskit.backends.ledger import Ledger
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.protocol import Executor, Round, Usage
from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import Message, option
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.schedule import Schedule

# What needs Qiskit is imported where it is used, so that a classical run never loads it.
if TYPE_CHECKING:
    from qiskit.providers import BackendV2

    from qvps_qiskit.devices.compiling.compiler import Compiler
    from qvps_qiskit.devices.compiling.own_passes import OwnPasses
    from qvps_qiskit.devices.compiling.runtime_options import RuntimeOptions
    from qvps_qiskit.devices.ibm.client import IbmService
    from qvps_qiskit.devices.jobs.sent_circuits import RoundLog
    from qvps_qiskit.devices.jobs.service import Service
    from qvps_qiskit.devices.objects.local_service import JobStarter
    from qvps_qiskit.devices.objects.samplers import OwnSampler
    from qvps_qiskit.devices.price import PriceMeter


class Device(Backend):
    """A backend that circuits are compiled for, and that has a price.

    Attributes:
        native: Whether stretches and IBM's own mid-circuit measurement may be used.
        tiled: Whether folded clusters can lie side by side on it.
    """

    noisy = True
    native = True
    tiled = False
    #: While an event's compiled circuits are looked for, it notes the rounds as they are sent.
    round_log: "RoundLog | None" = None
    _passes: "OwnPasses | None" = None

    def hardware(self) -> "BackendV2":
        """Return the Qiskit backend to compile for."""
        raise NotImplementedError

    def hardware_name(self) -> str:
        """Return what the user calls the `hardware`."""
        return str(self.hardware().name)

    def use_pass_manager(self, manager: object) -> None:
        from qvps_qiskit.devices.compiling.own_passes import OwnPasses

        self._passes = OwnPasses(manager)
        self.pass_manager_fingerprint = self._passes.fingerprint

    def connect(self, *, branches: bool) -> dict[str, str | None]:
        """Refuse a device that cannot serve. Return what a run must stay with, by its key."""
        target = self.compiler.calibration.target
        if branches and "if_else" not in target:
            raise QvpsError(
                f"{self.hardware_name()} has no if_else, so it cannot run dynamic "
                "circuits. Use " + option("fold", True) + ", or another device, such as kingston."
            )
        return {}

    def require_room(self, group: Group) -> None:
        # A device holds any state, but working this out checks the flavours of one that is small.
        _ = group.tractable

    def meter(self, schedule: Schedule) -> "PriceMeter":
        """Return a backend that takes this one's place for a sample of a run, and prices it."""
        from qvps_qiskit.devices.price import PriceMeter

        pins = self.connect(branches=not schedule.folded)
        name = pins.get("device") or self.profile.backend
        return PriceMeter(self.profile, name, self.compiler, schedule)

    def second_opinion(self, work: Round) -> str | None:
        """Return what the provider says of a round's first job without running it, if it can."""
        return None

    def executor_for(self, chunk: int, usage: Usage) -> Executor:
        from qvps_qiskit.devices.noise.usage import wrapped

        executor = self.executor(chunk)
        if self.round_log is not None:
            executor = self.round_log.watches(executor)
        if usage.plain:
            return executor
        return wrapped(executor, usage, lambda: self.compiler, self.profile.job_fill)

    @cached_property
    def compiler(self) -> "Compiler":
        """The compiler for `hardware`."""
        from qvps_qiskit.devices.compiling.compiler import Compiler

        if self.pass_manager_fingerprint and self._passes is None:
            raise QvpsError("This run uses its own pass manager. Pass it again, from Python.")
        return Compiler(
            self.hardware(),
            self.profile.feedforward_seconds,
            native=self.native,
            passes=self._passes,
            options=self._runtime_options(),
            tile_gap=self.profile.tile_gap,
        )

    def _runtime_options(self) -> "RuntimeOptions | None":
        from qiskit.primitives import BaseSamplerV2

        if not isinstance(self.given, BaseSamplerV2):
            return None
        from qvps_qiskit.devices.compiling.runtime_options import RuntimeOptions

        return RuntimeOptions.of(self.given)


class FakeDevice(Device):
    """Aer with the noise of a calibration snapshot."""

    ran_on = "Aer with the noise model of {device} (a simulator)"
    tiled = True

    def __reduce__(self) -> tuple[object, ...]:
        """Workers need the user's objects too."""
        names = ("given", "fingerprint", "_passes", "pass_manager_fingerprint")
        return type(self), (self.profile,), {name: getattr(self, name) for name in names}

    def hardware(self) -> "BackendV2":
        from qvps_qiskit.devices.noise.snapshots import fake_device

        return fake_device(self.profile.device)

    def identity(self) -> dict[str, object]:
        keys = {"feedforward_seconds", "tile_gap"}
        return super().identity() | self.profile.model_dump(include=keys)

    def require_room(self, group: Group) -> None:
        # A state that fits a rehearsal is small, so its amplitudes can choose the grid's steps.
        if group.qubits + len(group.anti) <= limits.STATEVECTOR_QUBITS:
            _ = group.sites
        super().require_room(group)

    def require_room_to_run(self, group: Group) -> None:
        cure = "The state may be too entangled for any simulator; "
        if group.tractable:
            cure = "Use " + option("backend", "aer:mps") + ", which has none; "
        limits.require_within(
            group.qubits,
            limits.STATEVECTOR_QUBITS,
            "The number of qubits to simulate with noise",
            cure + Message("estimate()", "--dry-run") + " still prices the device.",
        )

    def executor(self, chunk: int) -> Executor:
        from qvps_qiskit.devices.noise.rehearsal import NoisyExecutor
        from qvps_qiskit.devices.noise.snapshots import unequal_readout

        return NoisyExecutor(self.compiler, chunk=chunk, unequal=unequal_readout(self.hardware()))


class EditedFakeDevice(FakeDevice):
    """The user's own fake device, whose target is not that of any snapshot."""

    ran_on = "Aer with the noise model of an edited {device} (a simulator)"

    def hardware(self) -> "BackendV2":
        if self.given is None:
            raise QvpsError("This run uses an edited fake device. Pass it again, from Python.")
        return self.given


class RemoteDevice(Device, JobBackend):
    """A device that takes jobs: by itself any Qiskit backend, through its ``run`` method.

    It is a `JobDevice` of `devices.jobs.rounds`, which describes the attributes.
    """

    ran_on = "the Qiskit backend {device}"
    native = False
    even_sweeps = False

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        self._agreed = False
        self._ask: Callable[[], None] | None = None
        self._report: Callable[[str], None] | None = None

    @cached_property
    def service(self) -> "Service":
        """What runs the jobs."""
        from qvps_qiskit.devices.objects.local_service import LocalService

        return LocalService(self._starter())

    def _starter(self) -> "JobStarter":
        from qvps_qiskit.devices.objects.backend_jobs import BackendStarter

        return BackendStarter(self.given)

    @property
    def highest_cap(self) -> int | None:
        """The QPU seconds that the user allows a single job, apart from the budget."""
        return None

    def hardware(self) -> "BackendV2":
        return self.service.device

    def connect(self, *, branches: bool) -> dict[str, str | None]:
        return super().connect(branches=branches) | {"device": self.hardware_name()}

    def supervise(self, *, ask: Callable[[], None], report: Callable[[str], None]) -> None:
        """Say how the user follows the jobs.

        Args:
            ask: Called before the first billed job is sent. It raises unless the user agrees.
            report: Shows a line of news about the jobs.
        """
        self._ask = ask
        self._report = report

    def record_consent(self) -> None:
        """Note that the user has agreed to pay, and need not be asked."""
        self._agreed = True

    def require_consent(self) -> None:
        """Ask the user, once, before jobs that are billed."""
        if self.billed and not self._agreed and self._ask is not None:
            self._ask()
            self.record_consent()

    def report(self, news: str) -> None:
        """Show what is going on."""
        if self._report is not None:
            self._report(news)

    def refresh_jobs(self) -> None:
        """Bring the ledger's states and bills up to date in memory, without saving it."""
        from qvps_qiskit.devices.jobs import bills, tracking

        for record in self.ledger.jobs:
            if record.in_flight:
                tracking.refresh(self.service, record)
        if self.ledger.has_pending_bills:
            bills.book_bills(self.service, self.ledger)

    def cancel_jobs(self, *, save: bool) -> int:
        """Cancel the jobs that have not ended, give up those that are lost, and count both."""
        from qvps_qiskit.devices.jobs import tracking

        count = 0
        for record in self.ledger.jobs:
            if not record.in_flight:
                continue
            if tracking.cancel(self.service, self.ledger, record):
                count += 1
            if save:
                self.ledger.save()
        return count

    def settle(self, *, wait: bool) -> None:
        """Find out what the run's jobs have cost."""
        if self.ledger.has_pending_bills:
            from qvps_qiskit.devices.jobs.bills import await_bills

            await_bills(self.service, self.ledger, self.profile.poll_seconds, wait=wait)

    def executor(self, chunk: int) -> Executor:
        from qvps_qiskit.devices.jobs.executor import JobExecutor
        from qvps_qiskit.devices.jobs.rounds import RoundJobs

        return JobExecutor(self, chunk, partial(RoundJobs, self))


class SamplerDevice(RemoteDevice):
    """Any `BaseSamplerV2` that does not reach IBM Quantum."""

    ran_on = "the Qiskit sampler {device}"

    @cached_property
    def _sampler(self) -> "OwnSampler":
        from qvps_qiskit.devices.objects.samplers import own_sampler

        if self.given is None:
            raise QvpsError("This run uses a Qiskit sampler. Pass it again, from Python.")
        return own_sampler(self.given)

    def _starter(self) -> "JobStarter":
        from qvps_qiskit.devices.objects.sampler_jobs import SamplerStarter

        return SamplerStarter(self._sampler)

    def hardware_name(self) -> str:
        return self._sampler.name


class IbmDevice(RemoteDevice):
    """IBM Quantum, through the Runtime client."""

    ran_on = "the Runtime service's device {device}"
    tiled = True
    billed = True
    even_sweeps = True
    native = True

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        self._pins: Pins = {}
        self._branches = True

    @cached_property
    def service(self) -> "IbmService":
        from qvps_qiskit.devices.ibm.client import IbmService

        return IbmService(self.profile, self.given, self._pins, branches=self._branches)

    @property
    def highest_cap(self) -> int | None:
        return self.service.highest_cap

    def hardware(self) -> "BackendV2":
        # Jobs can be collected and cancelled without the sampler, but not made.
        if self.fingerprint and self.given is None:
            raise QvpsError("This run uses a sampler's options. Pass it again, from Python.")
        return super().hardware()

    def connect(self, *, branches: bool) -> dict[str, str | None]:
        self._branches = branches
        if branches:
            self.service.require_options_for_branches()
        if self.service.device.is_mock:
            self.ran_on = "the mock device {device} (random bits, which mean nothing)"
        return super().connect(branches=branches) | self.service.account_and_instance()

    def second_opinion(self, work: Round) -> str | None:
        from qvps_qiskit.devices.ibm.dry_run import dry_run

        return dry_run(self.service, work, self.compiler, self.profile)

    def take_up(self, ledger: Ledger, pins: Pins) -> None:
        super().take_up(ledger, pins)
        self._pins = pins
        wanted = self.profile.device
        device = str(pins["device"])
        if wanted and device.lower() not in (wanted, f"ibm_{wanted}"):
            raise QvpsError(
                f"This run began on {device}. Choose another "
                + option("output")
                + " for another device."
            )

    def identity(self) -> dict[str, object]:
        return {"backend": "ibm"}
