"""Whether an LHE file still has the text that a run folder kept of it.

A run's digest covers only the numbers of the events. Exports also carry the header, the text of
each event and the trailer, so a folder would return a stale copy of those after an edit.
"""

from collections.abc import Iterable, Iterator
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.text import quoted
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.exports.lhe.weights import without_weights
from qvps_qiskit.formats.lhe.header import INIT_END
from qvps_qiskit.formats.lhe.spool import rebatched
from qvps_qiskit.formats.lhe.survey import LheSurvey
from qvps_qiskit.sources.protocol import StoredRun


def changed_envelope(kept: LheSurvey, given: LheSurvey, *, extending: bool) -> str | None:
    """Name an edit around the events. When ``extending``, the text after them is read anew."""
    if (kept.header.beams, kept.header.processes) != (given.header.beams, given.header.processes):
        return "the numbers of <init>"
    old_opening, _, old_closing = (kept.envelope or b"").partition(INIT_END)
    new_opening, _, new_closing = (given.envelope or b"").partition(INIT_END)
    if old_opening != new_opening:
        return f"its header or <init> ({_first_change(old_opening, new_opening)})"
    if old_closing != new_closing and not extending:
        return f"the text after its last event ({_first_change(old_closing, new_closing)})"
    return None


def _first_change(old: bytes, new: bytes) -> str:
    pairs = zip_longest(old.splitlines(keepends=True), new.splitlines(keepends=True), fillvalue=b"")
    old_line, new_line = next(pair for pair in pairs if pair[0] != pair[1])
    there = quoted(old_line.decode(errors="replace").strip())
    here = quoted(new_line.decode(errors="replace").strip())
    return f"{there} there, {here} here"


def changed_event(kept: LheSurvey, run: StoredRun, batches: Iterable[LheBatch]) -> str | None:
    """Name an event whose text in the ``batches`` of the file is not that in the run."""
    for batch, kept_text in zip(batches, _kept_texts(kept, run), strict=True):
        if kept_text is None:
            continue
        texts = [kept_text, batch.text]
        if run.mitigated:
            # Mitigation has scaled the weights in the text. The digest covers their numbers.
            texts = list(map(without_weights, texts))
        fields = zip(*(text.flatten() for text in texts), strict=True)
        changed = np.any([pc.not_equal(old, new) for old, new in fields], axis=0)
        if changed.any():
            return f"the text of event {batch.numbers[changed.argmax()]}, or the text before it"
    return None


def _kept_texts(kept: LheSurvey, run: StoredRun) -> Iterator[pa.StructArray | None]:
    """Yield the text of each chunk's events, or None if the folder does not have it yet."""
    if kept.spool is not None and not all(run.readers):
        # A device's folder also keeps the hard events that are still to be showered.
        yield from (batch.text for batch in rebatched(kept.spool, run.sizes))
        return
    for read in run.readers:
        yield read(["text"])["text"].combine_chunks() if read else None
