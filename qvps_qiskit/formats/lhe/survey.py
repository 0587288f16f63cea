"""Check an LHE file before the run, so that a fault in it costs no work, and keep its events."""

import hashlib
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.progress import activity, counted
from qvps_qiskit.base.text import quoted
from qvps_qiskit.events.lhe_batch import Info, LheBatch
from qvps_qiskit.events.lhe_census import Census
from qvps_qiskit.formats.lhe.cross_section import stated_in
from qvps_qiskit.formats.lhe.file import LheFile
from qvps_qiskit.formats.lhe.header import LheHeader, declared_weights
from qvps_qiskit.formats.lhe.spool import Spool, rebatched

# Run folders hold the digest, which depends on this.
_DIGESTED_AT_A_TIME = 2_000
# In the size of an event, so many named weights count as one particle.
_WEIGHTS_PER_PARTICLE = 8
_MOST_LISTED = 5


@dataclass(frozen=True)
class LheSurvey:
    """What a run needs to know of the events that it takes.

    Attributes:
        header: Beams, processes and weights' names.
        events: How many events there are.
        digest: A hash of their numbers, which does not depend on how the file was saved.
        q2: The highest starting scale.
        partons: The most dark partons in one event.
        size: The mean size of an event with its named weights, in particles.
        text: The mean number of bytes that are carried through with an event.
        systems: How many take the card's state, and how many others have fermions.
        weight_total: The sum of the nominal weights of the whole file, as `_weight_total` finds
            it, if the run has kept that.
        envelope: The file without its events, if the run has kept that.
        spool: The events, if this process or the run folder has them.
        warnings: What the user should know of the file.
    """

    header: LheHeader
    events: int
    digest: str
    q2: float
    partons: int
    size: float
    text: float = 0.0
    systems: Sequence[int] = (0, 0)
    weight_total: float | None = None
    envelope: bytes | None = None
    spool: Iterable[LheBatch] | None = None
    warnings: list[str] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        """Workers are sent their events, and need no text around them."""
        return vars(self) | {"envelope": None, "spool": None}

    def describe(self) -> dict[str, Any]:
        """Return what run.json keeps."""
        names = ("events", "digest", "q2", "partons", "size", "text", "systems", "weight_total")
        return {"header": asdict(self.header)} | {name: getattr(self, name) for name in names}


@dataclass
class _Totals:
    """What is added up while a file is read.

    Attributes:
        weight: The sum of the nominal weights.
        magnitudes: Some of their absolute values, enough to tell whether all are the same.
        given: For each column of the named weights, how many events have a number in it.
        text_bytes: The size of the text that is carried through.
    """

    weight: float = 0.0
    magnitudes: set[float] = field(default_factory=set)
    given: Counter[int] = field(default_factory=Counter)
    text_bytes: int = 0

    def add(self, batch: LheBatch) -> None:
        weights = batch.info[:, Info.WEIGHT]
        weights = weights[~np.isnan(weights)]
        self.weight += float(weights.sum())
        self.magnitudes.update(np.unique(np.abs(weights))[:2].tolist())
        for column, count in enumerate(np.isfinite(batch.weights).sum(axis=0).tolist()):
            self.given[column] += count
        self.text_bytes += batch.text.nbytes


@activity("Reading the LHE file")
def survey(
    path: Path,
    census: Census,
    wanted: int | None,
    workers: int | None,
    complete: Callable[[Iterable[LheBatch]], Generator[LheBatch, None, None]] | None = None,
    skipped: int = 0,
    *,
    at_most: bool = False,
) -> LheSurvey:
    """Check the first ``wanted`` events, or all. With ``at_most``, the file may have fewer.

    ``complete`` adds to the events what the file left undone. The first ``skipped`` events do
    not count.
    """
    file = LheFile(path)
    spool = Spool()
    totals = _Totals()
    read = _without_first(skipped, file.batches(wanted and wanted + skipped, workers))
    with closing(complete(read) if complete else read) as batches:
        for batch in counted(batches, len):
            totals.add(batch)
            census.add(batch)
            spool.add(batch)
    events = census.events
    after_skipped = f" after the {skipped} that are skipped" if skipped else ""
    if not events:
        raise QvpsError(f"{path} holds no events{after_skipped}.")
    if wanted is not None and events < wanted and not at_most:
        raise QvpsError(
            f"{path} holds only {events} events{after_skipped}. Leave "
            + option("events")
            + " out to take them all."
        )

    declared = declared_weights(file.opening)
    columns = _weight_columns(file, list(declared))
    spool.order = list(columns.values())
    notes = [declared[name].note if name in declared else "" for name in columns]
    warnings = [*census.verdict(), *_warnings(file, census.path, events, totals, columns)]
    weight_total = totals.weight
    if (wanted is not None or skipped) and totals.magnitudes != {1}:
        weight_total = _weight_total(path, file.header, totals.weight, workers)
    return LheSurvey(
        header=replace(file.header, weight_names=list(columns), weight_notes=notes),
        events=events,
        digest=_digest(spool),
        q2=census.q2,
        partons=census.partons,
        size=census.particles / events + len(columns) / _WEIGHTS_PER_PARTICLE,
        text=totals.text_bytes / events,
        systems=census.systems,
        weight_total=weight_total,
        envelope=file.opening + file.closing,
        spool=spool,
        warnings=warnings,
    )


def _without_first(
    count: int, batches: Generator[LheBatch, None, None]
) -> Generator[LheBatch, None, None]:
    """Leave out a file's first events. Groups are then counted from the first that is left."""
    with closing(batches):
        for batch in batches:
            before = count + 1 - int(batch.numbers[0])
            if before < len(batch):
                left = batch.between(max(before, 0), len(batch))
                group = np.where(left.group < 0, left.group, np.maximum(left.group - count, 0))
                yield replace(left, group=group)


def _warnings(
    file: LheFile, path: Path, events: int, totals: _Totals, columns: dict[str, int]
) -> Iterator[str]:
    """Yield what the user should know of the file's weights, and of how it ends."""
    if totals.magnitudes == {0}:
        yield (
            f"All {events} events of {path} have the weight 0, so they count for nothing in "
            "tables, plots and cross-sections."
        )
    if not file.complete:
        yield f"{path} has no closing tag </LesHouchesEvents>, so it may be incomplete."
    if file.cut_group:
        yield (
            option("events")
            + f" {events} ends inside an event group of {path}, whose weights then do not "
            "cancel. Choose a number that ends one."
        )
    lacking = [
        f"{quoted(name)} in {events - totals.given[column]}"
        for name, column in columns.items()
        if totals.given[column] < events
    ]
    if len(lacking) > _MOST_LISTED:
        lacking[_MOST_LISTED:] = ["..."]
    if lacking:
        yield (
            f"Of the {events} events of {path}, some lack a weight or have no number for it: "
            f"{', '.join(lacking)}. Those values are NaN."
        )


def _digest(batches: Iterable[LheBatch]) -> str:
    """Return a hash of the events' numbers. Run folders hold it, so it must never change."""
    digest = hashlib.sha256()
    for batch in rebatched(batches, repeat(_DIGESTED_AT_A_TIME)):
        for array in (batch.info, batch.weights, batch.offsets.astype(np.int64), batch.rows):
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _weight_total(path: Path, header: LheHeader, taken: float, workers: int | None) -> float:
    """Add up the weights of a whole file, given the sum of those that a run has ``taken``.

    This shows whether they add up to the cross-section. Reading stops once they are well beyond
    it, which for most files is after a few events.
    """
    stated = stated_in(header)
    if stated is None or abs(taken) > 2 * stated.value:
        return taken
    total = 0.0
    # A fault beyond the run's own events does not matter.
    with suppress(QvpsError), closing(LheFile(path).batches(None, workers)) as batches:
        for batch in batches:
            total += float(np.nansum(batch.info[:, Info.WEIGHT]))
            if abs(total) > 2 * stated.value:
                break
    return total


def _weight_columns(file: LheFile, declared: list[str]) -> dict[str, int]:
    """Return the column of each weight, by its name.

    Weights in a bare list take the declared names that no other has, if there are just as many.
    """
    columns = {key: column for key, column in file.keys.items() if isinstance(key, str)}
    listed = [column for key, column in file.keys.items() if isinstance(key, int)]
    names = [name for name in declared if name not in columns]
    if len(names) != len(listed):
        names = [f"weight_{place + 1}" for place in range(len(listed))]
    for name, column in zip(names, listed, strict=True):
        while name in columns:
            name += "_"
        columns[name] = column
    return columns
