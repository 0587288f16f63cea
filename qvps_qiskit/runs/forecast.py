"""What can be said of a card without sampling it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qvps_qiskit.analysis.flavor_table import conditional
from qvps_qiskit.analysis.reports import Prediction
from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.resolved import Setup
from qvps_qiskit.model.partons import InitialState
from qvps_qiskit.model.states import Group
from qvps_qiskit.theory.series import Series, paper_formulae, same_rows
from qvps_qiskit.theory.step_error import StepError


class Forecast:
    """The prediction and the step error of one setup."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._physics = setup, setup.physics

    @cached_property
    def _series(self) -> Series:
        return Series(self._physics)

    def fermions(self, chosen: Sequence[int] | None = None) -> tuple[int, ...]:
        """Return the fermions of a table: by default all, or the first if there are too many."""
        initial, flavors = self._setup.initial, self._physics.flavors
        count = self._setup.partons if initial is None else len(initial.fermions)
        if chosen is None:
            fits = initial is not None and flavors**count <= limits.TABLE_COLUMNS and count <= 12
            return tuple(range(count if fits else 1))
        if len(set(chosen) & set(range(count))) != len(chosen):
            raise QvpsError(f"fermions: expected different numbers from 0 to {count - 1}.")
        limits.require_within(
            max(flavors, 2) ** min(len(chosen), 64),
            limits.TABLE_COLUMNS,
            "The number of columns of the table",
            "Choose fewer fermions.",
        )
        return tuple(chosen)

    def prediction(self, fermions: tuple[int, ...]) -> Prediction:
        """Return the prediction for the flavours of ``fermions``."""
        initial = self._setup.initial
        if initial is None:
            raise QvpsError(
                "initial.lhe: the events of a file differ in their partons and scales, so they "
                "have no single prediction. Give initial.partons and initial.q2 for one."
            )
        table = self._series.table(initial, fermions)
        paper = paper_formulae(self._physics, initial, self._series)
        total, second = (
            (None, None)
            if paper is None
            else (same_rows(column, np.zeros(len(table)))[0][: len(table)] for column in paper)
        )
        return Prediction(table, fermions, conditional(table, self._physics.flavors), total, second)

    @cached_property
    def step_error(self) -> StepError:
        """The step error of the card's table, or else of events with one flavour throughout."""
        initial, physics = self._setup.initial, self._physics
        if initial is not None and all(group.tractable for group, _ in initial.groups):
            return StepError(physics, self._series, [(initial, self.fermions())])
        cases = []
        for flavor in range(physics.flavors):
            group = Group.definite(physics.flavors, flavor, anti=False)
            groups = tuple((group, (position,)) for position in range(self._setup.partons))
            cases.append((InitialState(groups, (), physics.top), (0,)))
        return StepError(physics, self._series, cases)
