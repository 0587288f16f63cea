"""Start a run's folder or take it up, make the missing chunks, and keep them."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa

from qvps_qiskit.backends.backend import UNKNOWN, Backend
from qvps_qiskit.backends.protocol import NotReadyError
from qvps_qiskit.base.errors import QvpsError, RunStoppedError, warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.progress import activity
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.released import with_defaults_of
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.chunks import make_chunks
from qvps_qiskit.runs.folder import Folder, begun, describe, locked, versions
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.runs.input_text import require_same_text
from qvps_qiskit.runs.pricing import ask


def generator_for(
    card: Card, backend: Backend, options: RunOptions, path: Path | None
) -> EventGenerator:
    """Return the generator. What the options leave open is taken from a run begun at ``path``.

    With more events than that run has, its last stage is a new one.
    """
    folder = begun(path)
    if folder is None:
        resolved = ResolvedCard.of(card, options.events, options.workers)
        return EventGenerator.of(resolved, backend, options)
    kept = folder.generator
    if kept.card.lhe:
        card = with_defaults_of(folder.info["begun_in_version"], card, kept.card.lhe.frame)
    resolved = ResolvedCard.of(card, options.events, options.workers)
    events = resolved.lhe.events if resolved.lhe else int(options.events or kept.events)
    so_far = resolved
    if resolved.lhe and kept.card.lhe and events > kept.events:
        so_far = ResolvedCard.of(card, kept.events, options.workers)
    seed = kept.seed if options.seed is None else options.seed
    same = replace(options, seed=seed, events=min(events, kept.events))
    generator = EventGenerator.of(so_far, backend, same)
    if options.steps is None and type(generator.schedule) is type(kept.schedule):
        generator = replace(generator, schedule=replace(kept.schedule, physics=so_far.physics))
    folder.require_same(generator)
    require_same_text(folder, so_far, extending=events > kept.events)
    folder.attach(backend)
    generator = replace(generator, chunk=kept.chunk, earlier=kept.earlier)
    return generator if events == kept.events else _longer(generator, resolved, same, events)


def _longer(
    generator: EventGenerator, card: ResolvedCard, options: RunOptions, events: int
) -> EventGenerator:
    before, after = (c.lhe and c.lhe.header.weight_names for c in (generator.card, card))
    if before != after:
        raise QvpsError(
            "The further events of the file have named weights that the run's own lack. "
            "Nothing was changed; choose another " + option("output") + "."
        )
    schedule = replace(generator.schedule, physics=card.physics)
    if schedule.steps and card.physics.top > generator.card.physics.top:
        # The same steps now span more, so they are checked and their error is computed again.
        options = replace(options, schedule=schedule.name, steps=schedule.steps)
        schedule = EventGenerator.of(card, generator.backend, options).schedule
    return replace(
        generator, card=card, events=events, schedule=schedule, earlier=generator.stages()
    )


def in_memory(generator: EventGenerator, options: RunOptions) -> list[pa.Table]:
    """Return all chunks."""
    return [table for _, table in sorted(_make(generator, options, None), key=lambda p: p[0])]


def carry_out(generator: EventGenerator, options: RunOptions, path: Path) -> Folder:
    """Start the folder or take it up, and `fill` it."""
    info = None if begun(path) else describe(generator)
    with locked(path):
        # Another process may have begun the folder since we looked.
        if (folder := begun(path)) is None:
            folder = Folder.create(path, generator, info or describe(generator))
        elif info is None and generator.earlier == folder.generator.stages():
            _extend(generator, options, folder)
        else:
            folder.require_same(generator)
        try:
            fill(generator, options, folder)
        except QvpsError as error:
            if not isinstance(error, RunStoppedError):
                folder.give_up_if_empty()
            raise
        return folder


def _extend(generator: EventGenerator, options: RunOptions, folder: Folder) -> None:
    """A run stays as it was if the user will not pay for more."""
    backend = generator.backend
    if backend.billed:
        folder.attach(backend)
        ask(generator, backend, options.yes)
        backend.record_consent()
    folder.extend(generator)


def fill(generator: EventGenerator, options: RunOptions, folder: Folder) -> bool:
    """Write the chunks that the folder lacks; return False if we left jobs out to run."""
    present = folder.present()
    folder.attach(generator.backend)
    for index in present:
        folder.read(index)
    if len(present) < generator.layout.chunks:
        if folder.info["merged"]:
            raise QvpsError(
                f"{folder.path} has lost a part. Merge its runs again, into a new folder."
            )
        if (present or folder.ledger.jobs) and folder.info["versions"] != versions():
            warn(
                f"{folder.path} was begun with other package versions. The rest of its events "
                "are as valid, but may not be those that the first installation would make."
            )
        _note_backend_object(folder, generator.backend)
        folder.info |= {"state": "unfinished", "profile": generator.backend.profile.model_dump()}
        folder.save()
        try:
            with closing(_make(generator, options, folder)) as chunks:
                for index, table in chunks:
                    if table is not None:
                        parts.write(table, parts.path_of(folder.path, index))
        except NotReadyError:
            return False
    with activity("Waiting for the jobs' charges"):
        generator.backend.settle(wait=options.wait)
    if folder.info["state"] != "finished":
        tally = parts.tally(folder.read(index, ["event"]) for index in folder.present())
        folder.info |= {"state": "finished", "tally": tally}
        folder.save()
    return True


def _note_backend_object(folder: Folder, backend: Backend) -> None:
    """Give an older folder the fingerprint of the object that goes on with it."""
    if folder.info["backend_fingerprint"] == UNKNOWN and backend.fingerprint != UNKNOWN:
        warn(
            f"{folder.path} was begun by an earlier release, which kept only the name of its "
            "backend object. The run goes on as if this one had the same noise and options."
        )
        folder.info["backend_fingerprint"] = backend.fingerprint


def _make(generator: EventGenerator, options: RunOptions, folder: Folder | None) -> Generator:
    """Yield each missing chunk's number, with its events unless a worker has written them."""
    present, backend = set(folder.present() if folder else ()), generator.backend
    with ExitStack() as stack:
        done = sum(map(generator.layout.size, present))
        task = stack.enter_context(activity("Showering", generator.events, done, logged=True))
        backend.supervise(
            ask=partial(ask, generator, backend, options.yes),
            report=partial(setattr, task, "note"),
            wait=options.wait,
        )
        path = folder.path.resolve() if folder else None
        results = make_chunks(generator, options, path, skip=present)
        for index, result in stack.enter_context(closing(results)):
            yield index, result
            task.done += generator.layout.size(index)
