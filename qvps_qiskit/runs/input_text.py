"""Whether an LHE file still has the text that a run folder kept of it.

A run's digest covers only the numbers of the events. Exports also carry the header, the text of
each event and the trailer, so a folder would return a stale copy of those after an edit.
"""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.exports.lhe.weights import without_weights
from qvps_qiskit.formats.lhe.header import INIT_END
from qvps_qiskit.formats.lhe.survey import LheSurvey
from qvps_qiskit.runs.folder import Folder


def require_same_text(folder: Folder, card: ResolvedCard, *, extending: bool) -> None:
    """Refuse a ``card`` whose file has the events of the folder's run, but with other text.

    When ``extending``, the text after the last event is read anew, and so may differ.
    """
    kept = folder.generator.card.lhe
    if kept is None or card.lhe is None:
        return
    change = _changed_envelope(kept, card.lhe, extending)
    if change is None and kept.envelope is not None:
        change = _changed_event(folder, card)
    if change is not None:
        raise QvpsError(
            f"{folder.path} holds a run of this LHE file from before an edit to "
            f"{change}. Nothing was changed; choose another " + option("output") + "."
        )


def _changed_envelope(kept: LheSurvey, given: LheSurvey, extending: bool) -> str | None:
    if (kept.header.beams, kept.header.processes) != (given.header.beams, given.header.processes):
        return "the numbers of <init>"
    if kept.envelope is None or given.envelope is None:
        return None
    old_opening, _, old_closing = kept.envelope.partition(INIT_END)
    new_opening, _, new_closing = given.envelope.partition(INIT_END)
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


def _changed_event(folder: Folder, card: ResolvedCard) -> str | None:
    layout = folder.generator.layout
    batches = card.batches(map(layout.size, range(layout.chunks)))
    for batch, kept in zip(batches, _kept_texts(folder), strict=True):
        if kept is None:
            continue
        texts = [kept, batch.text]
        if folder.info["mitigate"]:
            # Mitigation has scaled the weights in the text. The digest covers their numbers.
            texts = list(map(without_weights, texts))
        fields = zip(*(text.flatten() for text in texts), strict=True)
        changed = np.any([pc.not_equal(old, new) for old, new in fields], axis=0)
        if changed.any():
            return f"the text of event {batch.numbers[changed.argmax()]}, or the text before it"
    return None


def _kept_texts(folder: Folder) -> Iterator[pa.StructArray | None]:
    """Yield the text of each chunk's events, or None if the folder does not have it yet."""
    generator = folder.generator
    present = set(folder.present())
    chunks = range(generator.layout.chunks)
    has_input = generator.card.lhe is not None and generator.card.lhe.spool is not None
    if has_input and len(present) < len(chunks):
        # A device's folder also keeps the hard events that are still to be showered.
        yield from (batch.text for _, batch in generator.inputs() if batch is not None)
        return
    for index in chunks:
        yield folder.read(index, ["text"])["text"].combine_chunks() if index in present else None
