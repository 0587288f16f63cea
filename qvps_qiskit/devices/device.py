"""Backends that circuits are compiled for: a fake device, IBM's, or the user's own."""

from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.protocol import Executor
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.devices.ledger import Ledger
from qvps_qiskit.model.states import Group

if TYPE_CHECKING:
    from qvps_qiskit.devices.compiler import Compiler
    from qvps_qiskit.devices.ibm import IbmService
    from qvps_qiskit.devices.service import Service


class Device(Backend):
    """A backend that has a price. ``native`` allows IBM's own mid-circuit measurement."""

    noisy = native = True

    def hardware(self) -> Any:
        """Return the Qiskit backend to compile for."""
        raise NotImplementedError

    def connect(self, *, branches: bool) -> dict[str, str | None]:
        if branches and "if_else" not in self.compiler.calibration.target:
            raise QvpsError(
                f"{self.hardware().name} has no if_else, so it cannot run dynamic "
                "circuits. Use " + option("fold", True) + ", or another device, such as kingston."
            )
        _ = self.compiler
        return {}

    @cached_property
    def compiler(self) -> "Compiler":
        """The compiler for `hardware`."""
        from qvps_qiskit.devices.compiler import Compiler

        return Compiler(self.hardware(), self.profile.feedforward_seconds, native=self.native)


class FakeDevice(Device):
    """Aer with the noise of a calibration snapshot."""

    ran_on = "Aer with the noise model of {device} (a simulator)"

    def hardware(self) -> Any:
        from qvps_qiskit.devices.rehearsal import fake_device

        return fake_device(self.profile.device)

    def identity(self) -> dict[str, object]:
        return super().identity() | {"feedforward_seconds": self.profile.feedforward_seconds}

    def executor(self, chunk: int) -> Executor:
        from qvps_qiskit.devices.rehearsal import NoisyExecutor

        return NoisyExecutor(self.compiler)


class EditedFakeDevice(FakeDevice):
    """The user's own fake device, whose target is not that of any snapshot."""

    ran_on = "Aer with the noise model of an edited {device} (a simulator)"

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers need the object too."""
        return type(self), (self.profile,), {"given": self.given, "fingerprint": self.fingerprint}

    def hardware(self) -> Any:
        if self.given is None:
            raise QvpsError("This run uses an edited fake device. Pass it again, from Python.")
        return self.given


class RemoteDevice(Device):
    """A device that takes jobs: by itself any Qiskit backend, through its ``run`` method.

    Attributes:
        consent: Called before each job is sent; it raises unless the user agrees.
        agreed: Whether the user has agreed already.
        report: Shows what is going on.
        replaying: Whether the folder is only read, so that no job may be sent.
        wait: Whether to wait for results, or to raise `NotReadyError`.
    """

    ran_on = "the Qiskit backend {device}"
    remote, native, wait = True, False, True
    replaying = agreed = False
    _pins: Mapping[str, Any] = MappingProxyType({})
    consent: Callable[[], None] = staticmethod(lambda: None)
    report: Callable[[str], None] = staticmethod(lambda _: None)

    @cached_property
    def service(self) -> "Service":
        """What runs the jobs."""
        from qvps_qiskit.devices.service import BackendService

        return BackendService(self.given)

    def take_up(self, ledger: Ledger, pins: Mapping[str, Any]) -> None:
        """Keep the jobs in the ``ledger`` of a run, and stay with what `connect` gave it."""
        self.ledger, self._pins = ledger, pins

    def hardware(self) -> Any:
        return self.service.device

    def connect(self, *, branches: bool) -> dict[str, str | None]:
        return super().connect(branches=branches) | {"device": self.service.device.name}

    def settle(self, *, wait: bool) -> None:
        if any(job.pending for job in self.ledger.jobs):
            from qvps_qiskit.devices.charges import await_charges

            await_charges(self, wait=wait)

    def require_room(self, group: Group) -> None:
        _ = group.tractable

    def plans_per_chunk(self, plans: float, steps: float) -> float:
        """Every chunk pays for its own rounds, so there are few."""
        return 2 * plans

    def executor(self, chunk: int) -> Executor:
        from qvps_qiskit.devices.remote import JobExecutor

        return JobExecutor(self, chunk)


class IbmDevice(RemoteDevice):
    """IBM Quantum, through the Runtime client."""

    ran_on = "the Runtime service's device {device}"
    billed = native = True
    _branches = True

    @cached_property
    def service(self) -> "IbmService":
        from qvps_qiskit.devices.ibm import IbmService

        return IbmService(self.profile, self.given, self._pins, branches=self._branches)

    def connect(self, *, branches: bool) -> dict[str, str | None]:
        self._branches = branches
        return super().connect(branches=branches) | self.service.whose()

    def take_up(self, ledger: Ledger, pins: Mapping[str, Any]) -> None:
        super().take_up(ledger, pins)
        wanted, device = self.profile.device, pins["device"]
        if wanted and device.lower() not in (wanted, f"ibm_{wanted}"):
            raise QvpsError(
                f"This run began on {device}. Choose another "
                + option("output")
                + " for another device."
            )

    def identity(self) -> dict[str, object]:
        return {"backend": "ibm"}
