"""The cross-section of a sample, by the Les Houches accord (hep-ph/0109068) and Sherpa's habit."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import warn
from qvps_qiskit.formats.lhe.header import LheHeader, Process

NOMINAL_COLUMNS = ("event", "weight", "group", "trials")
COLUMNS = (*NOMINAL_COLUMNS, "weights")
#: Two cross-sections agree if they differ by less than this share, and five times their errors.
TOLERANCE = 0.05


class CrossSection(NamedTuple):
    """A cross-section or a mean weight, with its standard error. That is NaN if it is unknown."""

    value: float
    error: float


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
        totals: The sum of the nominal weight, each named one and each variation; NaN for a
            weight that an event lacks.
        squares: The same for the squares of the draws' weights.
        draws: Their number.
        trials: The generator's tries for them; NaN if any is not known.
        without_weight: The number of events whose nominal weight is no number.
        magnitude: The sum of the nominal weights without their signs.
        smallest: The least of those.
        largest: The greatest of those.
        has_negative: Whether any nominal weight is below 0.
    """

    totals: FloatArray
    squares: FloatArray
    draws: int = 0
    trials: float = 0.0
    without_weight: int = 0
    magnitude: float = 0.0
    smallest: float = math.inf
    largest: float = 0.0
    has_negative: bool = False

    @classmethod
    def of(cls, tables: Iterable[pa.Table], names: int) -> "WeightSums":
        """Add up the `COLUMNS` of a run that has so many ``names`` for further weights."""
        sums = cls(np.zeros(1 + names), np.zeros(1 + names))
        last_draw = -1
        # The weights of the last draw so far.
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
            starts_draw = np.diff(draw, prepend=last_draw) != 0
            last_draw = draw[-1]
            # A group can go on in the next table, so the last draw waits.
            draw_weights = np.vstack([pending, weights])
            if not starts_draw.all():
                draw_weights = np.add.reduceat(
                    draw_weights, np.flatnonzero(np.append(True, starts_draw))
                )
            pending = draw_weights[-1]
            sums.totals += weights.sum(axis=0)
            sums.squares += np.einsum("ij,ij->j", draw_weights[:-1], draw_weights[:-1])
            sums.draws += int((starts_draw & known).sum())
            sums.trials += table["trials"].to_numpy()[starts_draw & known].sum()
            sums.without_weight += int((~known).sum())
            magnitudes = np.abs(nominal[known])
            sums.magnitude += magnitudes.sum()
            sums.smallest = magnitudes.min(initial=sums.smallest)
            sums.largest = magnitudes.max(initial=sums.largest)
            sums.has_negative |= bool((nominal < 0).any())
        sums.squares += pending**2
        return sums

    @property
    def unit(self) -> bool:
        """Whether every nominal weight is 1 or −1."""
        return bool(self.smallest >= 1 >= self.largest)

    @property
    def tries(self) -> float:
        """What the sum of the weights is divided by: the trials if known, and else the draws."""
        return self.trials if self.trials > 0 else self.draws

    @property
    def cancels(self) -> bool:
        """Whether the nominal weights add up to zero, but for rounding."""
        return bool(abs(self.totals[0]) <= 1e-9 * self.magnitude)

    def means(self, draws: float) -> tuple[FloatArray, FloatArray]:
        """Return the mean of each weight over so many draws, and its standard error."""
        means = self.totals / draws
        if draws <= 1:
            return means, np.full_like(means, np.nan)
        return means, np.sqrt(np.maximum(self.squares / draws - means**2, 0) / (draws - 1))

    def mean(self, draws: float) -> CrossSection:
        """Return the mean of the nominal weight over so many draws."""
        means, errors = self.means(draws)
        return CrossSection(float(means[0]), float(errors[0]))


def stated_in(header: LheHeader) -> CrossSection | None:
    """Return the cross-section of ``<init>`` and its error, unless they are placeholders."""
    processes = _process_table(header)
    values = processes[:, Process.CROSS_SECTION]
    errors = processes[:, Process.ERROR]
    # POWHEG writes −1 ± −1 where it has no value, and Sherpa 1 ± 1.
    placeholder = ((np.abs(values) == 1) & (errors == values)) | ((values == -1) & (errors <= 0))
    if values.sum() <= 0 or placeholder.any():
        return None
    error = math.hypot(*errors) if (errors >= 0).all() else math.nan
    return CrossSection(float(values.sum()), error)


def _process_table(header: LheHeader) -> FloatArray:
    """Return ``[process, Process]``."""
    return np.reshape(header.processes, (-1, len(Process)))


def init_decides(header: LheHeader, normalization: Normalization | None) -> bool:
    """Return whether the cross-section is that of ``<init>``, rather than the mean weight."""
    not_in_pb = normalization in (Normalization.UNIT, Normalization.SUM)
    return not_in_pb or abs(header.strategy) in (2, 3)


def agree(mean: CrossSection, stated: CrossSection) -> bool:
    """Return whether a mean weight fits a stated cross-section."""
    allowed = 5 * np.nansum([mean.error, stated.error]) + TOLERANCE * stated.value
    return bool(abs(mean.value - stated.value) <= allowed)


def combined(headers: Sequence[LheHeader], events: Sequence[int]) -> LheHeader:
    """Return the header for so many events from each of several files of one process.

    Its cross-sections are the means over the events. Files that state the same numbers come from
    one integration, so their errors do not average down.
    """
    tables = [_process_table(header) for header in headers]
    orders = [np.argsort(table[:, Process.ID], kind="stable") for table in tables]
    # This is [file, process, Process], with the processes in the order of their ids.
    files = np.array([table[order] for table, order in zip(tables, orders, strict=True)])
    result = files[0].copy()
    result[:, Process.LARGEST_WEIGHT] = files[:, :, Process.LARGEST_WEIGHT].max(axis=0)
    if stated_in(headers[0]) is not None:
        stated = files[:, :, [Process.CROSS_SECTION, Process.ERROR]]
        integrations, integration_of_file = np.unique(stated, axis=0, return_inverse=True)
        share = np.bincount(integration_of_file.ravel(), events)[:, None] / sum(events)
        values, errors = np.moveaxis(integrations, -1, 0)
        known = (errors >= 0).all(axis=0)
        result[:, Process.CROSS_SECTION] = (share * values).sum(axis=0)
        result[:, Process.ERROR] = np.where(known, np.linalg.norm(share * errors, axis=0), -1)
    in_first_files_order = result[np.argsort(orders[0])]
    return replace(headers[0], processes=in_first_files_order.tolist())


def cross_sections(
    header: LheHeader, normalization: Normalization | None, sums: WeightSums
) -> FloatArray | None:
    """Return ``[weight, 2]``: the value in pb and its error, for each weight of ``sums``.

    What cannot be known draws a warning, and is NaN. If nothing is known, None is returned.
    """
    stated = stated_in(header)
    if stated and init_decides(header, normalization):
        values, errors = _in_proportion(stated, sums)
    elif sums.draws and (sums.trials > 0 or abs(header.strategy) in (1, 4)):
        values, errors = sums.means(sums.tries)
        if stated and normalization is Normalization.MEAN:
            # Unweighted events show no spread, but are no better than the generator's integral.
            errors[0] = np.fmax(errors[0], stated.error)
            if abs(values[0]) > stated.error:
                errors = np.fmax(errors, stated.error * np.abs(values / values[0]))
    else:
        total = sum(process[Process.CROSS_SECTION] for process in header.processes)
        warn(
            f"The cross-section is not known, and none is written: the input has IDWTUP = "
            f"{header.strategy:.0f}, XSECUP = {total:g} and no "
            "trials for its events."
        )
        return None
    if math.isnan(errors[0]):
        warn("The error of the cross-section is not known, and is written as nan.")
    return np.column_stack([values, errors])


def _in_proportion(stated: CrossSection, sums: WeightSums) -> tuple[FloatArray, FloatArray]:
    """Give the nominal weight the ``stated`` cross-section, and each other one its share."""
    ratios = np.full_like(sums.totals, np.nan)
    ratios[0] = 1
    if not sums.cancels:
        ratios = sums.totals / sums.totals[0]
    elif len(ratios) > 1:
        warn(
            "The nominal weights add up to 0, so they give no scale for the other weights, whose "
            "cross-sections are written as nan."
        )
    return stated.value * ratios, stated.error * np.abs(ratios)


def factor_to(total: float, sums: WeightSums) -> float:
    """Return the factor that makes some weights add up to a ``total``, or warn and return 1."""
    if sums.totals[0] > 0 and not sums.cancels:
        return float(total / sums.totals[0])
    warn(
        f"The weights of a run add up to {sums.totals[0]:.6g}, so they cannot be scaled to its "
        "cross-section, and do not agree with it. Take more of the file's events."
    )
    return 1.0
