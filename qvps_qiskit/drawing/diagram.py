"""A circuit as a reader sees it: sections with headings, and conditions in words."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Qubit
from qiskit.circuit.classical import expr

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits.captions import Caption, Key, captions_of, read_label
from qvps_qiskit.drawing.sections import DrawnSection, Operation, choose_sections
from qvps_qiskit.model.species import boson_with

#: Takes the qubits and bits of a branch to those of the whole circuit.
_OuterBits = Mapping[Qubit | Clbit, Qubit | Clbit]


class Diagram:
    """The sections of a circuit, the names of its wires in their order, keys and notes."""

    def __init__(self, circuit: QuantumCircuit, show: range | str | None) -> None:
        self._circuit = circuit
        self._is_ours = "wires" in circuit.metadata
        # The step that each emission bit belongs to.
        self._steps: dict[Clbit, int] = {}
        keys: list[Key] = circuit.metadata.get("keys", [])
        self._folded_bits = {
            place: name
            for key in keys
            for place, name in zip(key["clbits"], key["bits"], strict=True)
        }
        self.wires = self._wires()
        self.notes = list(circuit.metadata.get("notes", ()))
        sections = [section for section in self._read() if section.operations]
        self.sections, left_out = choose_sections(sections, show)
        shown_lines = {section.line for section in self.sections}
        self.keys = [key for key in keys if not left_out or key["line"] in shown_lines]
        if left_out:
            self.notes.insert(0, left_out)
        if not self.sections:
            raise QvpsError(
                "The circuit is empty: this event has no fermion. Choose another event."
            )

    def bit(self, bit: Clbit) -> str:
        """Return the name of a classical bit."""
        if bit in self._steps:
            return f"e{self._steps[bit]}"
        where = self._circuit.find_bit(bit)
        if where.index in self._folded_bits:
            return self._folded_bits[where.index]
        register, index = where.registers[0] if where.registers else (None, where.index)
        name = register.name if register else "c"
        if self._is_ours and name.startswith("flavor"):
            return ""
        return f"e{index}" if name == "e" else f"{name}[{index}]"

    def _wires(self) -> dict[Qubit, str]:
        """Name the qubits. Partons come first, in the order of their k."""
        partons = self._circuit.metadata.get("wires", {})
        names: dict[Qubit, str] = {}
        ranks: dict[Qubit, float] = {}
        for place, qubit in enumerate(self._circuit.qubits):
            ranks[qubit] = math.inf
            registers = self._circuit.find_bit(qubit).registers
            if not registers:
                names[qubit] = f"q [{place}]"
                continue
            register, index = registers[0]
            name = "|e⟩" if register.name == "emit" else register.name
            if register.name in partons:
                k, parton = partons[register.name]
                ranks[qubit] = k
                name = f"k={k}: {parton}"
            names[qubit] = f"{name} [{index}]" if register.size > 1 else name
        return {qubit: names[qubit] for qubit in sorted(names, key=ranks.__getitem__)}

    def _read(self) -> Iterator[DrawnSection]:
        """Cut the circuit at its barriers."""
        captions = iter(captions_of(self._circuit))
        section = DrawnSection("prepare" if self._is_ours else "")
        items: list[CircuitInstruction] = []
        measurements = 0
        for item in self._circuit.data:
            if item.name == "barrier":
                yield self._filled(section, items)
                section = _empty_section(item.label or "", next(captions), measurements)
                items = []
            else:
                items.append(item)
                measurements += item.name == "measure"
        yield self._filled(section, items)

    def _filled(self, section: DrawnSection, items: list[CircuitInstruction]) -> DrawnSection:
        if section.step is not None:
            self._number_bits(items, section.step)
        section.operations = list(self._flattened(items, {}, ""))
        return section

    def _number_bits(self, items: list[CircuitInstruction], step: int) -> None:
        """The bits before a step's own are those of earlier steps, which may be absent."""
        for item in items:
            if item.name != "measure":
                continue
            registers = self._circuit.find_bit(item.clbits[0]).registers
            if registers:
                register, index = registers[0]
                self._steps |= {register[i]: step - index + i for i in range(index + 1)}
                return

    def _flattened(
        self, items: Iterable[CircuitInstruction], outer: _OuterBits, condition: str
    ) -> Iterator[Operation]:
        """Yield the operations with those inside their branches, each with its condition."""
        for item in items:
            qubits = [outer.get(qubit, qubit) for qubit in item.qubits]
            clbits = [outer.get(bit, bit) for bit in item.clbits]
            if item.name != "if_else":
                yield Operation(item.replace(qubits=qubits, clbits=clbits), condition)
                continue
            tests = [self._in_words(item.operation.condition, outer), "otherwise"]
            for block, words in zip(item.operation.blocks, tests, strict=False):
                inner = dict(zip([*block.qubits, *block.clbits], qubits + clbits, strict=True))
                both = f"{condition}, and {words}" if condition else words
                yield from self._flattened(block.data, inner, both)

    def _in_words(
        self, test: expr.Expr | tuple[Clbit | ClassicalRegister, int], outer: _OuterBits
    ) -> str:
        if isinstance(test, expr.Binary) and test.op is expr.Binary.Op.LOGIC_AND:
            return f"{self._in_words(test.left, outer)}, and {self._in_words(test.right, outer)}"
        if isinstance(test, tuple):
            tested, value = test
            bits = list(tested) if isinstance(tested, ClassicalRegister) else [tested]
            if len(bits) > 1:
                ones = [bit for place, bit in enumerate(bits) if (value >> place) & 1]
                return f"if only {self._clause(ones, 'and')}" if ones else "if nothing has emitted"
            negated = not value
        else:
            negated = isinstance(test, expr.Unary) and test.op is expr.Unary.Op.LOGIC_NOT
            alternatives = _alternatives(test.operand if negated else test)
            if alternatives is None:
                return "if a classical test holds"
            bits = alternatives
        clause = self._clause([outer.get(bit, bit) for bit in bits], "or")
        return f"unless {clause}" if negated else f"if {clause}"

    def _clause(self, bits: list[Clbit], conjunction: str) -> str:
        """Say that all of some bits are 1, or that any is, as the ``conjunction`` has it."""
        names = [self.bit(bit) or "a flavour bit" for bit in bits]
        if not all(re.fullmatch(r"e\d+", name) for name in names):
            return f" {conjunction} ".join(names) + " reads 1"
        steps = [int(name.removeprefix("e")) for name in names]
        first = steps[0]
        last = steps[-1]
        if len(steps) == 1:
            return f"step {first} emitted"
        if len(steps) > 3 and steps == list(range(first, last + 1)) and conjunction == "or":
            return f"one of steps {first}-{last} emitted"
        if len(steps) > 5:
            return f"one of {len(steps)} steps from {first} to {last} emitted"
        earlier = ", ".join(str(step) for step in steps[:-1])
        return f"step {earlier} {conjunction} {last} emitted"


def _empty_section(label: str, caption: Caption, measurements: int) -> DrawnSection:
    """Return the section that a barrier begins, after so many ``measurements``."""
    step = read_label(label)
    if step is None:
        title = label.replace(" ", ", ", 1) if caption.get("line") is not None else label
        return DrawnSection(title, line=caption.get("line"))
    # A veto process has no captions. It measures once in each step.
    number = caption.get("step", measurements)
    candidate = [f"z={step.z:.3f}"]
    if "q" in caption:
        candidate.append(f"q̃={caption['q']:.3g} GeV")
    return DrawnSection(
        f"step {number}, k={step.line}",
        step=caption.get("step"),
        emitted=bool(caption.get("emitted")),
        candidate=tuple(candidate),
        boson=boson_with(step.boson).name if step.boson else "",
    )


def _alternatives(test: expr.Expr) -> list[Clbit] | None:
    """Return the bits of a test that any of them is 1, or None if it is another."""
    if isinstance(test, expr.Var) and isinstance(test.var, Clbit):
        return [test.var]
    if isinstance(test, expr.Binary) and test.op is expr.Binary.Op.LOGIC_OR:
        left = _alternatives(test.left)
        right = _alternatives(test.right)
        return left + right if left and right else None
    return None
