"""Circuit files as exporters write them, against the state that Qiskit computes directly."""

from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Statevector
from support.common import DATA, setup_of

import qvps_qiskit as qv
from qvps_qiskit.circuits.qasm import parse_qasm

V2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{0}];\ncreg c[{0}];\n'
V3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[{0}] q;\nbit[{0}] c;\n'


def state_of(text, qubits=2):
    Path("in.qasm").write_text(text)
    card = setup_of({"initial": {"partons": ["chi"] * qubits, "circuit": "in.qasm"}})
    return Statevector(QuantumCircuit.from_qasm_str(card.qasm))


def shipped(name):
    return (DATA / "inputs" / f"{name}.qasm").read_text()


@pytest.mark.parametrize("header", [V2, V3, "qubit[{0}] q;"], ids=["2", "3", "bare"])
def test_every_standard_gate_may_be_used_without_a_definition(header):
    rng = np.random.default_rng(0)
    circuit = QuantumCircuit(4)
    text = header.format(4)
    for name, gate in get_standard_gate_name_mapping().items():
        if isinstance(gate, Gate) and gate.num_qubits:
            angles = rng.random(len(gate.params)).tolist()
            wires = rng.permutation(4)[: gate.num_qubits].tolist()
            circuit.append(gate.base_class(*angles), wires)
            arguments = f"({', '.join(map(str, angles))})" if angles else ""
            text += f"{name}{arguments} {', '.join(f'q[{wire}]' for wire in wires)};\n"
    assert len(circuit.data) > 40
    assert state_of(text, 4).equiv(Statevector(circuit))


def test_cirqs_sxdg_and_pennylanes_phase():
    own = "gate sxdg a { s a; h a; s a; }\nqubit[2]"
    assert state_of(shipped("cirq3")).equiv(state_of(shipped("cirq3").replace("qubit[2]", own)))
    text = shipped("pennylane-nomeasure")
    assert state_of(text).equiv(QuantumCircuit.from_qasm_str(text.partition("gphase")[0]))


def test_a_phase_counts_only_where_it_is_controlled():
    body = "gphase(1) q[0]; h q[0]; gphase(2); gate g a { gphase(pi); } ctrl @ g q[0], q[1];"
    assert state_of(V3.format(2) + body).equiv(Statevector.from_label("0-"))


@pytest.mark.parametrize(
    "text",
    [
        shipped("qiskit2-measure-all"),
        V2.format(2) + "reset q; h q[0]; measure q[0] -> c[0]; x q[1]; measure q -> c; barrier q;",
        V3.format(2) + "h q[0]; cx q[0], q[1]; barrier q; c = measure q;",
    ],
)
def test_final_measurements_are_dropped_with_a_note(text):
    with pytest.warns(qv.QvpsWarning, match="final measurements of 2 qubits") as caught:
        state = state_of(text)
    assert len(caught) == 1
    assert state == state_of(";".join(s for s in text.split(";") if "measure" not in s))


DOUBLING = "gate g0 a { h a; }\n" + "".join(
    f"gate g{n + 1} a {{ g{n} a; g{n} a; }}\n" for n in range(40)
)
DEEP = "gate g0 a { h a; }" + "".join(f"gate g{n + 1} a {{ g{n} a; }}" for n in range(3000))
BAD = [
    (V2.format(2) + "measure q[1] -> c[1]; cx q[0], q[1];", "measure of qubit 1 in mid-circuit"),
    (V2.format(2) + "measure q[1] -> c[1]; if (c == 1) x q[0];", "only gates"),
    (V3.format(2) + "h q[0]; reset q[0];", "it has reset"),
    (shipped("qiskit2-prepare"), r"complex numbers.*initial\.state"),
    (V2.format(2) + DOUBLING + "g40 q[0];", "limit of 200000"),
    (V3.format(2) + DOUBLING, "limit of 200000"),
    (V2.format(1000) + DOUBLING.partition("gate g10")[0] + "g9 q;", "limit of 200000"),
    (V2.format(2) + DEEP, "limit of 50"),
    (V2.format(2) + "/* a\nb */ nonsense q[0];", "6,.*nonsense"),
]


@pytest.mark.parametrize(("text", "message"), BAD, ids=[message for _, message in BAD])
def test_what_prepares_no_state_or_is_too_big_is_refused(text, message):
    with pytest.raises(qv.QvpsError, match=message):
        state_of(text)


def test_a_syntax_error_names_its_line():
    with pytest.raises(qv.QvpsError, match=r"not valid OpenQASM.*: line 3:"):
        parse_qasm("OPENQASM 3;\nqubit q;\nU(0, 0, 0 q;\n", "bad.qasm")


@pytest.mark.parametrize("preamble", [V2, V3])
def test_a_gate_takes_its_arguments_in_the_order_of_its_definition(preamble):
    inner = "gate turns(theta, phi) a, b { ry(theta) a; ry(phi) b; }\n"
    outer = "gate outer(z, y, x) a, b { turns(z, y) a, b; rx(x) a; }\n"
    state = state_of(preamble.format(2) + inner + outer + "outer(1.0, 2.0, 0.5) q[0], q[1];")
    expected = QuantumCircuit(2)
    expected.ry(1.0, 0)
    expected.ry(2.0, 1)
    expected.rx(0.5, 0)
    assert state.equiv(Statevector(expected))


@pytest.mark.parametrize("angle", ["1/2", "3/4*pi", "-(1+2)/4"])
def test_a_quotient_that_version_3_would_round_down_is_refused(angle):
    with pytest.raises(qv.QvpsError, match=r"line 5: .*write 1\.0/2"):
        state_of(V3.format(2) + f"ry({angle}) q[0];")
    assert state_of(V3.format(2) + "ry(3*pi/4) q[0];").probabilities()[1] > 0.85
