"""The user's own pass manager, in the place of our choice of qubits and passes."""

import copy
import re
from collections.abc import Iterator
from functools import cached_property

import dill
from qiskit import QuantumCircuit
from qiskit.passmanager import BasePassManager, PropertySet, Task
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import SabreLayout, SabreSwap, VF2Layout, VF2PostLayout

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.devices.fingerprint import passes_fingerprint

# What Qiskit says when it is asked to schedule a branch.
_CANNOT_SCHEDULE = re.compile(r"scheduling_method|duration of if_else", re.IGNORECASE)
_RANDOM_PASSES = (SabreLayout, SabreSwap, VF2Layout, VF2PostLayout)


class OwnPasses:
    """A copy of a pass manager, since passes keep notes as they run.

    Attributes:
        fingerprint: A hash of its passes and their settings.
    """

    def __init__(self, manager: object) -> None:
        if not isinstance(manager, PassManager):
            raise QvpsError(option("pass_manager") + ": expected a Qiskit PassManager.")
        self.fingerprint = passes_fingerprint(manager)
        self._manager = _copy_without_notes(manager)

    def __getstate__(self) -> bytes:
        """Qiskit's preset pass managers hold local functions, which pickle alone cannot send."""
        return bytes(dill.dumps({"fingerprint": self.fingerprint, "_manager": self._manager}))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(dill.loads(state))

    @cached_property
    def _working_copy(self) -> PassManager:
        """The one that runs. Its notes cannot be sent to a worker."""
        return _copy_without_notes(self._manager)

    @property
    def seeded(self) -> bool:
        """Whether all of Qiskit's passes that draw random numbers have a seed."""
        parts = _parts(self._manager, set())
        return all(part.seed is not None for part in parts if isinstance(part, _RANDOM_PASSES))

    def run(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the circuit on the device's qubits."""
        try:
            return self._working_copy.run(circuit)
        except Exception as error:
            if circuit.has_control_flow_op() and _CANNOT_SCHEDULE.search(str(error)):
                raise QvpsError(
                    option("pass_manager") + ": Qiskit's schedulers cannot time a dynamic circuit, "
                    "so neither scheduling_method nor its PadDynamicalDecoupling can serve. Use "
                    + option("fold", True)
                    + ', or stretches as in the recipe "Decoupling in dynamic circuits".'
                ) from error
            raise QvpsError(
                option("pass_manager")
                + f": it could not compile a circuit ({type(error).__name__}: {error})."
            ) from error


def _parts(item: object, seen: set[int]) -> Iterator[object]:
    """Yield a pass manager, its passes, and all that they hold directly."""
    if id(item) in seen:
        return
    seen.add(id(item))
    yield item
    if isinstance(item, Task | BasePassManager):
        held = list(vars(item).values())
    else:
        held = list(item) if isinstance(item, list | tuple) else []
    for part in held:
        yield from _parts(part, seen)


def _copy_without_notes(manager: PassManager) -> PassManager:
    """Leave out what earlier runs have noted. A schedule, for one, cannot be copied."""
    notes = [part for part in _parts(manager, set()) if isinstance(part, PropertySet)]
    try:
        return copy.deepcopy(manager, {id(part): PropertySet() for part in notes})
    except Exception as error:
        raise QvpsError(
            option("pass_manager") + f": it cannot be copied ({type(error).__name__}: {error}). "
            "Give a new one, whose passes hold only their settings."
        ) from error
