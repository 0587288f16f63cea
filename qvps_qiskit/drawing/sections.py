"""The sections of a drawn circuit, and the choice of those that are shown."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from qiskit.circuit import CircuitInstruction, Qubit

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import in_both_forms, option
from qvps_qiskit.base.text import quoted

# A circuit of up to so many steps is shown whole.
_WHOLE_STEPS = 12
# Of a longer one, so many steps from the start are shown, and so many of those that emitted.
_FIRST_STEPS = 4
_EMITTING_STEPS = 12
# Where steps are left out, so is a preparation with more gates than this.
_PREPARING_GATES = 16
_RANGE = re.compile(r"\s*(?P<first>\d{1,9})\s*(?:(?:[-:]|\.\.)\s*(?P<last>\d{1,9})\s*)?")


class Operation(NamedTuple):
    """An instruction, with its condition in words. That is empty if it always runs."""

    item: CircuitInstruction
    condition: str


@dataclass
class DrawnSection:
    """Operations between two barriers.

    One without operations stands for what is left out, which its ``title`` says.

    Attributes:
        title: Its name.
        operations: What it does.
        step: Its number, if it is a step of a shower.
        emitted: Whether that step emitted.
        line: The k of its line, if that is folded.
        candidate: The z and the scale of its candidate.
        boson: The name of the candidate's boson, if the model has several kinds.
    """

    title: str = ""
    operations: list[Operation] = field(default_factory=list)
    step: int | None = None
    emitted: bool = False
    line: int | None = None
    candidate: tuple[str, ...] = ()
    boson: str = ""

    @property
    def number(self) -> int | None:
        """What it is chosen by: its step, or the k of a folded line."""
        return self.line if self.step is None else self.step

    @property
    def qubits(self) -> set[Qubit]:
        """The qubits that it acts on."""
        return {qubit for item, _ in self.operations for qubit in item.qubits}


def choose_sections(
    sections: list[DrawnSection], show: range | str | None
) -> tuple[list[DrawnSection], str | None]:
    """Return the sections to draw, and a note that says what is left out, if anything is."""
    numbers = sorted({section.number for section in sections if section.number is not None})
    unit = "line" if any(section.line is not None for section in sections) else "step"
    emitting = [s.step for s in sections if s.step is not None and s.emitted]
    wanted: Container[int | None] | None
    if show is None and len(numbers) > _WHOLE_STEPS:
        wanted = {*numbers[:_FIRST_STEPS], *emitting[:_EMITTING_STEPS]}
    else:
        wanted = _parse_range(show, numbers)
    if wanted is None or all(number in wanted for number in numbers):
        return sections, None

    count = f"{sum(number in wanted for number in numbers)} of {len(numbers)} {unit}s are shown"
    if show is None and len(emitting) > _EMITTING_STEPS:
        count += f", with {_EMITTING_STEPS} of the {len(emitting)} that emitted"
    elif show is None and unit == "step":
        count += ", with all that emitted" if emitting else ", and none emitted"
    first_ten = numbers[:10]
    some = in_both_forms(option("show", f"{first_ten[0]}-{first_ten[-1]}"))
    note = f"{count}. For others use {some}, or {option('show', 'all').command_line}."
    return _only(sections, wanted, unit), note


def _only(
    sections: list[DrawnSection], wanted: Container[int | None], unit: str
) -> list[DrawnSection]:
    """Replace each stretch of sections that are not wanted by one that says so."""
    used = {qubit for section in sections if section.number in wanted for qubit in section.qubits}
    # What prepares or reads partons that are not shown goes unremarked.
    relevant = [s for s in sections if s.number is not None or s.qubits & used]
    result: list[DrawnSection] = []
    for shown, stretch in groupby(relevant, lambda s: s.number is None or s.number in wanted):
        if shown:
            result += [_shortened(section) for section in stretch]
        else:
            result.append(_left_out(list(stretch), unit))
    return result


def _shortened(section: DrawnSection) -> DrawnSection:
    gates = len(section.operations)
    if section.number is None and gates > _PREPARING_GATES:
        return DrawnSection(f"{section.title}: {gates} gates\nare left out")
    return section


def _left_out(gap: list[DrawnSection], unit: str) -> DrawnSection:
    first = gap[0].number
    last = gap[-1].number
    which = f"{unit} {first}" if first == last else f"{unit}s {first}-{last}"
    emitted = sum(section.emitted for section in gap)
    remark = f"\n({emitted} emitted)" if emitted else ""
    return DrawnSection(f"{which}\nleft out{remark}")


def _parse_range(show: range | str | None, steps: list[int]) -> range | None:
    """Return the steps that the user chose, or None for all."""
    if show is None or (isinstance(show, str) and show.strip().lower() == "all"):
        return None
    if not isinstance(show, range):
        found = _RANGE.fullmatch(str(show))
        if not found:
            raise QvpsError(
                option("show") + f": expected steps such as 10-20, or all, not {quoted(show)}."
            )
        show = range(int(found["first"]), int(found["last"] or found["first"]) + 1)
    if not any(step in show for step in steps):
        has = f"the numbers {steps[0]} to {steps[-1]}" if steps else "no numbered steps"
        raise QvpsError(option("show") + f": the circuit has {has}.")
    return show
