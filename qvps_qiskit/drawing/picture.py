"""Draw a diagram in rows that break between steps, each with only the wires that it uses.

Qiskit's own drawer shows a condition as code, and has no room for a step's caption. All lengths
here are in inches.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, groupby
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Rectangle
from numpy.typing import ArrayLike
from qiskit.circuit import CircuitInstruction, ControlledGate, Qubit

from qvps_qiskit.base.figures import Picture, literal, literal_lines, text_width, typeset
from qvps_qiskit.circuits.captions import Key
from qvps_qiskit.drawing.diagram import Diagram
from qvps_qiskit.drawing.key_picture import EMITTED, INK, QUIET, TEXT_STYLE, bit_symbols, draw_keys
from qvps_qiskit.drawing.sections import DrawnSection
from qvps_qiskit.model.species import BOSONS

_WIDTH = 11.0
# The heights of a wire, of the heading above a row's wires, and of the conditions below them.
_WIRE = 0.5
_HEADING = 0.42
_FOOT = 0.42
# The margin inside a block, the gap between two blocks, and the width of a letter.
_PAD = 0.1
_GAP = 0.06
_LETTER = 0.066
# Keys are drawn until they have so many outcomes.
_MOST_OUTCOMES = 40

_GATE = "#e3edf8"
_CONDITION = "#2a66a8"
_EMITTED_GLUON = "#d9efd4"
_NAMES = {"rx": "$R_X$", "ry": "$R_Y$", "rz": "$R_Z$", "u": "$U$", "reset": "$|0\\rangle$"}


def _box_texts(item: CircuitInstruction) -> tuple[str, str]:
    """Return the name and the angles in a gate's box."""
    gate = item.operation
    gate = gate.base_gate if isinstance(gate, ControlledGate) else gate
    label = _NAMES.get(gate.name) or literal(gate.label or gate.name[:14].capitalize())
    label = {"U": "$U$", "U†": r"$U^\dagger$", "U(h)": "$U(h)$", "H": "$H$"}.get(label, label)
    numbers = (
        [] if gate.name == "unitary" else [p for p in gate.params if isinstance(p, int | float)]
    )
    return label, ", ".join(f"{number:.2f}" if number else "0" for number in numbers[:3])


def _width(item: CircuitInstruction) -> float:
    if item.name in ("cz", "cx"):
        return 0.3
    name, angles = _box_texts(item)
    name_width = 0 if item.name == "measure" else text_width(name, 10)
    return max(0.5, 0.18 + max(_LETTER * 0.85 * len(angles), name_width))


@dataclass
class _Panel:
    """Part of a section, with each operation's middle from the block's left."""

    section: DrawnSection
    middles: list[float]
    width: float


def _blocks(section: DrawnSection, order: dict[Qubit, int], room: float) -> Iterator[_Panel]:
    """Lay a section out, with gates side by side where they can be. A wide one is cut."""
    free: dict[int, float] = {}  # Where each wire's last gate ends.
    middles: list[float] = []
    first = 0  # The first operation of the current block.
    floor = _PAD  # No further gate may start to the left of this.
    for condition, group in groupby(section.operations, key=lambda operation: operation.condition):
        items = [item for item, _ in group]
        spare = max(_LETTER * 0.9 * len(condition) - sum(map(_width, items)), 0) / 2
        border = 0.04 if condition else 0
        floor += spare + border
        for item in items:
            wires = [order[qubit] for qubit in item.qubits] or [0]
            span = range(min(wires), max(wires) + 1)
            left = max(floor, *(free.get(wire, 0) for wire in span))
            if middles and left + _width(item) > room - _PAD:
                done = replace(section, operations=section.operations[first : first + len(middles)])
                yield _Panel(done, middles, room)
                title = section.title.removesuffix(", continued") + ", continued"
                section = replace(section, title=title.removeprefix(", "), candidate=())
                first += len(middles)
                free = {}
                middles = []
                floor = _PAD
                left = _PAD
            middles.append(left + _width(item) / 2)
            free |= dict.fromkeys(span, left + _width(item))
        floor = max(free.values()) + spare + border
    rest = replace(section, operations=section.operations[first:])
    heading = text_width(_heading(section), TEXT_STYLE["size"]) + 2 * _PAD
    yield _Panel(rest, middles, max(floor + _PAD, heading, 0.6))


def _heading(section: DrawnSection) -> str:
    """Return a section's title for Matplotlib, with any candidate on a second line."""
    title = ", ".join(filter(None, [section.title, section.boson]))
    if section.emitted:
        title += ": emitted"
    return typeset("\n".join([title, ",  ".join(section.candidate)]).rstrip("\n"))


class _PanelRow:
    """Draws blocks from left to right, below the height ``top``."""

    def __init__(self, axes: Axes, diagram: Diagram, blocks: list[_Panel], top: float) -> None:
        self._axes = axes
        self._diagram = diagram
        self._blocks = blocks
        used = {qubit for block in blocks for qubit in block.section.qubits}
        wires = [qubit for qubit in diagram.wires if qubit in used]
        self._top = top
        self.bottom = top - _HEADING - _WIRE * len(wires) - (_FOOT if wires else 0)
        self._y = {q: top - _HEADING - _WIRE * (place + 0.5) for place, q in enumerate(wires)}

    def draw(self) -> None:
        left = 0.0
        for block in self._blocks:
            self._block(block, left)
            left += block.width + _GAP
        for qubit, y in self._y.items():
            self._text(-0.08, y, typeset(self._diagram.wires[qubit]), ha="right", size=10)

    def _text(self, x: float, y: float, text: str, **style: Any) -> None:
        self._axes.text(x, y, text, **(TEXT_STYLE | style))

    def _line(self, x: ArrayLike, y: ArrayLike, zorder: int = 2, **style: Any) -> None:
        self._axes.plot(x, y, color=INK, linewidth=0.9, zorder=zorder, **style)

    def _box(self, x: tuple[float, float], y: tuple[float, float], **style: Any) -> None:
        self._axes.add_patch(Rectangle((x[0], y[0]), x[1] - x[0], y[1] - y[0], **style))

    def _block(self, block: _Panel, left: float) -> None:
        section = block.section
        right = left + block.width
        wires = list(self._y.values())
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
        color = QUIET if section.title else "none"
        if section.emitted:
            colored = any(
                boson.colored and boson.name == section.boson for boson in BOSONS.values()
            )
            color = _EMITTED_GLUON if colored else EMITTED
        self._box(
            (left, right), (self.bottom + 0.12, self._top), color=color, linewidth=0, zorder=0
        )
        self._text(left + _PAD, self._top - 0.06, _heading(section), ha="left", va="top")
        for y in wires:
            self._line([left - 0.03, right + 0.03], [y, y])
        placed = zip(section.operations, (left + x for x in block.middles), strict=True)
        for condition, group in groupby(placed, key=lambda entry: entry[0].condition):
            gates = [(item, x) for (item, _), x in group]
            for item, x in gates:
                self._operation(item, x)
            if condition:
                self._condition(condition, gates)

    def _condition(self, words: str, gates: list[tuple[CircuitInstruction, float]]) -> None:
        """Frame some gates, each given with its middle, and write their condition below."""
        ys = [self._y[qubit] for item, _ in gates for qubit in item.qubits]
        left = min(x - _width(item) / 2 for item, x in gates)
        right = max(x + _width(item) / 2 for item, x in gates)
        border = {"fill": False, "color": _CONDITION, "linestyle": (0, (3, 2)), "zorder": 1}
        self._box((left, right), (min(ys) - 0.24, max(ys) + 0.24), linewidth=0.9, **border)
        below_wires = min(self._y.values()) - 0.37
        self._text((left + right) / 2, below_wires, literal(words), color=_CONDITION, size=8)

    def _operation(self, item: CircuitInstruction, x: float) -> None:
        gate = item.operation
        ys = [self._y[qubit] for qubit in item.qubits]
        if isinstance(gate, ControlledGate):
            self._line([x, x], [min(ys), max(ys)])
            controls = len(ys) if item.name == "cz" else gate.num_ctrl_qubits
            for place, y in enumerate(ys[:controls]):
                closed = item.name == "cz" or (gate.ctrl_state >> place) & 1
                self._line(x, y, 4, marker="o", markersize=5.5, mfc=INK if closed else "white")
            ys = ys[controls:]
            if item.name == "cx":
                self._line(x, ys[0], 4, marker="o", markersize=12, mfc="white")
                self._line(x, ys.pop(), 5, marker="+", markersize=12)
        if not ys:
            return
        half = _width(item) / 2 - 0.05
        middle = (min(ys) + max(ys)) / 2
        plain = item.name in ("measure", "reset")
        style = {"facecolor": "white" if plain else _GATE, "edgecolor": INK, "linewidth": 0.8}
        self._box((x - half, x + half), (min(ys) - 0.19, max(ys) + 0.19), zorder=3, **style)
        if item.name == "measure":
            pivot = middle - 0.02
            self._axes.add_patch(Arc((x, pivot), 0.26, 0.26, theta2=180, color=INK, zorder=4))
            self._line([x, x + 0.11], [pivot, pivot + 0.16], 4)
            bit = self._diagram.bit(item.clbits[0])
            if re.fullmatch(r"[ef]\d*", bit):
                self._text(x, middle - 0.11, bit_symbols(bit), size=8)
            return
        name, angles = _box_texts(item)
        self._text(x, middle + 0.06 if angles else middle, name, size=10)
        self._text(x, middle - 0.115, angles, size=6.5)


def _rows(diagram: Diagram, room: float) -> list[list[_Panel]]:
    """Fill rows of the width ``room`` with the blocks of all sections."""
    order = {qubit: place for place, qubit in enumerate(diagram.wires)}
    rows: list[list[_Panel]] = []
    used = 0.0
    for section in diagram.sections:
        for block in _blocks(section, order, room):
            if not rows or used + block.width > room + 1e-9:
                rows.append([])
                used = 0.0
            rows[-1].append(block)
            used += block.width + _GAP
    return rows


def _first_keys(keys: list[Key]) -> list[Key]:
    """Return as many keys as a picture has room for, and at least one if there is any."""
    outcomes = accumulate(len(key["rows"]) for key in keys)
    fitting = sum(count <= _MOST_OUTCOMES for count in outcomes)
    return keys[: max(fitting, 1)]


def picture(diagram: Diagram) -> Figure:
    """Return the picture."""
    margin = 0.2 + max(text_width(typeset(name), 10) for name in diagram.wires.values())
    rows = _rows(diagram, _WIDTH - min(margin, 3))
    figure = Picture(1, 1)
    axes = figure.add_axes((0, 0, 1, 1))
    top = 0.0
    for blocks in rows:
        row = _PanelRow(axes, diagram, blocks, top)
        row.draw()
        top = row.bottom - 0.05
    keys = _first_keys(diagram.keys)
    extent = draw_keys(axes, keys, top)
    notes = "\n".join(diagram.notes).splitlines()
    if len(keys) < len(diagram.keys):
        notes.append(
            f"The keys of {len(diagram.keys) - len(keys)} more lines are left out. "
            "Draw fewer lines, or write a .txt file."
        )
    axes.text(0, extent.bottom, literal_lines("\n".join(notes)), va="top", size=8)
    widest_row = max(sum(block.width + _GAP for block in blocks) for blocks in rows)
    width = margin + max(widest_row, extent.right)
    height = 0.14 * len(notes) - extent.bottom + 0.05
    figure.set_size_inches(width, height)
    axes.set(xlim=(-margin, width - margin), ylim=(0.05 - height, 0.05))
    axes.axis("off")
    return figure
