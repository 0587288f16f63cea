"""Which predicted lines the flavour plot has, and their names and colours.

Runs with equal predictions share a line. The prediction of all runs is black, and the one without
interference is red and dashed. Where the runs' models differ, a line names its run and has its
colour.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.typing import ColorType

from qvps_qiskit.analysis.canvas import DrawnSeries
from qvps_qiskit.theory.prediction import Prediction
from qvps_qiskit.theory.series import same_rows

_PREDICTION = "prediction"
_CONVENTIONAL = "without interference"
_RED = "tab:red"
# Probabilities that differ by less than this make one line.
_SAME_PROBABILITY = 1e-7


class Predicted(NamedTuple):
    """What is predicted for a run.

    Attributes:
        label: The run's name.
        has_events: False for a prediction that is drawn for its own sake.
        prediction: Its prediction, if it has one.
        conventional: That without interference, unless its model has none anyway.
    """

    label: str
    has_events: bool
    prediction: Prediction | None
    conventional: Prediction | None


class PredictionLine(NamedTuple):
    """A line, with its entry in the legend."""

    prediction: Prediction
    label: str
    color: ColorType
    style: str


class _Shared(NamedTuple):
    """A prediction, and the positions of the runs that have it."""

    prediction: Prediction
    positions: list[int]


def prediction_lines(runs: Sequence[Predicted]) -> list[PredictionLine]:
    """Return the lines for some runs: first their predictions, then those without interference."""
    conventional = _distinct([run.conventional for run in runs])
    controls = [position for position, run in enumerate(runs) if _is_control(run, runs)]
    own = [None if position in controls else run.prediction for position, run in enumerate(runs)]
    lines = []
    for shared in _distinct(own):
        is_for_all = len(shared.positions) + len(controls) == len(runs)
        lines.append(_solid_line(shared, runs, is_for_all=is_for_all))
    for shared in conventional:
        is_for_all = len(conventional) == 1
        lines.append(_dashed_line(shared, runs, is_for_all=is_for_all))
    return lines


def _is_control(run: Predicted, runs: Sequence[Predicted]) -> bool:
    """Return whether a run's prediction is another's without interference, and so has its line."""
    if not run.has_events or run.prediction is None:
        return False
    for other in runs:
        if other.prediction is None or other.conventional is None:
            continue
        is_conventional = _same(run.prediction, other.conventional)
        if is_conventional and not _same(run.prediction, other.prediction):
            return True
    return False


def _solid_line(shared: _Shared, runs: Sequence[Predicted], *, is_for_all: bool) -> PredictionLine:
    without_events = [position for position in shared.positions if not runs[position].has_events]
    if without_events:
        label = " = ".join(runs[position].label for position in without_events)
        color = DrawnSeries(without_events[0], len(runs)).color if len(runs) > 1 else "black"
        return PredictionLine(shared.prediction, label, color, "-")
    if is_for_all:
        return PredictionLine(shared.prediction, _PREDICTION, "black", "-")
    color = DrawnSeries(shared.positions[0], len(runs)).color
    return PredictionLine(shared.prediction, _named(_PREDICTION, shared, runs), color, "-")


def _dashed_line(shared: _Shared, runs: Sequence[Predicted], *, is_for_all: bool) -> PredictionLine:
    if is_for_all:
        return PredictionLine(shared.prediction, _CONVENTIONAL, _RED, "--")
    color = DrawnSeries(shared.positions[0], len(runs)).color
    return PredictionLine(shared.prediction, _named(_CONVENTIONAL, shared, runs), color, "--")


def _named(kind: str, shared: _Shared, runs: Sequence[Predicted]) -> str:
    first, *others = shared.positions
    label = f"{kind}: {runs[first].label}"
    return f"{label} and {len(others)} more" if others else label


def _distinct(predictions: Sequence[Prediction | None]) -> list[_Shared]:
    found: list[_Shared] = []
    for position, prediction in enumerate(predictions):
        if prediction is None:
            continue
        equal = [shared for shared in found if _same(shared.prediction, prediction)]
        if equal:
            equal[0].positions.append(position)
        else:
            found.append(_Shared(prediction, [position]))
    return found


def _same(first: Prediction, second: Prediction) -> bool:
    if first.probability.shape[1:] != second.probability.shape[1:]:
        return False
    tables = same_rows(first.probability, second.probability)
    totals = same_rows(first.splittings, second.splittings)
    differences = [np.abs(ours - theirs).max() for ours, theirs in (tables, totals)]
    return bool(max(differences) < _SAME_PROBABILITY)
