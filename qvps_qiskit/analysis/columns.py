"""The measured and predicted columns of a summary's table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qvps_qiskit.analysis.ratios import ENOUGH_EVENTS
from qvps_qiskit.base.arrays import BoolArray, FloatArray
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.theory.tabulation import Groups, cell

DIGITS = 4
_FEW_EVENTS_NOTE = (
    f"* The weights leave at most {ENOUGH_EVENTS} effective events here, so the error may be too "
    "small."
)


class MeasuredColumn(NamedTuple):
    """Fractions ``[value or error, row]``, and the rows that have ``few`` effective events."""

    fractions: FloatArray
    few: BoolArray

    def cells(self, rows: range) -> list[str]:
        """Return the text of some rows. If one has a star, the others get a space to line up."""
        values, errors = self.fractions
        marked = self.few & np.isfinite(values)
        no_mark = " " if marked[rows].any() else ""
        return [cell(values[n], DIGITS, errors[n]) + ("*" if marked[n] else no_mark) for n in rows]


def side_by_side(
    count: str,
    groups: Groups,
    columns: Mapping[str, MeasuredColumn],
    predicted: Sequence[FloatArray],
) -> TextTable:
    """Return a table of each column and any prediction for it, against the ``count``."""
    header = [count]
    rows = {n: [groups.name(n)] for n in groups.shown}
    for column, (name, measured) in enumerate(columns.items()):
        header.append(name)
        for row, text in zip(rows.values(), measured.cells(groups.shown), strict=True):
            row.append(text)
        if predicted:
            header.append("predicted")
            for n, row in rows.items():
                row.append(cell(predicted[column][n], DIGITS))
    has_marks = any(text.endswith("*") for row in rows.values() for text in row)
    return TextTable("", header, list(rows.values()), [_FEW_EVENTS_NOTE] if has_marks else [])
