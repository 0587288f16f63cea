"""How the weights of a file relate to its cross-section, and how to keep them in step with it.

Weights that average to the cross-section still do in any part of a file, and in several files
together. Weights that add up to it do not, so they are scaled when a run is exported or merged.
The numbers decide which kind a file has. MadGraph's ``event_norm`` is asked only where they fit
neither, since tools that rewrite the weights leave the run card as it was.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.errors import warn
from qvps_qiskit.exports.lhe.weights import with_weights_scaled
from qvps_qiskit.exports.source import Reader, Source
from qvps_qiskit.formats.columns import with_column
from qvps_qiskit.formats.lhe.cross_section import (
    NOMINAL_COLUMNS,
    TOLERANCE,
    CrossSection,
    Normalization,
    WeightSums,
    agree,
    factor_to,
    init_decides,
    stated_in,
)
from qvps_qiskit.formats.lhe.header import LheHeader, Process, with_numbers
from qvps_qiskit.formats.lhe.survey import LheSurvey

_EVENT_NORM = re.compile(rb"(?im)^[^#!\n]*?\b(sum|unity)['\"]?\s*=\s*event_norm\b")
# Numbers that are meant to be equal differ by less than this share once they are printed.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class WeightedSample:
    """The nominal weights of a run of a file.

    Attributes:
        header: The file's numbers.
        events: The number of events that the run takes from it.
        sums: The sums over those that have been showered.
        normalizations: Those that fit, the likeliest first. Two weights of 1 can be unit weights,
            and also add up to 2 pb.
    """

    header: LheHeader
    events: int
    sums: WeightSums
    normalizations: list[Normalization]

    @classmethod
    def of(cls, file: LheSurvey, readers: Iterable[Reader], *, mitigated: bool = False) -> Self:
        """Add up the weights that the file gave a run, from the readers of its chunks."""
        if mitigated:
            readers = (partial(read_unmitigated, read) for read in readers)
        sums = WeightSums.of((read(NOMINAL_COLUMNS) for read in readers), 0)
        return cls(file.header, file.events, sums, _normalizations(file, sums))

    @property
    def normalization(self) -> Normalization | None:
        """The likeliest normalization, or None if none fits."""
        return next(iter(self.normalizations), None)


def read_unmitigated(read: Reader, columns: Sequence[str] | None) -> pa.Table:
    """Return some columns of a mitigated run, with the nominal weight that the input had."""
    table = read(columns)
    factor = read(["mitigation"])["mitigation"].to_numpy()
    return with_column(table, "weight", pa.array(table["weight"].to_numpy() / factor))


def _normalizations(file: LheSurvey, sums: WeightSums) -> list[Normalization]:
    """Return the normalizations that fit a run's weights, the likeliest first."""
    stated = stated_in(file.header)
    if stated is None or not sums.draws:
        return []
    value = stated.value
    mean = sums.mean(sums.tries)
    total = sums.totals[0] if file.weight_total is None else file.weight_total
    match = _EVENT_NORM.search(file.envelope or b"")
    event_norm = match[1].lower() if match else None

    unit = sums.unit and (init_decides(file.header, None) or event_norm == b"unity")
    averages = agree(mean, stated)
    # A few uneven weights average to almost anything within their error. Only an exact sum is
    # better evidence than that.
    adds_up = math.isclose(total, value, rel_tol=10 * _ROUNDING if averages else TOLERANCE)
    if not math.isclose(mean.value, value, rel_tol=TOLERANCE):
        # A piece that was cut from a larger file falls short of the sum that its card promises.
        adds_up = adds_up or (event_norm == b"sum" and not unit and 0 < total < value)
        averages = averages and not adds_up
    fits = {Normalization.UNIT: unit, Normalization.MEAN: averages, Normalization.SUM: adds_up}
    return [normalization for normalization, fit in fits.items() if fit]


def with_largest_weights_scaled(header: LheHeader, factor: float) -> LheHeader:
    """Scale XMAXUP with the weights, if IDWTUP has readers keep events by the ratio of the two."""
    if abs(header.strategy) not in (1, 2):
        return header
    processes = [list(process) for process in header.processes]
    for process in processes:
        process[Process.LARGEST_WEIGHT] *= factor
    return replace(header, processes=processes)


def normalized(source: Source, sample: WeightedSample) -> Source:
    """Return the source with weights that agree with the cross-section of ``<init>``, or warn."""
    hidden = _has_hidden_weights(source.header, sample.sums)
    source = replace(source, normalization=sample.normalization, has_hidden_weights=hidden)
    stated = stated_in(source.header)
    if stated is None or not sample.sums.draws:
        return source
    if not sample.normalizations and not init_decides(source.header, None):
        sums = source.sums()
        mean = sums.mean(sums.tries)
        warn(
            f"The cross-section is written as the mean weight, {mean.value:.6g} pb, "
            f"as the input's IDWTUP asks. Its XSECUP says {stated.value:.6g} pb."
        )
    if sample.normalization is not Normalization.SUM:
        return source
    factor = factor_to(stated.value, source.sums())
    if math.isclose(factor, 1, rel_tol=_ROUNDING):
        return source
    header = with_largest_weights_scaled(source.header, factor)
    envelope = source.envelope and with_numbers(source.envelope, source.header, header)
    reader = partial(_scaled_reader, source.reader, factor)
    return replace(source, reader=reader, header=header, envelope=envelope)


def _has_hidden_weights(header: LheHeader, sums: WeightSums) -> bool:
    """With IDWTUP = 3 a reader takes every weight for 1, and with −3 it keeps only their signs."""
    sizes_vary = sums.largest > sums.smallest * (1 + _ROUNDING)
    signs_vary = sums.has_negative and header.strategy > 0
    return abs(header.strategy) == 3 and bool(sizes_vary or signs_vary)


def _scaled_reader(reader: Callable[[int], Reader], factor: float, chunk: int) -> Reader:
    return partial(_read_scaled, reader(chunk), factor)


def _read_scaled(read: Reader, factor: float, columns: Sequence[str] | None) -> pa.Table:
    table = read(columns)
    return with_weights_scaled(table, np.full(len(table), factor))


def merge_factors(samples: Sequence[WeightedSample]) -> list[float]:
    """Return the factor on each run's weights that makes them all one sample.

    If the runs share a normalization, the whole keeps it. Otherwise its weights are in pb, and
    average to the cross-section.
    """
    common = set.intersection(*(set(sample.normalizations) for sample in samples))
    if common & {Normalization.UNIT, Normalization.MEAN} or _alike_and_arbitrary(samples):
        return [1.0] * len(samples)
    events = sum(sample.events for sample in samples)
    factors = []
    for sample in samples:
        stated = stated_in(sample.header)
        in_pb = Normalization.MEAN in sample.normalizations
        if stated and common:
            factors.append(factor_to(stated.value * sample.events / events, sample.sums))
        elif stated and not in_pb and init_decides(sample.header, sample.normalization):
            factors.append(factor_to(stated.value * sample.sums.tries, sample.sums))
        else:
            factors.append(1.0)
    return factors


def _alike_and_arbitrary(samples: Sequence[WeightedSample]) -> bool:
    """Return whether all runs have weights of one size, which is not tied to the cross-section."""
    sizes = [sample.sums.magnitude / sample.events for sample in samples]
    arbitrary = not any(sample.normalizations for sample in samples)
    return arbitrary and math.isclose(min(sizes), max(sizes), rel_tol=_ROUNDING)


def warn_if_apart(samples: Sequence[WeightedSample]) -> None:
    """Warn if the runs' cross-sections differ, by their ``<init>`` or else by their weights."""
    stated = list(filter(None, (stated_in(sample.header) for sample in samples)))
    measured = [_estimate(sample) for sample in samples if sample.sums.draws]
    for verb, sections in (("state", stated), ("have weights that give", measured)):
        values, errors = np.nan_to_num(np.reshape(sections, (-1, 2))).T
        allowed = 5 * np.hypot.outer(errors, errors) + TOLERANCE * np.abs(values)
        if (np.abs(np.subtract.outer(values, values)) > np.maximum(allowed, allowed.T)).any():
            warn(
                f"The files {verb} cross-sections from {values.min():.6g} to {values.max():.6g} "
                "pb, further apart than their errors. They are averaged as one process, and not "
                "added."
            )
            return


def _estimate(sample: WeightedSample) -> CrossSection:
    """Return a run's cross-section and its error. Weights that fit ``<init>`` add nothing to it."""
    stated = stated_in(sample.header)
    if stated and (sample.normalizations or init_decides(sample.header, None)):
        return stated
    return sample.sums.mean(sample.sums.tries)
