"""The cross-section of a sample, by the Les Houches accord (hep-ph/0109068) and Sherpa's habit."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import warn
from qvps_qiskit.formats.lhe_header import LheHeader

COLUMNS = ("event", "weight", "weights", "group", "trials")
# MadGraph can scale the weights to another norm than their mean, whatever IDWTUP says.
_OTHER_NORM = re.compile(rb"(?i)\b(sum|unity)\s*=\s*event_norm\b")


def named_weights(table: pa.Table) -> FloatArray:
    """Return the named weights as ``[event, weight]``."""
    values = table["weights"].combine_chunks().flatten().to_numpy()
    return values.reshape(len(table), len(values) // len(table))


def varied_weights(table: pa.Table) -> FloatArray:
    """Return the weights of the card's variations as ``[event, variation]``, if it has them."""
    if "variations" not in table.column_names:
        return np.zeros((len(table), 0))
    factors = [field.to_numpy() for field in table["variations"].combine_chunks().flatten()]
    return np.nan_to_num(table["weight"].to_numpy())[:, None] * np.column_stack(factors)


@dataclass
class WeightSums:
    """Sums over a sample. A group of events is one draw, whose weight is their sum.

    Attributes:
        totals: The sum of the nominal weight, each named one and each variation; NaN if one lacks.
        squares: The sum of the squares of the draws' nominal weights.
        draws: Their number.
        trials: The generator's tries for them; NaN if any is not known.
        unweighted: The number of events whose nominal weight is no number.
    """

    totals: FloatArray
    squares: float = 0.0
    draws: int = 0
    trials: float = 0.0
    unweighted: int = 0

    @classmethod
    def of(cls, tables: Iterable[pa.Table], names: int) -> "WeightSums":
        """Add up the `COLUMNS` of a run."""
        sums, last, pending = cls(np.zeros(1 + names)), -1, 0.0
        for table in tables:
            weight, group = table["weight"].to_numpy(), table["group"].to_numpy()
            known, draw = ~np.isnan(weight), np.where(group < 0, table["event"].to_numpy(), group)
            new = np.diff(draw, prepend=last) != 0
            # A group can go on in the next table, so the last draw waits.
            drawn = np.bincount(np.cumsum(new), np.where(known, weight, 0))
            drawn[0] += pending
            last, pending = draw[-1], drawn[-1]
            sums.totals += np.concatenate(
                [
                    [weight[known].sum()],
                    named_weights(table).sum(axis=0),
                    varied_weights(table).sum(axis=0),
                ]
            )
            sums.squares += (drawn[:-1] ** 2).sum()
            sums.draws += int((new & known).sum())
            sums.trials += table["trials"].to_numpy()[new & known].sum()
            sums.unweighted += int((~known).sum())
        sums.squares += pending**2
        return sums

    def mean(self, draws: float) -> tuple[float, float]:
        """Return the mean weight of so many draws, and its standard error."""
        mean = self.totals[0] / draws
        spread = max(self.squares / draws - mean**2, 0)
        return mean, math.sqrt(spread / (draws - 1)) if draws > 1 else math.nan


def norm_of(frame: bytes) -> str:
    """Return MadGraph's word for how the weights of a file are scaled."""
    return found[1].decode().lower() if (found := _OTHER_NORM.search(frame)) else "average"


def stated_in(header: LheHeader) -> tuple[float, float] | None:
    """Return the cross-section of ``<init>`` and its error, unless they are placeholders."""
    values, errors = np.array([row[:2] for row in header.processes]).reshape(-1, 2).T
    # POWHEG writes −1 ± −1 where it has no value, and Sherpa 1 ± 1.
    blank = ((np.abs(values) == 1) & (errors == values)) | ((values == -1) & (errors <= 0))
    if values.sum() <= 0 or blank.any():
        return None
    return float(values.sum()), math.hypot(*errors) if (errors >= 0).all() else math.nan


def combined(headers: Sequence[LheHeader], events: Sequence[int]) -> LheHeader:
    """Return the header for so many events from each of several files of one process.

    Its cross-sections are the means over the events. Files that state the same numbers come from
    one integration, so their errors do not average down.
    """
    shares: dict[Any, float] = defaultdict(float)
    for header, count in zip(headers, events, strict=True):
        shares[tuple(sorted(map(tuple, header.processes), key=lambda row: row[3]))] += count
    if len(shares) == 1 or stated_in(headers[0]) is None:
        return headers[0]
    share = np.array(list(shares.values()))[:, None] / sum(events)
    values, errors, largest, ids = np.moveaxis(np.array(list(shares)), 2, 0)
    low, high = np.argsort(totals := values.sum(axis=1))[[0, -1]]
    if np.ptp(totals) > 5 * np.linalg.norm(errors[[low, high]]) + 0.05 * totals[high]:
        warn(
            f"The files state cross-sections from {totals[low]:.6g} to {totals[high]:.6g} pb, "
            "further apart than their errors. They are averaged as one process, and not added."
        )
    error = np.where((errors >= 0).all(axis=0), np.linalg.norm(share * errors, axis=0), -1)
    rows = np.column_stack([(share * values).sum(axis=0), error, largest.max(axis=0), ids[0]])
    return replace(headers[0], processes=rows.tolist())


def cross_section(header: LheHeader, frame: bytes, sums: WeightSums) -> tuple[float, float] | None:
    """Return the value in pb and its error, or None. What cannot be known draws a warning."""
    stated, strategy = stated_in(header), abs(int(header.beams[8]))
    if stated and (strategy in (2, 3) or norm_of(frame) != "average"):
        result = stated
    elif sums.draws and (sums.trials > 0 or strategy in (1, 4)):
        result = _compared(sums.mean(sums.trials if sums.trials > 0 else sums.draws), stated)
    else:
        warn(
            f"The cross-section is not known, and none is written: the input has IDWTUP = "
            f"{header.beams[8]:.0f}, XSECUP = {sum(row[0] for row in header.processes):g} and no "
            "trials for its events."
        )
        return None
    if math.isnan(result[1]):
        warn("The error of the cross-section is not known, and is written as nan.")
    return result


def _compared(mean: tuple[float, float], stated: tuple[float, float] | None) -> tuple[float, float]:
    """Unweighted events show no spread, but are no better than the generator's own integral."""
    if stated is None:
        return mean
    if abs(mean[0] - stated[0]) > 5 * np.nansum([mean[1], stated[1]]) + 0.05 * stated[0]:
        warn(
            f"The cross-section is written as the mean weight, {mean[0]:.6g} pb, as the input's "
            f"IDWTUP asks. Its XSECUP says {stated[0]:.6g} pb."
        )
        return mean
    return mean[0], float(np.fmax(mean[1], stated[1]))
