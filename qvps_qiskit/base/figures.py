"""Matplotlib figures that need no screen, and show themselves in Jupyter."""

import io
import re
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.text import printable

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
# Dots an inch. A file has twice those of a notebook, unless a side of it is over so many inches.
_SCREEN_DPI = 125
_FILE_DPI = 250
_LARGE_INCHES = 20
_POINTS_AN_INCH = 72
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")


@activity("Drawing")
def render(figure: Figure, suffix: str, dpi: int) -> bytes:
    """Return the content of a picture file."""
    stream = io.BytesIO()
    figure.savefig(stream, format=suffix[1:], dpi=dpi, bbox_inches="tight", facecolor="white")
    return stream.getvalue()


class Picture(Figure):
    """A figure outside pyplot's global state."""

    def __init__(self, width: float, height: float, **options: Any) -> None:
        super().__init__(figsize=(width, height), **options)

    def _repr_png_(self) -> bytes:
        return render(self, ".png", _SCREEN_DPI)


def save(figure: Figure, path: Path, *, overwrite: bool) -> None:
    """Write a picture in the format that its name asks for."""
    suffix = path.suffix.lower()
    if suffix not in PICTURE_SUFFIXES:
        raise QvpsError(f"{path}: the name must end in one of {', '.join(PICTURE_SUFFIXES)}.")
    dpi = _FILE_DPI if max(figure.get_size_inches()) <= _LARGE_INCHES else _SCREEN_DPI
    write_bytes(path, render(figure, suffix, dpi), overwrite=overwrite)


def literal(text: str) -> str:
    """Return a label that Matplotlib shows as it is, and does not take for a formula or hide."""
    shown = printable(text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def literal_lines(text: str) -> str:
    """Return a `literal` label that keeps its line breaks."""
    return "\n".join(map(literal, text.split("\n")))


def typeset(text: str) -> str:
    """Return a `literal` label of several lines, with our own symbols as formulae."""

    def fermion(found: re.Match[str]) -> str:
        letter = r"\bar\chi" if found[1] else r"\chi"
        flavor = found[2].translate(_SUBSCRIPTS)
        return f"${letter}_{{{flavor}}}$" if flavor else f"${letter}$"

    # After a user's backslash, the dollar that opens our formula would be escaped.
    text = re.sub(r"(?<!\\)χ(\u0304?)([₀-₉]*)", fermion, literal_lines(text))
    text = re.sub(r"(?<!\\)\|e⟩", r"$|e\\rangle$", text)
    text = re.sub(r"(?<!\\)q̃=", r"$\\tilde q$ = ", text)
    return re.sub(r"(?<!\\)\b([kz])=", r"$\1$ = ", text)


def text_width(label: str, size: float) -> float:
    """Return the width in inches of a label as Matplotlib takes it, in a font of some points."""
    font = FontProperties(size=size)
    widths = [0.0]
    for line in filter(None, label.split("\n")):
        has_formula = line.count("$") > line.count(r"\$")
        shown = line if has_formula else line.replace(r"\$", "$")
        width, _, _ = text_to_path.get_text_width_height_descent(shown, font, has_formula)
        widths.append(width)
    return max(widths) / _POINTS_AN_INCH
