"""What can be said of a card without sampling it."""

from functools import cached_property

import numpy as np

from qvps_qiskit.analysis.flavor_table import conditional
from qvps_qiskit.analysis.reports import Prediction
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.resolved import Setup
from qvps_qiskit.theory.series import Series, paper_formulae, same_rows


class Forecast:
    """The prediction and the step error of one setup."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._physics = setup, setup.physics

    @cached_property
    def _series(self) -> Series:
        return Series(self._physics)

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
