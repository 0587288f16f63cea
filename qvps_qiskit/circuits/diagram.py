"""A circuit as a reader sees it: sections with headings, and conditions in words."""

import re
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Qubit
from qiskit.circuit.classical import expr

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import in_both_forms, option
from qvps_qiskit.base.text import quoted
from qvps_qiskit.circuits.captions import captions_of

_WHOLE_STEPS, _FIRST_STEPS, _EMITTING_STEPS = 12, 4, 12
_PREPARING_GATES = 16


@dataclass
class Section:
    """Operations between two barriers, each with the words of its condition, if it has one.

    One without operations stands for what is left out, which its ``title`` says.
    """

    title: str = ""
    operations: list[tuple[CircuitInstruction, str]] = field(default_factory=list)
    step: int | None = None
    emitted: bool = False
    line: int | None = None

    @property
    def number(self) -> int | None:
        """What it is chosen by: its step, or the k of a folded line."""
        return self.line if self.step is None else self.step

    @property
    def qubits(self) -> set[Qubit]:
        """The qubits that it acts on."""
        return {qubit for item, _ in self.operations for qubit in item.qubits}


class Diagram:
    """The sections of a circuit, the names of its wires in their order, and notes."""

    def __init__(self, circuit: QuantumCircuit, show: range | str | None) -> None:
        self._circuit, self._steps = circuit, dict[Clbit, int]()
        self.wires, self.notes = self._wires(), list(circuit.metadata.get("notes", ()))
        self.sections = self._chosen([s for s in self._read() if s.operations], show)
        if not self.sections:
            raise QvpsError(
                "The circuit is empty: this event has no fermion. Choose another event."
            )

    def bit(self, bit: Clbit) -> str:
        """Return the name of a classical bit."""
        if bit in self._steps:
            return f"e{self._steps[bit]}"
        where = self._circuit.find_bit(bit)
        register, index = where.registers[0] if where.registers else (None, where.index)
        name = register.name if register else "c"
        if self._circuit.metadata.get("captions"):
            return ""
        return f"e{index}" if name == "e" else f"{name}[{index}]"

    def _wires(self) -> dict[Qubit, str]:
        partons, found = self._circuit.metadata.get("wires", {}), []
        for place, qubit in enumerate(self._circuit.qubits):
            registers = self._circuit.find_bit(qubit).registers
            name, index, size = (
                (registers[0][0].name, registers[0][1], registers[0][0].size)
                if registers
                else ("q", place, 2)
            )
            k, parton = partons.get(name, (len(self._circuit.qubits) * 1000, name))
            text = "|e⟩" if name == "emit" else f"k={k}: {parton}" if name in partons else name
            found.append((k, place, qubit, text + f" [{index}]" * (size > 1)))
        return {qubit: text for *_, qubit, text in sorted(found, key=lambda item: item[:2])}

    def _read(self) -> Iterator[Section]:
        circuit, captions = self._circuit, iter(captions_of(self._circuit))
        section = Section("prepare" if circuit.metadata.get("captions") else "")
        items: list[CircuitInstruction] = []
        for item in (*circuit.data, None):
            if item is not None and item.name != "barrier":
                items.append(item)
                continue
            if section.step is not None:
                self._number_bits(items, section.step)
            section.operations = list(self._flattened(items, {}, ""))
            yield section
            if item is not None:
                caption, title, items = next(captions), item.label or "", []
                if (step := caption.get("step")) is not None:
                    title = f"step {step}: {title} q̃={caption['q']:.3g} GeV"
                section = Section(
                    title, [], step, bool(caption.get("emitted")), caption.get("line")
                )

    def _number_bits(self, items: list[CircuitInstruction], step: int) -> None:
        """The bits before a step's own are those of earlier steps, which may be absent."""
        for item in items:
            if item.name == "measure" and (at := self._circuit.find_bit(item.clbits[0]).registers):
                register, index = at[0]
                self._steps |= {register[i]: step - index + i for i in range(index + 1)}
                return

    def _flattened(
        self, items: Iterable[CircuitInstruction], outer: Mapping[Any, Any], condition: str
    ) -> Iterator[tuple[CircuitInstruction, str]]:
        for item in items:
            qubits, clbits = (
                [outer.get(b, b) for b in bits] for bits in (item.qubits, item.clbits)
            )
            if item.name != "if_else":
                yield item.replace(qubits=qubits, clbits=clbits), condition
                continue
            tests = self._words(item.operation.condition, outer), "otherwise"
            for block, words in zip(item.operation.blocks, tests, strict=False):
                inner = dict(zip([*block.qubits, *block.clbits], qubits + clbits, strict=True))
                both = f"{condition}, and {words}" if condition else words
                yield from self._flattened(block.data, inner, both)

    def _words(self, test: Any, outer: Mapping[Any, Any]) -> str:
        if isinstance(test, tuple):
            bits = list(test[0]) if isinstance(test[0], ClassicalRegister) else [test[0]]
            if len(bits) > 1:
                ones = [bit for place, bit in enumerate(bits) if test[1] >> place & 1]
                return f"if only {self._did(ones, 'and')}" if ones else "if nothing has emitted"
            return f"{'if' if test[1] else 'unless'} {self._did([outer.get(bits[0], bits[0])], '')}"
        negated = isinstance(test, expr.Unary) and test.op is expr.Unary.Op.LOGIC_NOT
        if (tested := _alternatives(test.operand if negated else test)) is None:
            return "if a classical test holds"
        return (
            f"{'unless' if negated else 'if'} {self._did([outer.get(b, b) for b in tested], 'or')}"
        )

    def _did(self, bits: list[Clbit], joint: str) -> str:
        names = [self.bit(bit) or "a flavour bit" for bit in bits]
        if not all(re.fullmatch(r"e\d+", name) for name in names):
            return f"{f' {joint} '.join(names)} reads 1"
        steps = [int(name[1:]) for name in names]
        if len(steps) > 3 and steps == list(range(steps[0], steps[-1] + 1)) and joint == "or":
            return f"one of steps {steps[0]}-{steps[-1]} emitted"
        if len(steps) > 5:
            return f"one of {len(steps)} steps from {steps[0]} to {steps[-1]} emitted"
        listed = ", ".join(map(str, steps[:-1])) + f" {joint} " * (len(steps) > 1) + str(steps[-1])
        return f"step {listed} emitted"

    def _chosen(self, sections: list[Section], show: range | str | None) -> list[Section]:
        numbers = sorted({s.number for s in sections if s.number is not None})
        unit = "line" if any(s.line is not None for s in sections) else "step"
        emitting = [s.step for s in sections if s.step is not None and s.emitted]
        wanted: Container[int | None] | None
        if show is None and len(numbers) > _WHOLE_STEPS:
            wanted = {*numbers[:_FIRST_STEPS], *emitting[:_EMITTING_STEPS]}
        elif (wanted := _range(show, numbers)) is None:
            return sections
        used = {qubit for s in sections if s.number in wanted for qubit in s.qubits}
        # What prepares or reads partons that are not shown goes unremarked.
        sections = [s for s in sections if s.number is not None or s.qubits & used]
        result: list[Section] = []
        for shown, group in groupby(sections, lambda s: s.number is None or s.number in wanted):
            run = list(group)
            result += map(_shortened, run) if shown else [_left_out(run, unit)]
        count = f"{sum(n in wanted for n in numbers)} of {len(numbers)} {unit}s are shown"
        if show is None and len(emitting) > _EMITTING_STEPS:
            count += f", with {_EMITTING_STEPS} of the {len(emitting)} that emitted"
        elif show is None and unit == "step":
            count += ", with all that emitted" if emitting else ", and none emitted"
        some = f"{numbers[0]}-{numbers[:10][-1]}"
        self.notes.insert(
            0,
            f"{count}. For others use {in_both_forms(option('show', some))}, or "
            f"{option('show', 'all').command_line}.",
        )
        return result


def _shortened(section: Section) -> Section:
    if section.number is None and (gates := len(section.operations)) > _PREPARING_GATES:
        return Section(f"{section.title}: {gates} gates\nare left out")
    return section


def _left_out(gap: list[Section], unit: str) -> Section:
    first, last, emitted = gap[0].number, gap[-1].number, sum(s.emitted for s in gap)
    which = f"{unit} {first}" if first == last else f"{unit}s {first}-{last}"
    return Section(f"{which}\nleft out" + f"\n({emitted} emitted)" * bool(emitted))


def _range(show: range | str | None, steps: list[int]) -> range | None:
    """Return the steps that the user chose, or None for all."""
    if show is None or (isinstance(show, str) and show.strip().lower() == "all"):
        return None
    if not isinstance(show, range):
        if not (
            found := re.fullmatch(r"\s*(\d{1,9})\s*(?:(?:[-:]|\.\.)\s*(\d{1,9})\s*)?", str(show))
        ):
            raise QvpsError(
                option("show") + f": expected steps such as 10-20, or all, not {quoted(show)}."
            )
        show = range(int(found[1]), int(found[2] or found[1]) + 1)
    if not any(step in show for step in steps):
        has = f"the numbers {steps[0]} to {steps[-1]}" if steps else "no numbered steps"
        raise QvpsError(option("show") + f": the circuit has {has}.")
    return show


def _alternatives(test: expr.Expr) -> list[Clbit] | None:
    """Return the bits of a test that any of them is 1, or None if it is another."""
    if isinstance(test, expr.Var) and isinstance(test.var, Clbit):
        return [test.var]
    if isinstance(test, expr.Binary) and test.op is expr.Binary.Op.LOGIC_OR:
        left, right = _alternatives(test.left), _alternatives(test.right)
        return left + right if left and right else None
    return None
