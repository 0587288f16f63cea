"""Choose the bins of a histogram, from the user's ``bins`` and the range of the values."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qvps_qiskit.analysis.observables import Entries, Observable, Sample
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.settings import int_if_integral
from qvps_qiskit.base.text import quoted

#: What a user passes as ``bins``: their number, their edges, or None for the default.
Bins = int | Sequence[float] | FloatArray | None

_DEFAULT_BINS = 25
# Integers get a bin each, up to this many.
_MOST_INTEGER_BINS = 60
# An end of the range is left out as far as it holds no more than this share of the entries.
_TAIL = 5e-4


class Binning(NamedTuple):
    """The ``edges`` on each axis, and whether the values are known to be ``integers``."""

    edges: list[FloatArray]
    integers: bool


def choose_bins(
    samples: Sequence[Sample], observable: Observable, bins: Bins, dimensions: int = 1
) -> Binning:
    """Return bins that suit all the samples, for an observable with so many ``dimensions``."""
    if bins is not None and not np.isscalar(bins):
        return Binning([_checked_edges(bins)] * dimensions, integers=False)
    count = _DEFAULT_BINS if bins is None else _checked_count(bins)

    spans = [span for sample in samples for span in sample.spans(observable, _TAIL)]
    integers = all(span.integers for span in spans)
    low = high = np.zeros(dimensions)
    if spans:
        low = np.min([span.low for span in spans], axis=0)
        high = np.max([span.high for span in spans], axis=0)
    if integers and bins is None and dimensions == 1:
        step = 1 + (high[0] - low[0]) // _MOST_INTEGER_BINS
        return Binning([np.arange(low[0] - 0.5, high[0] + step, step)], integers)
    # Bins need a width even if all values are the same.
    high = np.maximum(high, low + 1e-3 + 1e-9 * np.abs(low))
    edges = [np.linspace(start, stop, count + 1) for start, stop in zip(low, high, strict=True)]
    return Binning(edges, integers)


def logarithmic_bins(samples: Sequence[Sample], observable: Observable, bins: Bins) -> Binning:
    """Return bins for a logarithmic axis. Those that we choose are equally wide on it."""
    if bins is not None and not np.isscalar(bins):
        edges = _checked_edges(bins)
        if edges[0] <= 0:
            raise QvpsError(option("bins") + ": a logarithmic axis needs edges above 0.")
        return Binning([edges], integers=False)
    count = _DEFAULT_BINS if bins is None else bins
    (logarithms,) = choose_bins(samples, partial(_logarithms, observable), count).edges
    # Rounding must not leave the least and the greatest value outside.
    logarithms[[0, -1]] += [-1e-12, 1e-12]
    return Binning([np.exp(logarithms)], integers=False)


def _logarithms(observable: Observable, entries: Entries) -> tuple[IntArray, FloatArray]:
    event, values = observable(entries)
    is_positive = values > 0
    return event[is_positive], np.log(values[is_positive])


def _checked_edges(bins: Bins) -> FloatArray:
    try:
        edges = np.array(bins, dtype=float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    is_list = edges.ndim == 1 and len(edges) >= 2
    if not (is_list and np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise QvpsError(
            option("bins") + ": expected a number of bins, or their edges in rising order."
        )
    return edges


def _checked_count(bins: object) -> int:
    count = int_if_integral(bins)
    if not isinstance(count, int) or count < 1:
        raise QvpsError(option("bins") + f": must be a whole number from 1 up, not {quoted(bins)}.")
    limits.require_within(count, limits.BINS, option("bins"), "Use fewer.")
    return count
