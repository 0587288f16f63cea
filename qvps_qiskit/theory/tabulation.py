"""How tables of splittings and flavours are shown, measured or predicted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, Self

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, FloatArray
from qvps_qiskit.base.tables import TextTable

GLUON_LEGEND = "m: the number of splittings with a gluon. The model has no others."
_SHOWN_FLAVORS = 3
_MOST_ROWS = 25
_MOST_COMBINATIONS = 9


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


def conditional(table: FloatArray, flavors: int) -> FloatArray:
    """Return, for each n, the probability that a table's first fermion ends in each flavour."""
    first = table.reshape(len(table), min(flavors, table.shape[1]), -1).sum(axis=2)
    total = first.sum(axis=1, keepdims=True)
    return np.divide(first, total, out=np.full_like(first, np.nan), where=total > 0)


@dataclass(frozen=True)
class Groups:
    """A long table has ``size`` values of n in each of its ``shown`` rows."""

    size: int
    shown: range

    @classmethod
    def of(cls, filled: BoolArray) -> Self:
        """Span the values of n that are ``filled``."""
        first, last = np.flatnonzero(filled)[[0, -1]] if filled.any() else (0, 0)
        sizes = (digit * 10**power for power in count() for digit in (1, 2, 5))
        size = next(size for size in sizes if last // size - first // size < _MOST_ROWS)
        return cls(size, range(first // size, last // size + 1))

    def name(self, row: int) -> str:
        """Return the values of n in a row."""
        return str(row) if self.size == 1 else f"{row * self.size}-{(row + 1) * self.size - 1}"

    def sums(self, table: FloatArray) -> FloatArray:
        """Return a table's sums in each row, up to the last that is shown."""
        padded = np.zeros((self.shown.stop * self.size, *table.shape[1:]))
        padded[: len(table)] = table[: len(padded)]
        return padded.reshape(-1, self.size, *table.shape[1:]).sum(axis=1)


def _estimate(value_and_error: FloatArray) -> str:
    return cell(value_and_error[0], 4, *value_and_error[1:])


def _alike_by_chance(joint: FloatArray) -> float:
    """Return how often independent fermions with the same marginals would all end alike."""
    total = joint.sum()
    axes = set(range(joint.ndim))
    marginals = [joint.sum(tuple(axes - {axis})) / (total or 1) for axis in axes]
    return float(total * np.prod(marginals, axis=0).sum())


def flavors_table(
    fermions: Sequence[int], flavors: int, columns: Mapping[str, tuple[FloatArray, FloatArray]]
) -> TextTable | None:
    """Return how several fermions end together, whatever n is.

    Each column has ``[value and any error, combination]``. Beside it stands how often all end
    alike, with its error, or nothing if that can be summed.
    """
    if len(fermions) < 2 or flavors < 2:
        return None
    shape = (flavors,) * len(fermions)
    lead = next(iter(columns.values()))[0][0]
    rows = []
    for index in np.sort(np.argsort(-lead, kind="stable")[:_MOST_COMBINATIONS]):
        name = " ".join(str(flavor + 1) for flavor in np.unravel_index(index, shape))
        rows.append([name, *(_estimate(ends[:, index]) for ends, _ in columns.values())])
    alike = np.ravel_multi_index([np.arange(flavors)] * len(fermions), shape)
    sums = [same if same.size else ends[:, alike].sum(axis=1) for ends, same in columns.values()]
    rows.append(["all alike", *map(_estimate, sums)])
    chance = cell(_alike_by_chance(lead.reshape(shape)), 4)
    notes = [f"Without any correlation, {chance} would end all alike."]
    if len(lead) > _MOST_COMBINATIONS:
        notes.append(f"These are the commonest {_MOST_COMBINATIONS} of {len(lead)} combinations.")
    title = f"Final flavours of the initial fermions {', '.join(map(str, fermions))}"
    return TextTable(title, ["flavours", *columns], rows, notes)
