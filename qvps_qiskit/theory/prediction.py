"""The prediction as users see it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.model.partons import FilePartons, InitialState
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.theory.model_report import ModelReport
from qvps_qiskit.theory.series import paper_formulae, same_rows, true_series
from qvps_qiskit.theory.tabulation import (
    GLUON_LEGEND,
    Groups,
    cell,
    conditional,
    flavors_table,
    legend,
    plain,
    shown_flavors,
)

_SHOWN_PROBABILITY = 1e-6
_SAME_HEIGHT = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(ShownAsTable):
    """The outcome of a card, computed without sampling. `predict` returns one.

    It prints, and displays in Jupyter, as a table. Throughout, n is the number of splittings in an
    event, without those that have a gluon. For a model with gluons and no photon, the table shows
    ``color_splittings``. Any masses, G and decays that follow from the model come after it.

    Attributes:
        probability: ``[n, i]``: n splittings, and the i-th choice of final mass flavours of
            ``fermions``, the first most significant.
        fermions: The initial fermions, counted from 0, whose flavours the table shows.
        given: ``[n, flavor]``: the probability that the first of them ends in a flavour, given n.
        paper_n: The paper's N(n)/N_shots, where its formulae apply; else None.
        paper_p2: The paper's p₂(n), which is exact only for n = 0; else None.
        splittings: P(n), which also counts the events of a file that lack those fermions.
        color_splittings: ``[m]``: the probability of m splittings with a gluon, or None for a
            model without colours.

    Example:
        >>> import qvps_qiskit as qv
        >>> prediction = qv.predict()
        >>> round(float(prediction.given[1, 1]), 3)  # how often χ₁ ends as χ₂, if it split once
        0.006
    """

    probability: FloatArray
    fermions: tuple[int, ...]
    given: FloatArray
    paper_n: FloatArray | None
    paper_p2: FloatArray | None
    splittings: FloatArray
    color_splittings: FloatArray | None = None
    _source: tuple[Physics, InitialState] | None = None
    _report: ModelReport = field(default_factory=ModelReport)

    @property
    def mean(self) -> float:
        """The mean number of splittings."""
        return float(self.splittings @ np.arange(len(self.probability)))

    def to_dict(self) -> dict[str, Any]:
        """Give the prediction as plain lists and numbers.

        Returns:
            What ``qvps predict --json`` prints. A number that is not defined is None.

        Example:
            >>> import qvps_qiskit as qv
            >>> qv.predict().to_dict()["fermions"]
            [0]
        """
        names = ("probability", "given", "paper_n", "paper_p2", "mean", "color_splittings")
        keys = {name: plain(getattr(self, name)) for name in names}
        return keys | {"fermions": [*self.fermions]} | self._report.to_dict()

    def as_table(self) -> TextTable:
        if self._report.gluons_only and self.color_splittings is not None:
            table = _gluon_table(self.color_splittings)
        else:
            table = self._photon_table()
        ends = {"probability": (self.probability.sum(axis=0)[None], np.zeros(0))}
        after = flavors_table(self.fermions, self.given.shape[1], ends)
        return self._report.below(replace(table, after=after))

    def _photon_table(self) -> TextTable:
        groups = Groups.of(self.splittings >= _SHOWN_PROBABILITY)
        flavors = shown_flavors(self.given)
        given = conditional(groups.sums(self.probability), self.given.shape[1])
        columns = {"P(n)": groups.sums(self.splittings)}
        columns |= {f"p{i + 1}(n)": given[:, i] for i in flavors}
        notes = [f"Mean number of splittings: {self.mean:.4f}", *legend(self.fermions, flavors)]
        if self.color_splittings is not None:
            mean = self.color_splittings @ np.arange(len(self.color_splittings))
            notes.insert(1, f"Mean number of colour splittings, which n leaves out: {mean:.4f}")
        if self.paper_n is not None and self.paper_p2 is not None and groups.size == 1:
            columns |= {"paper's N(n)/N": self.paper_n, "paper's p2(n)": self.paper_p2}
            notes.append(
                "The paper's p2 is exact at n = 0 only: it leaves out that z and q2 are seen."
            )
        rows = [
            [groups.name(n), *(cell(column[n], 6) for column in columns.values())]
            for n in groups.shown
        ]
        return TextTable("Prediction for n splittings", ["n", *columns], rows, notes)


def _gluon_table(probability: FloatArray) -> TextTable:
    groups = Groups.of(probability >= _SHOWN_PROBABILITY)
    sums = groups.sums(probability)
    rows = [[groups.name(m), cell(sums[m], 6)] for m in groups.shown]
    mean = probability @ np.arange(len(probability))
    notes = [f"Mean number of colour splittings: {mean:.4f}", GLUON_LEGEND]
    return TextTable("Prediction for m splittings", ["m", "P(m)"], rows, notes)


def without_interference(prediction: Prediction) -> Prediction | None:
    """Return the same for a conventional shower, unless it is one or its events are a file's."""
    if prediction._source is None or not prediction._source[0].interference:
        return None
    physics, initial = prediction._source
    with suppress(QvpsError):
        return predict_table(replace(physics, interference=False), initial, prediction.fermions)
    return None


def predict_file(
    physics: Physics,
    production: InitialState | None,
    events: Iterable[tuple[FilePartons, FloatArray]],
    most: int,
    fermions: tuple[int, ...],
) -> Prediction:
    """Return the prediction for a file's ``events``, which come with their weights.

    The other arguments are those of `file_average.Average`.
    """
    from qvps_qiskit.theory.file_average import Average

    series = true_series(physics, everywhere=True)
    averages = [Average(physics, series, production, most, fermions)]
    if physics.colored:
        series = true_series(physics, everywhere=True, colored=True)
        averages.append(Average(physics, series, production, most, ()))
    for partons, weights in events:
        for average in averages:
            average.add(partons, weights)
    table, total = same_rows(*averages[0].tables())
    colors = averages[1].tables()[1] if physics.colored else None
    given = conditional(table, physics.flavors)
    return Prediction(table, fermions, given, None, None, total, colors)


def predict_table(physics: Physics, initial: InitialState, fermions: tuple[int, ...]) -> Prediction:
    """Return the prediction for the flavours of ``fermions``."""
    if np.ptp(initial.y) > _SAME_HEIGHT:
        events = [(FilePartons.of(initial, physics), np.ones(1))]
        production = initial if initial.groups else None
        prediction = predict_file(physics, production, events, len(initial), fermions)
        return replace(prediction, _source=(physics, initial))
    table = true_series(physics).table(initial, fermions)
    paper = paper_formulae(physics, initial, true_series(physics))
    total = None
    second = None
    if paper is not None:
        total, second = (same_rows(column, table)[0][: len(table)] for column in paper)
    given = conditional(table, physics.flavors)
    colors = None
    if physics.colored:
        colors = true_series(physics, colored=True).table(initial, ())[:, 0]
    splittings = table.sum(axis=1)
    return Prediction(table, fermions, given, total, second, splittings, colors, (physics, initial))
