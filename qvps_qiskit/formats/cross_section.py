"""The cross-section of a sample, by the Les Houches accord (hep-ph/0109068) and Sherpa's habit."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import warn
from qvps_qiskit.formats.lhe.header import LheHeader

NOMINAL_COLUMNS = ("event", "weight", "group", "trials")
COLUMNS = (*NOMINAL_COLUMNS, "weights")
#: Two cross-sections agree if they differ by less than this share, and five times their errors.
TOLERANCE = 0.05


class Normalization(Enum):
    """How the nominal weights of a file relate to the cross-section that it states."""

    #: They are all 1 or −1.
    UNIT = auto()
    #: They average to it.
    MEAN = auto()
    #: Those of the whole file add up to it.
    SUM = auto()


def named_weights(table: pa.Table) -> FloatArray:
    """Return the named weights as ``[event, weight]``, if the table has them."""
    if "weights" not in table.column_names:
        return np.zeros((len(table), 0))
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
        squares: The same for the squares of the draws' weights.
        draws: Their number.
        trials: The generator's tries for them; NaN if any is not known.
        unweighted: The number of events whose nominal weight is no number.
        magnitude: The sum of the nominal weights without their signs.
        unit: Whether every nominal weight is 1 or −1.
    """

    totals: FloatArray
    squares: FloatArray
    draws: int = 0
    trials: float = 0.0
    unweighted: int = 0
    magnitude: float = 0.0
    unit: bool = True

    @classmethod
    def of(cls, tables: Iterable[pa.Table], names: int) -> "WeightSums":
        """Add up the `COLUMNS` of a run that has so many ``names`` for further weights."""
        sums = cls(np.zeros(1 + names), np.zeros(1 + names))
        last_draw = -1
        pending = np.zeros(1 + names)
        for table in tables:
            nominal = table["weight"].to_numpy()
            known = ~np.isnan(nominal)
            columns = [np.nan_to_num(nominal), named_weights(table), varied_weights(table)]
            weights = np.column_stack(columns)
            # An event without a nominal weight is no draw. A weight that it lacks stays NaN.
            weights[~known] *= 0
            group = table["group"].to_numpy()
            draw = np.where(group < 0, table["event"].to_numpy(), group)
            new = np.diff(draw, prepend=last_draw) != 0
            last_draw = draw[-1]
            # A group can go on in the next table, so the last draw waits.
            drawn = np.vstack([pending, weights])
            if not new.all():
                drawn = np.add.reduceat(drawn, np.flatnonzero(np.append(True, new)))
            pending = drawn[-1]
            sums.totals += weights.sum(axis=0)
            sums.squares += np.einsum("ij,ij->j", drawn[:-1], drawn[:-1])
            sums.draws += int((new & known).sum())
            sums.trials += table["trials"].to_numpy()[new & known].sum()
            sums.unweighted += int((~known).sum())
            sums.magnitude += np.abs(nominal[known]).sum()
            sums.unit &= bool((np.abs(nominal[known]) == 1).all())
        sums.squares += pending**2
        return sums

    @property
    def tries(self) -> float:
        """What the sum of the weights is divided by: the trials if known, and else the draws."""
        return self.trials if self.trials > 0 else self.draws

    @property
    def cancel(self) -> bool:
        """Whether the nominal weights add up to zero, but for rounding."""
        return bool(abs(self.totals[0]) <= 1e-9 * self.magnitude)

    def means(self, draws: float) -> tuple[FloatArray, FloatArray]:
        """Return the mean of each weight over so many draws, and its standard error."""
        means = self.totals / draws
        if draws <= 1:
            return means, np.full_like(means, np.nan)
        return means, np.sqrt(np.maximum(self.squares / draws - means**2, 0) / (draws - 1))

    def mean(self, draws: float) -> tuple[float, float]:
        """Return the same for the nominal weight alone."""
        means, errors = self.means(draws)
        return float(means[0]), float(errors[0])


def stated_in(header: LheHeader) -> tuple[float, float] | None:
    """Return the cross-section of ``<init>`` and its error, unless they are placeholders."""
    values, errors = np.array([row[:2] for row in header.processes]).reshape(-1, 2).T
    # POWHEG writes −1 ± −1 where it has no value, and Sherpa 1 ± 1.
    blank = ((np.abs(values) == 1) & (errors == values)) | ((values == -1) & (errors <= 0))
    if values.sum() <= 0 or blank.any():
        return None
    return float(values.sum()), math.hypot(*errors) if (errors >= 0).all() else math.nan


def init_decides(header: LheHeader, normalization: Normalization | None) -> bool:
    """Return whether the cross-section is that of ``<init>``, rather than the mean weight."""
    not_in_pb = normalization in (Normalization.UNIT, Normalization.SUM)
    return not_in_pb or abs(header.beams[8]) in (2, 3)


def agree(mean: tuple[float, float], stated: tuple[float, float]) -> bool:
    """Return whether a mean weight fits a stated cross-section. Each comes with its error."""
    allowed = 5 * np.nansum([mean[1], stated[1]]) + TOLERANCE * stated[0]
    return bool(abs(mean[0] - stated[0]) <= allowed)


def combined(headers: Sequence[LheHeader], events: Sequence[int]) -> LheHeader:
    """Return the header for so many events from each of several files of one process.

    Its cross-sections are the means over the events. Files that state the same numbers come from
    one integration, so their errors do not average down.
    """
    tables = [np.reshape(header.processes, (-1, 4)) for header in headers]
    orders = [np.argsort(table[:, 3], kind="stable") for table in tables]
    # The axes are the file, the process, and XSECUP, XERRUP, XMAXUP and the id.
    rows = np.array([table[order] for table, order in zip(tables, orders, strict=True)])
    result = rows[0].copy()
    result[:, 2] = rows[:, :, 2].max(axis=0)
    if stated_in(headers[0]) is not None:
        integrations, which = np.unique(rows[:, :, :2], axis=0, return_inverse=True)
        share = np.bincount(which.ravel(), events)[:, None] / sum(events)
        errors = integrations[:, :, 1]
        result[:, 0] = (share * integrations[:, :, 0]).sum(axis=0)
        known = (errors >= 0).all(axis=0)
        result[:, 1] = np.where(known, np.linalg.norm(share * errors, axis=0), -1)
    return replace(headers[0], processes=result[np.argsort(orders[0])].tolist())


def cross_sections(
    header: LheHeader, normalization: Normalization | None, sums: WeightSums
) -> FloatArray | None:
    """Return ``[weight, 2]``: the value in pb and its error, for each weight of ``sums``.

    What cannot be known draws a warning, and is NaN. If nothing is known, None is returned.
    """
    stated = stated_in(header)
    if stated and init_decides(header, normalization):
        values, errors = _in_proportion(stated, sums)
    elif sums.draws and (sums.trials > 0 or abs(header.beams[8]) in (1, 4)):
        values, errors = sums.means(sums.tries)
        if stated and normalization is Normalization.MEAN:
            # Unweighted events show no spread, but are no better than the generator's integral.
            errors[0] = np.fmax(errors[0], stated[1])
            if abs(values[0]) > stated[1]:
                errors = np.fmax(errors, stated[1] * np.abs(values / values[0]))
    else:
        warn(
            f"The cross-section is not known, and none is written: the input has IDWTUP = "
            f"{header.beams[8]:.0f}, XSECUP = {sum(row[0] for row in header.processes):g} and no "
            "trials for its events."
        )
        return None
    if math.isnan(errors[0]):
        warn("The error of the cross-section is not known, and is written as nan.")
    return np.column_stack([values, errors])


def _in_proportion(stated: tuple[float, float], sums: WeightSums) -> tuple[FloatArray, FloatArray]:
    """Give the nominal weight the ``stated`` cross-section, and each other one its share."""
    ratios = np.full_like(sums.totals, np.nan)
    ratios[0] = 1
    if not sums.cancel:
        ratios = sums.totals / sums.totals[0]
    elif len(ratios) > 1:
        warn(
            "The nominal weights add up to 0, so they give no scale for the other weights, whose "
            "cross-sections are written as nan."
        )
    return stated[0] * ratios, stated[1] * np.abs(ratios)
