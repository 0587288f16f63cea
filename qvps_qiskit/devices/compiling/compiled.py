"""A compiled circuit, and what tells one template from another."""

from collections.abc import Hashable
from dataclasses import dataclass

from qiskit import QuantumCircuit

from qvps_qiskit.circuits.form import Form
from qvps_qiskit.model.states import Group


@dataclass(frozen=True, eq=False)
class Compiled:
    """A checked circuit on physical qubits, with what one shot of it costs.

    ``layout`` has the physical qubit on which each logical one starts, if they were chosen.
    """

    circuit: QuantumCircuit
    two_qubit_gates: int
    seconds: float
    layout: tuple[int, ...] = ()


def cache_key(form: Form) -> Hashable:
    """Return something that is equal for plans that have the same template."""
    plans = form.plans
    state = plans.state
    preparation = (state.anti, state.fingerprint) if isinstance(state, Group) else None
    gauge_basis = None if plans.gauge_basis is None else plans.gauge_basis.tobytes()
    return preparation, gauge_basis, form.shape()
