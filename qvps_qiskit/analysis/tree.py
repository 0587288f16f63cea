"""One event, drawn as the trees of its showers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qvps_qiskit.base.figures import Picture, typeset
from qvps_qiskit.events.names import symbol
from qvps_qiskit.events.record import FINAL, SPLIT, DarkParticles

# Inches from one splitting to the next, and from one final particle to the next.
_ACROSS, _DOWN = 1.5, 0.5


def _line(axes: Axes, start: complex, stop: complex, *, boson: bool) -> None:
    """Draw a straight or wavy line between points that are given in inches."""
    along, span = np.linspace(0, 1, 60 * (1 + int(abs(stop - start)))), stop - start
    waves = 0.035j * span / abs(span) * np.sin(2 * np.pi * np.ceil(5 * abs(span)) * along)
    path = start + span * along + boson * waves
    axes.plot(path.real, path.imag, color="C1" if boson else "C0", linewidth=1.3)


def draw_tree(
    columns: Mapping[str, Any],
    splittings: int,
    dark: DarkParticles,
    names: Mapping[int, str],
    title: str,
) -> Figure:
    """Draw the dark partons of an event from left to right, with q̃ and z at each splitting.

    ``names`` has each parton as it began.
    """
    status, size = columns["status"], len(columns["status"])
    species, is_dark = dark.species(columns["pdg_id"])
    hard = size - 2 * splittings
    roots = [i for i in range(hard) if is_dark[i] and status[i] in (FINAL, SPLIT)]
    daughter = {int(columns["parent"][i]): i for i in range(hard, size, 2)}
    depth, leaves, stack = dict.fromkeys(roots, 1), [], roots[::-1]
    while stack:
        if (node := stack.pop()) in daughter:
            both = (daughter[node] + 1, daughter[node])
            depth |= dict.fromkeys(both, depth[node] + 1)
            stack += both
        else:
            leaves.append(node)
    reach = _ACROSS * max(depth.values(), default=1)
    end = {leaf: complex(reach, -_DOWN * row) for row, leaf in enumerate(leaves)}
    for node in sorted(daughter, reverse=True):
        end[node] = complex(_ACROSS * depth[node], end[daughter[node]].imag)

    width, height = reach + 2.0, _DOWN * len(leaves) + 0.5
    figure = Picture(min(width, 60), min(height, 60))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, width - 0.5), ylim=(0.7 - height, 0.7))
    for node, stop in end.items():
        start = complex(0, stop.imag) if node < hard else end[int(columns["parent"][node])]
        if node < hard:
            axes.text(-0.08, stop.imag, typeset(names[node]), ha="right", va="center")
        if start.imag != stop.imag:
            knee = complex(start.real + 0.3, stop.imag)
            _line(axes, start, knee, boson=species[node] == 0)
            start = knee
        _line(axes, start, stop, boson=species[node] == 0)
        if node in daughter:
            text = rf"$\tilde q$={np.sqrt(columns['q2'][node]):.3g}  $z$={columns['z'][node]:.3f}"
            axes.plot(stop.real, stop.imag, "ok", markersize=4)
            axes.text(stop.real, stop.imag + 0.09, text, ha="center", fontsize=9)
        else:
            text = f"{typeset(symbol(int(species[node])))}  {columns['energy'][node]:.3g} GeV"
            axes.text(stop.real + 0.1, stop.imag, text, va="center")
    axes.text(0, 0.45, rf"{title}  ($\tilde q$ in GeV)")
    axes.axis("off")
    return figure
