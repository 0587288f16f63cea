"""What follows from a model, as predictions and summaries show it: masses, G and widths."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.model.species import symbol
from qvps_qiskit.theory.tabulation import plain

# Smaller branching ratios share a row.
_SHOWN_RATIO = 1e-3
# An entry of G below this share of the largest is a zero with its rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ShownChannel:
    """One way to decay: its branching ``ratio``, and the ``name`` and the ids of its products."""

    ratio: float
    name: str
    products: list[int]


@dataclass(frozen=True)
class ShownDecay:
    """How a particle decays.

    Attributes:
        name: Its symbol.
        pdg_id: Its id.
        width: Its width, in GeV.
        ctau: Its mean decay length, in mm.
        scale: The μ in GeV at which G was taken for it, or None if the width is not from G.
        channels: Its channels, the commonest first.
    """

    name: str
    pdg_id: int
    width: float
    ctau: float
    scale: float | None
    channels: list[ShownChannel]

    def rows(self) -> list[list[str]]:
        """Return a row for each channel. Only the first has the particle."""
        rare = [channel.ratio for channel in self.channels if channel.ratio < _SHOWN_RATIO]
        if len(rare) < 2:
            rare = []
        common = self.channels[: len(self.channels) - len(rare)]
        ends = [[channel.name, f"{channel.ratio:.4g}"] for channel in common]
        if rare:
            ends.append([f"{len(rare)} others", f"{sum(rare):.4g}"])
        scale = "-" if self.scale is None else f"{self.scale:.4g}"
        start = [self.name, f"{self.width:.4g}", f"{self.ctau:.4g}", scale]
        return [start + ends[0], *([""] * len(start) + end for end in ends[1:])]


@dataclass(frozen=True, eq=False)
class MassBasis:
    """The flavours' ``masses``, and their ``coupling`` G at a ``scale`` μ, both in GeV."""

    masses: list[float]
    coupling: Amplitudes
    scale: float

    def as_table(self) -> TextTable:
        """Return a row for each flavour, with its mass and its row of G."""
        names = [symbol(flavor + 1) for flavor in range(len(self.masses))]
        least = _ROUNDING * np.abs(self.coupling).max()
        rows = [
            [name, f"{mass:.6g}", *(_entry(value, least) for value in row)]
            for name, mass, row in zip(names, self.masses, self.coupling.tolist(), strict=True)
        ]
        title = f"Masses, and G in the mass basis at μ = {self.scale:g} GeV"
        return TextTable(title, ["flavour", "mass/GeV", *names], rows)


@dataclass(frozen=True)
class ModelReport:
    """What is shown of a model beside its splittings.

    Attributes:
        mass_basis: The masses and G, for a model that is given by its Lagrangian.
        decays: The decays that follow from the model.
        notes: What else is to be said of them.
        gluons_only: Whether the model has colours, and no coupling to the photon.
    """

    mass_basis: MassBasis | None = None
    decays: Sequence[ShownDecay] = ()
    notes: Sequence[str] = ()
    gluons_only: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that this adds to the JSON of a prediction or a summary."""
        keys: dict[str, Any] = {}
        if self.mass_basis:
            matrix = self.mass_basis.coupling
            keys["masses"] = self.mass_basis.masses
            keys["coupling"] = {
                "scale": self.mass_basis.scale,
                "real": plain(matrix.real),
                "imag": plain(matrix.imag),
            }
        if self.decays:
            keys["decays"] = [asdict(decay) for decay in self.decays]
        if self.notes:
            keys["decay_notes"] = list(self.notes)
        return keys

    def below(self, table: TextTable) -> TextTable:
        """Return a table with the model's tables after all its own."""
        if self.mass_basis:
            table = _followed_by(table, self.mass_basis.as_table())
        if self.decays or self.notes:
            header = ["particle", "width/GeV", "cτ/mm", "G at μ/GeV", "products", "branching ratio"]
            rows = [row for decay in self.decays for row in decay.rows()]
            table = _followed_by(table, TextTable("Decays", header, rows, self.notes))
        return table


def _followed_by(table: TextTable, last: TextTable) -> TextTable:
    return replace(table, after=_followed_by(table.after, last) if table.after else last)


def _entry(value: complex, least: float) -> str:
    """Return an entry of G, without any part that is below ``least``."""
    real = value.real if abs(value.real) > least else 0
    if abs(value.imag) <= least:
        return f"{real:.4g}"
    return f"{real:.4g}{value.imag:+.4g}j" if real else f"{value.imag:.4g}j"
