"""Draw the keys of folded lines: bits on the left, and each outcome as a Feynman diagram.

All lengths are in inches.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from qvps_qiskit.base import feynman
from qvps_qiskit.base.figures import text_width, typeset
from qvps_qiskit.circuits.captions import ANY_VALUE, Key, KeyRow
from qvps_qiskit.circuits.keys import final_fermion, flavor_rule
from qvps_qiskit.model.species import BOSONS, boson_with

INK = "#1b1b1b"
EMITTED = "#fde7c4"
QUIET = "#f5f5f5"
TEXT_STYLE: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "size": 8.5,
    "color": INK,
    "zorder": 5,
}

# The heights of a key's title with its column headings, of a row, and of a line of remarks.
_HEAD = 0.52
_ROW = 0.5
_REMARK = 0.16
# The widths of a bit, of an emission, and of the bar of a chance of 1.
_BIT = 0.27
_EMISSION = 0.86
_CERTAIN = 0.9
_MOST_EMISSIONS = 9


class Extent(NamedTuple):
    """How far a drawing reaches."""

    right: float
    bottom: float


class _Columns(NamedTuple):
    """The left edge of each column after the bits, and the right edge of the last."""

    arrow: float
    history: float
    end: float
    chance: float
    right: float

    @classmethod
    def of(cls, keys: Sequence[Key]) -> "_Columns":
        emissions = max(len(row["emissions"]) for key in keys for row in key["rows"])
        arrow = 0.15 + _BIT * max(len(key["bits"]) for key in keys)
        history = arrow + 1.15
        end = history + 0.15 + _EMISSION * max(min(emissions, _MOST_EMISSIONS), 2)
        return cls(arrow, history, end, chance=end + 0.6, right=end + 2.6)


def bit_symbols(text: str) -> str:
    """Return our own text with the names of bits, such as e0 and f, as formulae."""
    return re.sub(r"\b([ef])(\d*)\b", r"$\1_{\2}$", text).replace("_{}", "")


def draw_keys(axes: Axes, keys: Sequence[Key], top: float) -> Extent:
    """Draw some keys one below the other from the height ``top``, and explain their signs."""
    if not keys:
        return Extent(0, top)
    columns = _Columns.of(keys)
    for key in keys:
        _draw_head(axes, key, columns, top)
        top -= _HEAD
        for row in key["rows"]:
            _draw_row(axes, key, row, columns, top - _ROW / 2)
            top -= _ROW
        top -= 0.12
    remarks = _remarks(keys)
    for remark in remarks:
        _text(axes, 0, top, remark, ha="left", va="top", size=8, color="0.35")
        top -= _REMARK
    widest = max(text_width(remark, 8) for remark in remarks)
    return Extent(max(columns.right, widest), top - 0.1)


def _remarks(keys: Sequence[Key]) -> list[str]:
    rows = [row for key in keys for row in key["rows"]]
    bosons = {emission["boson"] for row in rows for emission in row["emissions"]}
    signs = []
    if any(ANY_VALUE in row["reading"] for row in rows):
        signs.append("A dot stands for either value.")
    for boson in BOSONS.values():
        if boson.symbol in bosons:
            signs.append(f"A {boson.line} line is a dark {boson.name}.")
    if bosons:
        signs.append(r"$\tilde q$ is in GeV.")
    remarks = [
        " ".join(signs),
        bit_symbols(flavor_rule(keys[0])),
        "The mean chance is averaged over all flavour states of the fermion.",
    ]
    return [remark for remark in remarks if remark]


def _text(axes: Axes, x: float, y: float, text: str, **style: Any) -> None:
    axes.text(x, y, text, **(TEXT_STYLE | style))


def _middle_of_bit(place: int) -> float:
    return 0.08 + _BIT * (place + 0.5)


def _draw_head(axes: Axes, key: Key, columns: _Columns, top: float) -> None:
    title = typeset(f"What the bits of line k={key['line']} mean")
    _text(axes, 0, top - 0.12, title, ha="left", size=10)
    y = top - _HEAD + 0.11
    for place, name in enumerate(key["bits"]):
        _text(axes, _middle_of_bit(place), y, bit_symbols(name))
    headings = {"emissions": columns.history, "ends as": columns.end, "mean chance": columns.chance}
    for heading, x in headings.items():
        _text(axes, x, y, heading, ha="left")


def _draw_row(axes: Axes, key: Key, row: KeyRow, columns: _Columns, y: float) -> None:
    """Draw one outcome, whose middle is at the height y."""
    color = EMITTED if row["chosen"] else QUIET
    corner = (0, y - _ROW / 2 + 0.02)
    axes.add_patch(Rectangle(corner, columns.right, _ROW - 0.04, color=color, lw=0, zorder=0))
    for place, value in enumerate(row["reading"]):
        _draw_bit(axes, _middle_of_bit(place), y, value)
    _text(axes, columns.arrow, y, f"→  outcome {row['outcome']}", ha="left")
    _draw_history(axes, row, columns, y)
    _text(axes, columns.end + 0.1, y, typeset(final_fermion(key, row)), ha="left", size=10)

    _text(axes, columns.chance, y, f"{row['chance']:.3f}", ha="left")
    bar_corner = (columns.chance + 0.42, y - 0.05)
    axes.add_patch(Rectangle(bar_corner, _CERTAIN * row["chance"], 0.1, color="0.55", lw=0))
    if row["chosen"]:
        _text(axes, columns.right - 0.08, y, "chosen", ha="right", weight="bold")


def _draw_bit(axes: Axes, x: float, y: float, value: str) -> None:
    if value == ANY_VALUE:
        axes.plot(x, y, "o", markersize=2.5, color="0.5")
        return
    face, ink = (INK, "white") if value == "1" else ("white", INK)
    box = Rectangle((x - 0.11, y - 0.11), 0.22, 0.22, facecolor=face, edgecolor=INK, lw=0.8)
    axes.add_patch(box)
    _text(axes, x, y - 0.005, value, color=ink)


def _draw_history(axes: Axes, row: KeyRow, columns: _Columns, middle: float) -> None:
    """Draw the fermion's line, with each boson and its numbers above it."""
    y = middle - 0.16
    straight = feynman.STYLES["straight"]
    feynman.draw_line(axes, complex(columns.history, y), complex(columns.end, y), straight)
    emissions = row["emissions"]
    if not emissions:
        _text(axes, columns.history + 0.1, middle, "none", ha="left", size=7.5, color="0.35")
    shown = emissions if len(emissions) <= _MOST_EMISSIONS else emissions[: _MOST_EMISSIONS - 1]
    x = columns.history + 0.1
    for emission in shown:
        style = feynman.STYLES[boson_with(emission["boson"]).line]
        feynman.draw_line(axes, complex(x, y), complex(x + 0.1, y + 0.34), style)
        numbers = typeset(f"q̃={emission['q']:.3g}\nz={emission['z']:.3f}")
        _text(axes, x + 0.18, middle + 0.02, numbers, ha="left", size=7)
        x += _EMISSION
    if len(shown) < len(emissions):
        _text(axes, x, middle, f"and {len(emissions) - len(shown)} more", ha="left", size=7.5)
