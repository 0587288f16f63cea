"""Check an LHE file before the run, so that a fault in it costs no work, and keep its events."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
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
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.events.lhe_census import Census
from qvps_qiskit.formats.cross_section import stated_in
from qvps_qiskit.formats.lhe.file import LheFile
from qvps_qiskit.formats.lhe.header import LheHeader, declared_weights
from qvps_qiskit.formats.lhe.spool import Spool, rebatched

# Run folders hold the digest, which depends on this.
_DIGESTED_AT_A_TIME = 2_000


@dataclass(frozen=True)
class LheSurvey:
    """What a run needs to know of the events that it takes.

    Attributes:
        header: Beams, processes and weights' names.
        events: How many events there are.
        digest: A hash of their numbers, which does not depend on how the file was saved.
        q2: The highest starting scale.
        partons: The most dark partons in one event.
        size: The mean number of particles and weights in an event.
        text: The mean number of bytes that are carried through with an event.
        systems: How many take the card's state, and how many others have fermions.
        weight_total: The sum of the nominal weights of the whole file, as `_weight_total` finds
            it. None in a folder of format version 1 or 2.
        frame: The file without its events; None in a folder of format version 1.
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
    frame: bytes | None = None
    spool: Iterable[LheBatch] | None = None
    warnings: list[str] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        """Workers are sent their events, and need no text around them."""
        return vars(self) | {"frame": None, "spool": None}

    def describe(self) -> dict[str, Any]:
        """Return what run.json keeps."""
        names = ("events", "digest", "q2", "partons", "size", "text", "systems", "weight_total")
        return {"header": asdict(self.header)} | {name: getattr(self, name) for name in names}


@activity("Reading the LHE file")
def survey(path: Path, census: Census, wanted: int | None, workers: int | None) -> LheSurvey:
    """Check the first ``wanted`` events, or all."""
    file, spool, given, text = LheFile(path), Spool(), Counter[int](), 0
    total = 0.0
    sizes = set[float]()
    for batch in counted(file.batches(wanted, workers), len):
        weights = batch.info[~np.isnan(batch.info[:, 1]), 1]
        total += float(weights.sum())
        # Two sizes of a batch are enough to tell whether all weights have the same one.
        sizes.update(np.unique(np.abs(weights))[:2].tolist())
        census.add(batch)
        spool.add(batch)
        given.update(dict(enumerate(np.isfinite(batch.weights).sum(axis=0).tolist())))
        text += batch.text.nbytes
    if not (events := census.events):
        raise QvpsError(f"{path} holds no events.")
    if wanted is not None and events < wanted:
        raise QvpsError(
            f"{path} holds only {events} events. Leave "
            + option("events")
            + " out to take them all."
        )
    warnings = census.verdict()
    if sizes == {0}:
        warnings.append(
            f"All {events} events of {path} have the weight 0, so they count for nothing in "
            "tables, plots and cross-sections."
        )
    if wanted is not None and sizes != {1}:
        total = _weight_total(path, file.header, total, workers)
    if not file.complete:
        warnings.append(f"{path} has no closing tag </LesHouchesEvents>, so it may be incomplete.")
    if file.cut_group:
        warnings.append(
            option("events")
            + f" {events} ends inside an event group of {path}, whose weights then do not "
            "cancel. Choose a number that ends one."
        )

    declared = declared_weights(file.opening)
    columns = _weight_columns(file, list(declared))
    spool.order = list(columns.values())
    if lacking := {name: events - given[at] for name, at in columns.items() if given[at] < events}:
        some = ", ".join(f"{quoted(name)} in {n}" for name, n in list(lacking.items())[:5])
        warnings.append(
            f"Of the {events} events of {path}, some lack a weight or have no number for it: "
            f"{some}{', ...' * (len(lacking) > 5)}. Those values are NaN."
        )
    notes = [declared.get(name, ("",))[0] for name in columns]
    digest = hashlib.sha256()
    for batch in rebatched(spool, repeat(_DIGESTED_AT_A_TIME)):
        for array in (batch.info, batch.weights, batch.offsets.astype(np.int64), batch.rows):
            digest.update(np.ascontiguousarray(array).data)
    return LheSurvey(
        replace(file.header, weight_names=list(columns), weight_notes=notes),
        events,
        digest.hexdigest(),
        census.q2,
        census.partons,
        census.particles / events + len(columns) / 8,
        text / events,
        census.systems,
        total,
        file.opening + file.closing,
        spool,
        warnings,
    )


def _weight_total(path: Path, header: LheHeader, taken: float, workers: int | None) -> float:
    """Add up the weights of a whole file, given the sum of those that a run has ``taken``.

    This shows whether they add up to the cross-section. Reading stops once they are well beyond
    it, which for most files is after a few events.
    """
    stated = stated_in(header)
    if stated is None or abs(taken) > 2 * stated[0]:
        return taken
    total = 0.0
    # A fault beyond the run's own events does not matter.
    with suppress(QvpsError), closing(LheFile(path).batches(None, workers)) as batches:
        for batch in batches:
            total += float(np.nansum(batch.info[:, 1]))
            if abs(total) > 2 * stated[0]:
                break
    return total


def _weight_columns(file: LheFile, declared: list[str]) -> dict[str, int]:
    """Name the weights. Those in a bare list take the declared names that are left, if they fit."""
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
