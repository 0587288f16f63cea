"""The prediction as users see it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.model.partons import FilePartons, InitialState
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.theory.series import paper_formulae, same_rows, true_series

_SHOWN_FLAVORS = 3
_SHOWN_PROBABILITY = 1e-6


def plain(values: Any) -> Any:
    """Return an array as JSON can hold it, with null for NaN."""
    if values is None:
        return None
    objects = np.array(values, dtype=object)
    objects[~np.isfinite(values)] = None
    return objects.tolist()


def cell(value: float, digits: int, error: float | None = None) -> str:
    """Return a number for a table."""
    if not np.isfinite(value):
        return "-"
    return f"{value:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")


def shown_flavors(given: FloatArray) -> list[int]:
    """Return the flavours, from 0, whose p(n) is shown: the paper's p₂, or the first few."""
    flavors = given.shape[-1]
    return list(range(min(flavors, _SHOWN_FLAVORS))) if flavors > 2 else list(range(1, flavors))


def legend(fermions: Sequence[int], flavors: list[int]) -> list[str]:
    """Return the note that explains the column p(n)."""
    if not flavors:
        return []
    line = "the first initial fermion" if fermions[0] == 0 else f"initial fermion {fermions[0]}"
    return [f"p{flavors[-1] + 1}(n): how often {line} ends in flavour {flavors[-1] + 1}, given n."]


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(ShownAsTable):
    """The outcome of a card, computed without sampling.

    Attributes:
        probability: ``[n, i]``: n splittings, and the i-th choice of final mass flavours of
            ``fermions``, the first most significant.
        fermions: The initial fermions, counted from 0, whose flavours the table shows.
        given: ``[n, flavor]``: the probability that the first of them ends in a flavour, given n.
        paper_n: The paper's N(n)/N_shots, where its formulae apply; else None.
        paper_p2: The paper's p₂(n), which is exact only for n = 0; else None.
        splittings: P(n), which also counts the events of a file that lack those fermions.
    """

    probability: FloatArray
    fermions: tuple[int, ...]
    given: FloatArray
    paper_n: FloatArray | None
    paper_p2: FloatArray | None
    splittings: FloatArray

    @property
    def mean(self) -> float:
        """The mean number of splittings."""
        return float(self.splittings @ np.arange(len(self.probability)))

    def to_dict(self) -> dict[str, Any]:
        """Return what ``qvps predict --json`` prints."""
        names = ("probability", "given", "paper_n", "paper_p2", "mean")
        return {name: plain(getattr(self, name)) for name in names} | {"fermions": [*self.fermions]}

    def as_table(self) -> TextTable:
        flavors, total = shown_flavors(self.given), self.splittings
        columns = {"P(n)": total} | {f"p{i + 1}(n)": self.given[:, i] for i in flavors}
        notes = [f"Mean number of splittings: {self.mean:.4f}", *legend(self.fermions, flavors)]
        if self.paper_n is not None and self.paper_p2 is not None:
            columns |= {"paper's N(n)/N": self.paper_n, "paper's p2(n)": self.paper_p2}
            notes.append(
                "The paper's p2 is exact at n = 0 only: it leaves out that z and q2 are seen."
            )
        rows = [
            [str(n), *(cell(column[n], 6) for column in columns.values())]
            for n in np.flatnonzero(total >= _SHOWN_PROBABILITY)
        ]
        return TextTable("Prediction for n splittings", ["n", *columns], rows, notes)


def conditional(table: FloatArray, flavors: int) -> FloatArray:
    """Return, for each n, the probability that a table's first fermion ends in each flavour."""
    first = table.reshape(len(table), min(flavors, table.shape[1]), -1).sum(axis=2)
    total = first.sum(axis=1, keepdims=True)
    return np.divide(first, total, out=np.full_like(first, np.nan), where=total > 0)


def predict_file(
    physics: Physics,
    production: InitialState | None,
    events: Iterable[tuple[FilePartons, FloatArray]],
    most: int,
    fermions: tuple[int, ...],
) -> Prediction:
    """Return the prediction for a file's events, whose arguments `file_average.average` has."""
    from qvps_qiskit.theory.file_average import average

    table, total = same_rows(*average(physics, production, events, most, fermions))
    return Prediction(table, fermions, conditional(table, physics.flavors), None, None, total)


def predict_table(physics: Physics, initial: InitialState, fermions: tuple[int, ...]) -> Prediction:
    """Return the prediction for the flavours of ``fermions``."""
    table = true_series(physics).table(initial, fermions)
    paper = paper_formulae(physics, initial, true_series(physics))
    total, second = [same_rows(c, table)[0][: len(table)] for c in paper] if paper else (None, None)
    return Prediction(
        table, fermions, conditional(table, physics.flavors), total, second, table.sum(axis=1)
    )
