"""Partons as the lines of a Feynman diagram. Points are complex numbers x + iy, in inches."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes


class LineStyle(NamedTuple):
    """A line's colour, its turns an inch, how far it swings across and along, and its dashes."""

    color: str
    turns: float = 0.0
    sideways: float = 0.0
    lengthwise: float = 0.0
    dashes: str = "-"


STYLES = {
    "straight": LineStyle("C0"),
    "wavy": LineStyle("C1", 7, 0.03),
    "coiled": LineStyle("C2", 8, 0.04, 0.04),
    "dotted": LineStyle("C1", dashes=":"),
    "dashed": LineStyle("C4", dashes="--"),
}


def draw_line(axes: Axes, start: complex, end: complex, style: LineStyle) -> None:
    """Draw a line with a whole number of turns."""
    span = end - start
    length = abs(span)
    fraction = np.linspace(0, 1, 120 * (1 + int(length)))
    phase = 2 * np.pi * np.ceil(style.turns * length) * fraction
    wiggle = 1j * style.sideways * np.sin(phase) + style.lengthwise * (1 - np.cos(phase))
    path = start + span * fraction + wiggle * span / length
    axes.plot(path.real, path.imag, color=style.color, linestyle=style.dashes, linewidth=1.3)
