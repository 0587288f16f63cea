"""The user's own pass manager, in the place of our choice of qubits and passes."""

import copy

import dill
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.devices.fingerprint import passes_fingerprint


class OwnPasses:
    """A copy of a pass manager, since passes keep notes as they run.

    Attributes:
        fingerprint: A hash of its passes and their settings.
    """

    def __init__(self, manager: object) -> None:
        if not isinstance(manager, PassManager):
            raise QvpsError(option("pass_manager") + ": expected a Qiskit PassManager.")
        self.fingerprint = passes_fingerprint(manager)
        self._manager = copy.deepcopy(manager)

    def __getstate__(self) -> bytes:
        """Qiskit's preset pass managers hold local functions, which pickle alone cannot send."""
        return bytes(dill.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(dill.loads(state))

    def run(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the circuit on the device's qubits."""
        try:
            return self._manager.run(circuit)
        except Exception as error:
            raise QvpsError(
                option("pass_manager")
                + f": it could not compile a circuit ({type(error).__name__}: {error})."
            ) from error
