"""Matplotlib figures that need no screen, and show themselves in Jupyter."""

import io
import re
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.text import printable

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")


@activity("Drawing")
def render(figure: Figure, suffix: str) -> bytes:
    """Return the content of a picture file."""
    stream = io.BytesIO()
    figure.savefig(stream, format=suffix[1:], dpi=125, bbox_inches="tight", facecolor="white")
    return stream.getvalue()


class Picture(Figure):
    """A figure outside pyplot's global state."""

    def __init__(self, width: float, height: float, **options: Any) -> None:
        super().__init__(figsize=(width, height), **options)

    def _repr_png_(self) -> bytes:
        return render(self, ".png")


def save(figure: Figure, path: Path, *, overwrite: bool) -> None:
    """Write a picture in the format that its name asks for."""
    suffix = path.suffix.lower()
    if suffix not in PICTURE_SUFFIXES:
        raise QvpsError(f"{path}: the name must end in one of {', '.join(PICTURE_SUFFIXES)}.")
    write_bytes(path, render(figure, suffix), overwrite=overwrite)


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

    text = re.sub("χ(\u0304?)([₀-₉]*)", fermion, literal_lines(text))
    text = text.replace("|e⟩", r"$|e\rangle$").replace("q̃=", r"$\tilde q$ = ")
    return re.sub(r"\b([kz])=", r"$\1$ = ", text)
