"""Backends that circuits are compiled for, and the fake devices among them."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, Self

from qvps_qiskit.backends.assignment import Assignment
from qvps_qiskit.backends.backend import Backend, CircuitFinder, Connection, Meter
from qvps_qiskit.backends.protocol import Executor
from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import Message, option
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.schedule import Schedule

# What needs Qiskit is imported where it is used, so that a classical run never loads it.
if TYPE_CHECKING:
    from qiskit.providers import BackendV2

    from qvps_qiskit.devices.compiling.compiler import Compiler
    from qvps_qiskit.devices.compiling.runtime_options import RuntimeOptions


class Device(Backend):
    """A backend that circuits are compiled for, and that has a price.

    Attributes:
        native: Whether stretches and IBM's own mid-circuit measurement may be used.
    """

    noisy = True
    native: ClassVar[bool] = True

    def hardware(self) -> "BackendV2":
        """Return the Qiskit backend to compile for."""
        raise NotImplementedError

    def hardware_name(self) -> str:
        """Return what the user calls the `hardware`."""
        return str(self.hardware().name)

    def with_pass_manager(self, manager: object) -> Self:
        from qvps_qiskit.devices.compiling.own_passes import OwnPasses

        passes = OwnPasses(manager)
        return replace(self, passes=passes, pass_manager_fingerprint=passes.fingerprint)

    def connect(self, *, branches: bool) -> Connection:
        target = self.compiler.calibration.target
        dynamic = "if_else" in target
        if branches and not dynamic:
            raise QvpsError(
                f"{self.hardware_name()} has no if_else, so it cannot run dynamic "
                "circuits. Use " + option("fold", True) + ", or another device, such as kingston."
            )
        connection = super().connect(branches=branches)
        return connection._replace(qubits=target.num_qubits, dynamic=dynamic)

    def require_room(self, group: Group) -> None:
        # A device holds any state, but working this out checks the flavours of one that is small.
        _ = group.tractable

    def meter(self, schedule: Schedule) -> Meter:
        from qvps_qiskit.devices.price import PriceMeter

        pins = self.connect(branches=not schedule.folded).pins
        name = pins.device or self.profile.backend
        return PriceMeter(self.profile, name, self.compiler, schedule)

    def executor(self, assignment: Assignment) -> Executor:
        from qvps_qiskit.devices.jobs.sent_circuits import LoggingExecutor
        from qvps_qiskit.devices.noise.usage import wrapped

        executor = self._plain_executor(assignment)
        if assignment.log is not None:
            executor = LoggingExecutor(executor, assignment.log)
        if assignment.usage.plain:
            return executor
        return wrapped(executor, assignment.usage, lambda: self.compiler, self.profile.job_fill)

    def _plain_executor(self, assignment: Assignment) -> Executor:
        """Return what runs rounds just as it gets them."""
        raise NotImplementedError

    @cached_property
    def compiler(self) -> "Compiler":
        """The compiler for `hardware`."""
        from qvps_qiskit.devices.compiling.compiler import Compiler

        if self.pass_manager_fingerprint and self.passes is None:
            raise QvpsError("This run uses its own pass manager. Pass it again, from Python.")
        return Compiler(
            self.hardware(),
            self.profile.feedforward_seconds,
            native=self.native,
            passes=self.passes,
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

    def hardware(self) -> "BackendV2":
        from qvps_qiskit.devices.noise.snapshots import fake_device

        return fake_device(self.profile.device)

    def connect(self, *, branches: bool) -> Connection:
        qubits = min(self.hardware().num_qubits, limits.STATEVECTOR_QUBITS)
        return super().connect(branches=branches)._replace(qubits=qubits)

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

    def circuit_finder(self, assignment: Assignment) -> CircuitFinder:
        """A rehearsal keeps no circuits, so they are compiled again."""
        from qvps_qiskit.devices.jobs.sent_circuits import compiled_again

        if not self.compiler.repeatable:
            raise QvpsError(
                "This rehearsal's compiled circuits cannot be recovered, since its "
                + option("pass_manager")
                + " has no seed. Give it a seed_transpiler, and run again."
            )
        return partial(compiled_again, self.compiler)

    def _plain_executor(self, assignment: Assignment) -> Executor:
        from qvps_qiskit.devices.noise.rehearsal import NoisyExecutor
        from qvps_qiskit.devices.noise.snapshots import unequal_readout

        unequal = unequal_readout(self.hardware())
        return NoisyExecutor(self.compiler, chunk=assignment.chunk, unequal=unequal)


class EditedFakeDevice(FakeDevice):
    """The user's own fake device, whose target is not that of any snapshot."""

    ran_on = "Aer with the noise model of an edited {device} (a simulator)"

    def hardware(self) -> "BackendV2":
        if self.given is None:
            raise QvpsError("This run uses an edited fake device. Pass it again, from Python.")
        return self.given
