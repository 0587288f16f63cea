"""Draw a diagram in rows that break between steps, each with only the wires that it uses.

Qiskit's own drawer shows a condition as code, and has no room for a step's caption. All lengths
here are in inches.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Arc, Rectangle
from qiskit.circuit import CircuitInstruction, ControlledGate, Qubit

from qvps_qiskit.base.figures import Picture, literal, literal_lines, typeset
from qvps_qiskit.circuits.diagram import Diagram, Section

_WIDTH, _WIRE, _HEADING, _FOOT, _PAD, _LETTER = 10.8, 0.5, 0.42, 0.42, 0.1, 0.066
_MOST_NOTE_LINES = 40
_INK, _GATE, _CONDITION, _EMITTED, _QUIET = "#1b1b1b", "#e3edf8", "#2a66a8", "#fde7c4", "#f5f5f5"
_NAMES = {"rx": "$R_X$", "ry": "$R_Y$", "rz": "$R_Z$", "u": "$U$", "reset": "$|0\\rangle$"}


def _inside(item: CircuitInstruction) -> tuple[str, str]:
    """Return the name and the angles in a gate's box."""
    gate = item.operation
    gate = gate.base_gate if isinstance(gate, ControlledGate) else gate
    label = _NAMES.get(gate.name) or literal(gate.label or gate.name[:14].capitalize())
    label = {"U": "$U$", "U†": r"$U^\dagger$", "U(h)": "$U(h)$", "H": "$H$"}.get(label, label)
    numbers = (
        [] if gate.name == "unitary" else [p for p in gate.params if isinstance(p, int | float)]
    )
    return label, ", ".join(f"{number + 0:.2f}" if number else "0" for number in numbers[:3])


def _width(item: CircuitInstruction) -> float:
    if item.name in ("cz", "cx"):
        return 0.3
    name, angles = _inside(item)
    letters = 0 if "$" in name or item.name == "measure" else 1.3 * len(name)
    return max(0.5, 0.18 + _LETTER * max(0.85 * len(angles), letters))


@dataclass
class _Block:
    """Part of a section, with each operation's middle from the block's left."""

    section: Section
    middles: list[float]
    width: float


def _blocks(section: Section, order: dict[Qubit, int], room: float) -> Iterator[_Block]:
    """Lay a section out, with gates side by side where they can be. A wide one is cut."""
    heading = _LETTER * max(map(len, _heading(section).split("\n"))) + 2 * _PAD
    free, middles, first, floor = dict[int, float](), list[float](), 0, _PAD
    for condition, group in groupby(section.operations, key=lambda pair: pair[1]):
        items = [item for item, _ in group]
        spare = max(_LETTER * 0.9 * len(condition) - sum(map(_width, items)), 0) / 2
        floor += spare + 0.04 * bool(condition)
        for item in items:
            wires = [order[qubit] for qubit in item.qubits] or [0]
            span = range(min(wires), max(wires) + 1)
            left = max(floor, *(free.get(wire, 0) for wire in span))
            if middles and left + _width(item) > room - _PAD:
                done = replace(section, operations=section.operations[first : first + len(middles)])
                yield _Block(done, middles, room)
                section = replace(section, title=f"{section.title.partition(':')[0]}: continued")
                free, first, middles, floor, left = {}, first + len(middles), [], _PAD, _PAD
            middles.append(left + _width(item) / 2)
            free |= dict.fromkeys(span, left + _width(item))
        floor = max(free.values()) + spare + 0.04 * bool(condition)
    rest = replace(section, operations=section.operations[first:])
    yield _Block(rest, middles, max(floor + _PAD, heading, 0.6))


def _heading(section: Section) -> str:
    name, _, rest = section.title.partition(": ")
    if section.step is None:
        return section.title
    k, _, rest = rest.partition(" ")
    return f"{name}, {k}{': emitted' * section.emitted}\n{rest.replace(' q', ',  q')}"


class _Row:
    """Draws blocks from left to right, below the height ``top``."""

    def __init__(self, axes: Any, diagram: Diagram, blocks: list[_Block], top: float) -> None:
        self._axes, self._diagram, self._blocks = axes, diagram, blocks
        used = {qubit for block in blocks for qubit in block.section.qubits}
        wires = [qubit for qubit in diagram.wires if qubit in used]
        self._top, self.bottom = top, top - _HEADING - _WIRE * len(wires) - _FOOT * bool(wires)
        self._y = {q: top - _HEADING - _WIRE * (place + 0.5) for place, q in enumerate(wires)}

    def draw(self) -> None:
        left = 0.0
        for block in self._blocks:
            self._block(block, left)
            left += block.width + 0.06
        for qubit, y in self._y.items():
            self._text(-0.08, y, typeset(self._diagram.wires[qubit]), ha="right", size=10)

    def _text(self, x: float, y: float, text: str, **style: Any) -> None:
        usual = {"ha": "center", "va": "center", "size": 8.5, "color": _INK, "zorder": 5}
        self._axes.text(x, y, text, **usual | style)

    def _line(self, x: Any, y: Any, zorder: int = 2, **style: Any) -> None:
        self._axes.plot(x, y, color=_INK, linewidth=0.9, zorder=zorder, **style)

    def _box(self, x: tuple[float, float], y: tuple[float, float], **style: Any) -> None:
        self._axes.add_patch(Rectangle((x[0], y[0]), x[1] - x[0], y[1] - y[0], **style))

    def _block(self, block: _Block, left: float) -> None:
        section, right, wires = block.section, left + block.width, list(self._y.values())
        if not section.operations:
            middle = (left + right) / 2
            self._text(
                middle,
                self._top - 0.04,
                literal_lines(section.title),
                va="top",
                color="0.35",
                size=8,
            )
            for y in wires:
                self._line([left, right], [y, y], linestyle=(0, (1, 4)))
            return
        color = _EMITTED if section.emitted else _QUIET if section.title else "none"
        self._box(
            (left, right), (self.bottom + 0.12, self._top), color=color, linewidth=0, zorder=0
        )
        self._text(left + _PAD, self._top - 0.06, typeset(_heading(section)), ha="left", va="top")
        for y in wires:
            self._line([left - 0.03, right + 0.03], [y, y])
        placed = zip(section.operations, (left + x for x in block.middles), strict=True)
        for condition, group in groupby(placed, key=lambda entry: entry[0][1]):
            gates = [(item, x) for (item, _), x in group]
            for item, x in gates:
                self._operation(item, x)
            if condition:
                ys = [self._y[qubit] for item, _ in gates for qubit in item.qubits]
                span = (
                    min(x - _width(g) / 2 for g, x in gates),
                    max(x + _width(g) / 2 for g, x in gates),
                )
                frame = {"fill": False, "color": _CONDITION, "linestyle": (0, (3, 2)), "zorder": 1}
                self._box(span, (min(ys) - 0.24, max(ys) + 0.24), linewidth=0.9, **frame)
                self._text(
                    sum(span) / 2, wires[-1] - 0.37, literal(condition), color=_CONDITION, size=8
                )

    def _operation(self, item: CircuitInstruction, x: float) -> None:
        gate, ys = item.operation, [self._y[qubit] for qubit in item.qubits]
        if isinstance(gate, ControlledGate):
            self._line([x, x], [min(ys), max(ys)])
            controls = len(ys) if item.name == "cz" else gate.num_ctrl_qubits
            for place, y in enumerate(ys[:controls]):
                closed = item.name == "cz" or gate.ctrl_state >> place & 1
                self._line(x, y, 4, marker="o", markersize=5.5, mfc=_INK if closed else "white")
            ys = ys[controls:]
            if item.name == "cx":
                self._line(x, ys[0], 4, marker="o", markersize=12, mfc="white")
                self._line(x, ys.pop(), 5, marker="+", markersize=12)
        if not ys:
            return
        half = _width(item) / 2 - 0.05
        middle = (min(ys) + max(ys)) / 2
        plain = item.name in ("measure", "reset")
        style = {"facecolor": "white" if plain else _GATE, "edgecolor": _INK, "linewidth": 0.8}
        self._box((x - half, x + half), (min(ys) - 0.19, max(ys) + 0.19), zorder=3, **style)
        if item.name == "measure":
            self._axes.add_patch(
                Arc((x, middle - 0.06), 0.26, 0.26, theta2=180, color=_INK, zorder=4)
            )
            self._line([x, x + 0.11], [middle - 0.06, middle + 0.11], 4)
            bit = re.sub(r"^e(\d+)$", r"$e_{\1}$", literal(self._diagram.bit(item.clbits[0])))
            self._text(x, middle - 0.28, bit if "$" in bit else "", size=8)
            return
        name, angles = _inside(item)
        self._text(x, middle + 0.06 * bool(angles), name, size=10)
        self._text(x, middle - 0.115, angles, size=6.5)


def picture(diagram: Diagram) -> Figure:
    """Return the picture."""
    order = {qubit: place for place, qubit in enumerate(diagram.wires)}
    margin = 0.2 + 0.08 * max(map(len, diagram.wires.values()))
    room, rows, used = _WIDTH - min(margin, 3), list[list[_Block]](), _WIDTH
    for block in (b for section in diagram.sections for b in _blocks(section, order, room)):
        if used + block.width > room + 1e-9:
            rows.append([])
            used = 0
        rows[-1].append(block)
        used += block.width + 0.06
    figure = Picture(1, 1)
    axes, top = figure.add_axes((0, 0, 1, 1)), 0.0
    for blocks in rows:
        (row := _Row(axes, diagram, blocks, top)).draw()
        top = row.bottom - 0.05
    notes = "\n\n".join(diagram.notes).splitlines()
    if len(notes) > _MOST_NOTE_LINES:
        notes[_MOST_NOTE_LINES:] = ["... A .txt file has the rest of these tables."]
    axes.text(0, top, literal_lines("\n".join(notes)), va="top", size=8, family="monospace")
    width = margin + max(sum(block.width + 0.06 for block in blocks) for blocks in rows)
    height = 0.14 * len(notes) - top + 0.05
    figure.set_size_inches(width, height)
    axes.set(xlim=(-margin, width - margin), ylim=(0.05 - height, 0.05))
    axes.axis("off")
    return figure
