"""Read OpenQASM 2 and 3 as exporters write it, which is a little beyond the standards."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.model.states import qubits_per_fermion

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|$)", re.DOTALL)
_DEFINITION = re.compile(r"\bgate\s++(\w++)[^{};]*+(?:\{([^{}]*+)\})?")
_PHASE = re.compile(r"(?<=[;{}])(\s*+)gphase\b[^;]*+;")
_STDGATES = re.compile(
    r"p|x|y|z|h|s|sdg|t|tdg|sx|r[xyz]|c[xyzph]|cr[xyz]|swap|ccx|cswap|cu|id|u[123]"
)
# About how many gates each control makes of one.
_CONTROL_COST = 10


def parse_qasm(text: str, name: str) -> QuantumCircuit:
    """Return the circuit in the text of the file ``name``."""
    where = f"initial.circuit: {name}"
    code = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    if not code.strip():
        raise QvpsError(f"{where} is empty.")
    if re.search(r"(?<![\w.])[\d.]++(?:[eE][-+]?\d++)?j\b", code):
        raise QvpsError(
            f"{where} has complex numbers, which OpenQASM does not allow. Qiskit writes them for "
            "prepare_state. Give those amplitudes as initial.state instead, whose first fermion "
            "is the most significant, where Qiskit's first qubit is the least."
        )
    widest = max(map(float, re.findall(r"\[\s*(\d+)", code)), default=0)
    most = limits.PARTONS * qubits_per_fermion(limits.FLAVORS)
    limits.require_within(widest, most, f"{where}: a register's size", "")
    missing = _undefined_gates(code, widest, where)
    try:
        if re.match(r"\s*OPENQASM\s+2", code):
            return _version_2(code, missing)
        return _version_3(code, missing)
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or "a syntax error"
        raise QvpsError(
            f"{where} is not valid OpenQASM, or uses more of it than we read: {cause}."
        ) from None


class _GateCall(NamedTuple):
    """A statement: its first word, by what its modifiers multiply its size, and its operands."""

    name: str
    factor: float
    operands: str


def _calls(code: str) -> Iterator[_GateCall]:
    for statement in re.split(r"[;{}]", code):
        *modifiers, call = statement.split("@")
        name = re.match(r"\s*(\w+)", call)
        if name is None or "=" in call:
            continue
        _, _, operands = call[name.end() :].rpartition(")")
        factor = 1.0
        for modifier in modifiers:
            if "ctrl" in modifier:
                factor *= _CONTROL_COST * max(operands.count(","), 1) / len(modifiers)
            elif "pow" in modifier:
                factor *= 4.0 ** min(operands.count(","), 100)  # It goes through a matrix.
        yield _GateCall(name[1], max(factor, 1), operands)


def _undefined_gates(code: str, widest: float, where: str) -> dict[str, Gate]:
    """Return the standard gates that are used and not defined, unless the circuit is too big.

    Definitions that call each other grow exponentially, so they are counted before any is built.
    """
    sizes: dict[str, float] = {}
    depths: dict[str, int] = {}
    used: set[str] = set()
    what = f"{where}: the number of gates, with its definitions written out,"
    for name, body in _DEFINITION.findall(code):
        calls = list(_calls(body))
        used.update(call.name for call in calls)
        sizes[name] = 1 + sum(call.factor * sizes.get(call.name, 1) for call in calls)
        depths[name] = 1 + max((depths.get(call.name, 0) for call in calls), default=0)
        limits.require_within(sizes[name], limits.CIRCUIT_GATES, what, "")
        limits.require_within(depths[name], limits.GATE_NESTING, f"{where}: the depth of gates", "")
    total = 0.0
    for call, factor, operands in _calls(_DEFINITION.sub("", code)):
        used.add(call)
        # A whole register as an operand repeats the gate for each of its qubits.
        repeats = widest if operands.count("[") <= operands.count(",") and call != "barrier" else 1
        total += factor * sizes.get(call, 1) * repeats
    limits.require_within(max(total, sum(sizes.values()) / 2), limits.CIRCUIT_GATES, what, "")
    known = get_standard_gate_name_mapping().items()
    return {n: gate for n, gate in known if n in used - set(sizes) and isinstance(gate, Gate)}


def _version_2(code: str, missing: dict[str, Gate]) -> QuantumCircuit:
    if "gphase" not in dict(_DEFINITION.findall(code)):
        code = _PHASE.sub(r"\1", code)
    known = {item.name: item for item in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    for name, gate in missing.items():
        shape = (len(gate.params), gate.num_qubits)
        known[name] = qasm2.CustomInstruction(name, *shape, gate.base_class, builtin=True)
    return qasm2.loads(code, include_path=(), custom_instructions=known.values())


def _version_3(code: str, missing: dict[str, Gate]) -> QuantumCircuit:
    included = "stdgates.inc" in code
    definitions = "".join(
        _definition(name, gate, "cx" if included else "ctrl @ U(pi, 0, pi)")
        for name, gate in missing.items()
        if not (included and _STDGATES.fullmatch(name))
    )
    code = _without_global_phase(code)
    # The definitions share a line with the preamble, so that errors keep their line numbers.
    preamble = re.match(r"(?:\s*+(?:OPENQASM|include)\b[^;]*+;)*+", code)
    start = preamble.end() if preamble else 0
    # The parser takes long to import, and most cards have no use for it.
    from qvps_qiskit.circuits.qasm3 import load_qasm3

    return load_qasm3(code[:start] + definitions + code[start:])


def _without_global_phase(code: str) -> str:
    """Drop each gphase outside definitions. One inside shows if its gate is controlled."""

    def replacement(found: re.Match[str]) -> str:
        gate_name, _, leading_space = found.groups()
        return found[0] if gate_name else leading_space

    # The pattern of a phase looks for the end of an earlier statement.
    return re.sub(f"{_DEFINITION.pattern}|{_PHASE.pattern}", replacement, f";{code}")[1:]


def _definition(name: str, gate: Gate, cx: str) -> str:
    """Return a standard gate in OpenQASM 3's own U and gphase."""
    angles = [Parameter(f"angle{index}") for index in range(len(gate.params))]
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate.base_class(*angles), circuit.qubits)
    circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    body = f"gphase({circuit.global_phase});"
    for item in circuit.data:
        call = cx if item.name == "cx" else f"U({', '.join(map(str, item.params))})"
        body += f" {call} {', '.join(f'wire{circuit.find_bit(q).index}' for q in item.qubits)};"
    wires = ", ".join(f"wire{index}" for index in range(gate.num_qubits))
    return f" gate {name}({', '.join(map(str, angles))}) {wires} {{ {body} }}"
