"""Devices that take jobs: IBM's, and the user's own Qiskit backends and samplers."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, Self

from qvps_qiskit.backends.assignment import Assignment
from qvps_qiskit.backends.backend import CircuitFinder, Connection, Pins
from qvps_qiskit.backends.ledger import Ledger
from qvps_qiskit.backends.protocol import Executor, Round
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.progress import activity
from qvps_qiskit.devices.device import Device

# What needs Qiskit is imported where it is used, so that a classical run never loads it.
if TYPE_CHECKING:
    from qiskit.providers import BackendV2

    from qvps_qiskit.devices.ibm.client import IbmService
    from qvps_qiskit.devices.jobs.service import Service
    from qvps_qiskit.devices.objects.local_service import JobStarter
    from qvps_qiskit.devices.objects.samplers import OwnSampler


class RemoteDevice(Device):
    """A device that takes jobs: by itself any Qiskit backend, through its ``run`` method.

    It is a `JobDevice` of `devices.jobs.rounds`, which describes the attributes.
    """

    ran_on = "the Qiskit backend {device}"
    remote = True
    native = False
    even_sweeps: ClassVar[bool] = False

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

    def connect(self, *, branches: bool) -> Connection:
        connection = super().connect(branches=branches)
        name = self.hardware_name()
        return connection._replace(ran_on=self.ran_on.format(device=name), pins=Pins(name))

    def circuit_finder(self, assignment: Assignment) -> CircuitFinder:
        from qvps_qiskit.devices.jobs.sent_circuits import as_sent

        assert assignment.jobs is not None
        return partial(as_sent, assignment.jobs.ledger, assignment.chunk)

    def refresh_jobs(self, ledger: Ledger) -> None:
        from qvps_qiskit.devices.jobs import bills, tracking

        for record in ledger.jobs:
            if record.in_flight:
                tracking.refresh(self.service, record)
        if ledger.has_pending_bills:
            bills.book_bills(self.service, ledger)

    def cancel_jobs(self, ledger: Ledger, *, save: bool) -> int:
        from qvps_qiskit.devices.jobs import tracking

        count = 0
        for record in ledger.jobs:
            if not record.in_flight:
                continue
            if tracking.cancel(self.service, ledger, record):
                count += 1
            if save:
                ledger.save()
        return count

    def settle(self, ledger: Ledger, *, wait: bool) -> None:
        if ledger.has_pending_bills:
            from qvps_qiskit.devices.jobs.bills import await_bills

            with activity("Waiting for the jobs' bills"):
                await_bills(self.service, ledger, self.profile.poll_seconds, wait=wait)

    def _plain_executor(self, assignment: Assignment) -> Executor:
        from qvps_qiskit.devices.jobs.executor import JobExecutor
        from qvps_qiskit.devices.jobs.rounds import RoundJobs

        return JobExecutor(assignment, partial(RoundJobs, self))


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

    @cached_property
    def service(self) -> "IbmService":
        from qvps_qiskit.devices.ibm.client import IbmService

        return IbmService(self.profile, self.given, self.pins)

    @property
    def highest_cap(self) -> int | None:
        return self.service.highest_cap

    def hardware(self) -> "BackendV2":
        # Jobs can be collected and cancelled without the sampler, but not made.
        if self.fingerprint and self.given is None:
            raise QvpsError("This run uses a sampler's options. Pass it again, from Python.")
        return super().hardware()

    def connect(self, *, branches: bool) -> Connection:
        if branches:
            self.service.require_options_for_branches()
        device = self.service.connect(branches=branches)
        connection = super().connect(branches=branches)._replace(pins=self.service.pins())
        if not device.is_mock:
            return connection
        return connection._replace(
            ran_on=f"the mock device {device.name} (random bits, which mean nothing)"
        )

    def second_opinion(self, work: Round) -> str | None:
        from qvps_qiskit.devices.ibm.dry_run import dry_run

        return dry_run(self.service, work, self.compiler, self.profile)

    def pinned(self, pins: Pins) -> Self:
        wanted = self.profile.device
        device = str(pins.device)
        if wanted and device.lower() not in (wanted, f"ibm_{wanted}"):
            raise QvpsError(
                f"This run began on {device}. Choose another "
                + option("output")
                + " for another device."
            )
        return replace(self, pins=pins)

    def identity(self) -> dict[str, object]:
        return {"backend": "ibm"}
