"""IBM's rules for dynamic circuits, which neither the transpiler nor the client enforces.

The limits are those of IBM's guides "Execute dynamic circuits" and "Job limits".
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, CircuitInstruction, IfElseOp
from qiskit.circuit.classical import expr
from qiskit.transpiler import Target

from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.base.errors import QvpsError

OPERAND_BITS = 32
JOB_EXECUTIONS = 10_000_000
JOB_LONGEST_SECONDS = 3 * 3600
#: A job holds about 2400 broadcasts of 1 bit, or 300 of 60 bits. The line through those two
#: points charges each broadcast its bits plus an overhead, against this budget.
JOB_BROADCAST = 20_200
BROADCAST_OVERHEAD = 7.4
#: The control system holds so many low-level instructions for each qubit, summed over a job.
JOB_INSTRUCTIONS = 26_800_000
#: The gates of a job, on all qubits together. IBM's guide does not settle whether these limits
#: hold for a circuit or for a job, so we take the stricter reading.
JOB_TWO_QUBIT_GATES = 5_000_000
JOB_RZ_GATES = 30_000_000
JOB_SX_GATES = 20_000_000

# What operations count towards that. Any other counts as `sx` on one qubit, and as `cz` on two.
_INSTRUCTIONS = {"rz": 1, "delay": 1, "measure": 10, "reset": 17, "barrier": 0, "if_else": 0}
_ONE_QUBIT_INSTRUCTIONS = 2
_TWO_QUBIT_INSTRUCTIONS = 5
_START_INSTRUCTIONS = 50
_ARITHMETIC = {"ADD", "SUB", "MUL", "DIV"}


class Visit(NamedTuple):
    """An instruction, its qubits in the outermost circuit, and whether it is inside a branch."""

    instruction: CircuitInstruction
    qubits: tuple[int, ...]
    nested: bool


def walk(circuit: QuantumCircuit, wires: Sequence[int] | None = None) -> Iterator[Visit]:
    """Yield every instruction, inside branches too. A branch is given its qubits as ``wires``."""
    for instruction in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        if wires is not None:
            qubits = tuple(wires[qubit] for qubit in qubits)
        yield Visit(instruction, qubits, nested=wires is not None)
        if instruction.is_control_flow():
            for block in instruction.operation.blocks:
                yield from walk(block, qubits)


def operations(circuit: QuantumCircuit) -> Iterator[Visit]:
    """Yield what acts on qubits, inside branches too: all but the branches and the barriers."""
    for visit in walk(circuit):
        if visit.instruction.name not in ("if_else", "barrier"):
            yield visit


def _operand_widths(branch: IfElseOp) -> list[int]:
    condition = branch.condition
    if isinstance(condition, tuple):
        operands = {condition[0]}
    else:
        operands = {variable.var for variable in expr.iter_vars(condition)}
    return [item.size if isinstance(item, ClassicalRegister) else 1 for item in operands]


def _has_arithmetic(node: object) -> bool:
    if isinstance(node, expr.Binary):
        return node.op.name in _ARITHMETIC or any(map(_has_arithmetic, (node.left, node.right)))
    return isinstance(node, expr.Unary | expr.Cast) and _has_arithmetic(node.operand)


def broadcast_cost(circuit: QuantumCircuit) -> float:
    """Return the circuit's share of `JOB_BROADCAST`, counting every ``if`` as new data."""
    return sum(
        sum(_operand_widths(instruction.operation)) + BROADCAST_OVERHEAD
        for instruction in circuit.data
        if instruction.name == "if_else"
    )


def instruction_cost(circuit: QuantumCircuit) -> int:
    """Return the circuit's share of `JOB_INSTRUCTIONS` on its busiest qubit, with all branches."""
    counts: Counter[int] = Counter()
    for instruction, qubits, _ in walk(circuit):
        usual = _ONE_QUBIT_INSTRUCTIONS if len(qubits) == 1 else _TWO_QUBIT_INSTRUCTIONS
        cost = _INSTRUCTIONS.get(instruction.name.removesuffix("_2"), usual)
        for qubit in qubits:
            counts[qubit] += cost
    return _START_INSTRUCTIONS + max(counts.values(), default=0)


def size_limits() -> dict[str, int]:
    """Return the limits on a job's size by what they count, in the order of `size_of`."""
    return {
        "number of instructions on one qubit": JOB_INSTRUCTIONS,
        "number of two-qubit gates": JOB_TWO_QUBIT_GATES,
        "number of rz gates": JOB_RZ_GATES,
        "number of sx gates": JOB_SX_GATES,
    }


def size_of(circuit: QuantumCircuit) -> IntArray:
    """Return what the circuit counts towards each of the `size_limits`, with all branches."""
    visits = list(operations(circuit))
    names = Counter(visit.instruction.name for visit in visits)
    two_qubit_gates = sum(len(visit.qubits) == 2 for visit in visits)
    return np.array([instruction_cost(circuit), two_qubit_gates, names["rz"], names["sx"]])


def violations(circuit: QuantumCircuit, target: Target | None = None) -> Iterator[str]:
    """Yield each way in which the circuit breaks IBM's rules or does not fit ``target``."""
    for instruction, qubits, nested in walk(circuit):
        name = instruction.name
        if name in CONTROL_FLOW_OP_NAMES and name != "if_else":
            yield f"it uses {name}, and only if/else is allowed"
        if nested and (name in CONTROL_FLOW_OP_NAMES or name.startswith(("measure", "reset"))):
            yield f"it has {name} inside a branch"
        if name == "if_else":
            if max(_operand_widths(instruction.operation), default=0) > OPERAND_BITS:
                yield f"it tests a register of more than {OPERAND_BITS} bits"
            if _has_arithmetic(instruction.operation.condition):
                yield "it has arithmetic in a condition"
        if target is not None and name != "barrier":
            on = None if instruction.is_control_flow() else qubits
            if not target.instruction_supported(name, on):
                yield f"the device has no {name} on qubits {list(qubits)}"


def require_legal(circuit: QuantumCircuit, target: Target) -> None:
    """Refuse a circuit that the device would not run."""
    for reason in violations(circuit, target):
        raise QvpsError(f"A compiled circuit cannot run on this device: {reason}.")
