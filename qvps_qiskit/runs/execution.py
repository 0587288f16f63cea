"""Start or resume a run's folder, make the missing chunks, and keep them."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from qvps_qiskit.backends.assignment import JobControl, UnsentJobsError
from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.protocol import NotReadyError
from qvps_qiskit.base.errors import QvpsError, RunStoppedError, warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.progress import activity
from qvps_qiskit.cards.building import build
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.checks import checked
from qvps_qiskit.cards.resolving import Resolved, resolve
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.chunks import FinishedChunk, make_chunks, write_chunk
from qvps_qiskit.runs.description import describe, versions
from qvps_qiskit.runs.folder import Folder, existing_run, locked
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.runs.pricing import confirm_price
from qvps_qiskit.runs.superseded import require_current
from qvps_qiskit.sources.protocol import Request


def generator_for(
    card: Card, backend: Backend, options: RunOptions, path: Path | None
) -> EventGenerator:
    """Return the generator, and give the card's warnings.

    What the options leave open is taken from any run at ``path``.
    """
    folder = existing_run(path)
    request = Request(options.events, options.seed, options.workers)
    if folder is None:
        usable = checked(resolve(card), request)
        generator = EventGenerator.of(usable.setup, backend, options)
    else:
        require_current(folder, "finished or extended")
        saved = folder.generator
        request = request._replace(earlier=saved.setup.source)
        resolved = resolve(card)
        usable = checked(resolved, request)
        seeds = (options.seed, usable.setup.source.seed, saved.seed)
        request = request._replace(seed=next((seed for seed in seeds if seed is not None), None))
        generator = _resumed(folder, resolved, usable.setup, request, backend, options)
    for message in usable.warnings:
        warn(message)
    return generator


def _resumed(
    folder: Folder,
    resolved: Resolved,
    setup: Setup,
    request: Request,
    backend: Backend,
    options: RunOptions,
) -> EventGenerator:
    """Return the generator that goes on with a folder's run, or refuse if that is another run.

    If more events are asked for than the folder's run has, they become a new stage.
    """
    saved = folder.generator
    events = setup.source.events or int(options.events or saved.events)
    extending = events > saved.events
    # First describe just the events that the folder was made for, to compare the two runs.
    so_far = setup
    if extending and setup.source.events:
        so_far = build(resolved.spec, resolved.files, request._replace(events=saved.events))
    options_so_far = replace(options, seed=request.seed, events=min(events, saved.events))
    generator = EventGenerator.of(so_far, backend, options_so_far)
    if options.steps is None and type(generator.schedule) is type(saved.schedule):
        generator = replace(generator, schedule=replace(saved.schedule, physics=so_far.physics))

    folder.require_same(generator)
    edit = so_far.source.edit_since(folder.stored_run(), extending=extending)
    if edit is not None:
        raise QvpsError(
            f"{folder.path} holds a run of this LHE file from before an edit to "
            f"{edit}. Nothing was changed; choose another " + option("output") + "."
        )
    generator = replace(generator, backend=backend.pinned(saved.backend.pins))
    if generator.tiles not in ("auto", saved.tiles):
        warn(f"{folder.path} began with tiles = {saved.tiles}, and keeps that.")
    generator = replace(generator, chunk=saved.chunk, earlier=saved.earlier, tiles=saved.tiles)
    return _extended(generator, setup, options_so_far, events) if extending else generator


def _extended(
    generator: EventGenerator, setup: Setup, options: RunOptions, events: int
) -> EventGenerator:
    """Return the generator with a further stage, which brings it to so many ``events``."""
    if generator.setup.source.header.weight_names != setup.source.header.weight_names:
        raise QvpsError(
            "The further events of the file have named weights that the run's own lack. "
            "Nothing was changed; choose another " + option("output") + "."
        )
    schedule = replace(generator.schedule, physics=setup.physics)
    if schedule.steps and setup.physics.top > generator.setup.physics.top:
        # The same steps now span more, so they are checked and their error is computed again.
        options = replace(options, schedule=schedule.name, steps=schedule.steps)
        schedule = EventGenerator.of(setup, generator.backend, options).schedule
    return replace(
        generator, setup=setup, events=events, schedule=schedule, earlier=generator.stages()
    )


def _require_room(generator: EventGenerator) -> None:
    for group in generator.setup.groups:
        generator.backend.require_room_to_run(group)


def in_memory(generator: EventGenerator, options: RunOptions) -> list[pa.Table]:
    """Return the events of each chunk, and write nothing."""
    _require_room(generator)
    return [chunk.events for chunk in _missing_chunks(generator, options, None)]


class Progress(NamedTuple):
    """A run's ``folder``, and the round that it is ``waiting`` for unless it is finished."""

    folder: Folder
    waiting: Any


def run_in_folder(generator: EventGenerator, options: RunOptions, path: Path) -> Progress:
    """Start, resume or extend the run at ``path``, and `fill` its folder."""
    _require_room(generator)
    new_info = None if existing_run(path) else describe(generator)
    with locked(path):
        # Another process may have begun the folder since we looked.
        folder = existing_run(path)
        agreed = False
        if folder is None:
            folder = Folder.create(path, generator, new_info or describe(generator))
        elif new_info is None and generator.earlier == folder.generator.stages():
            # The run stays as it was if the user will not pay for more.
            _require_consent(generator, options, folder)
            agreed = True
            folder.extend(generator)
        else:
            folder.require_same(generator)
        try:
            return fill(generator, options, folder, agreed=agreed)
        except RunStoppedError:
            raise
        except QvpsError:
            folder.release_if_empty()
            raise


def fill(
    generator: EventGenerator, options: RunOptions, folder: Folder, *, agreed: bool = False
) -> Progress:
    """Write the chunks that the folder lacks. Unless the user has ``agreed``, ask before paying."""
    present = folder.present()
    # Reading checks each part, so that a damaged one is named before more work is done.
    for index in present:
        folder.read(index)
    if len(present) < generator.layout.chunks:
        _reopen(generator, folder)
        try:
            if agreed:
                _write_missing_chunks(generator, options, folder, may_send=True)
            elif not _finishes_for_free(generator, options, folder):
                _require_consent(generator, options, folder)
                _write_missing_chunks(generator, options, folder, may_send=True)
        except NotReadyError as stopped:
            return Progress(folder, stopped.round)
    generator.backend.settle(folder.ledger, wait=options.wait)
    if folder.info["state"] != "finished":
        tally = parts.tally(folder.read(index, ["event"]) for index in folder.present())
        folder.info["state"] = "finished"
        folder.info["tally"] = tally
        folder.save()
    return Progress(folder, None)


def _reopen(generator: EventGenerator, folder: Folder) -> None:
    """Note in run.json that chunks are being made."""
    require_current(folder, "finished")
    if folder.info["merged"]:
        raise QvpsError(f"{folder.path} has lost a part. Merge its runs again, into a new folder.")
    if not folder.empty and folder.info["versions"] != versions():
        warn(
            f"{folder.path} was begun with other package versions. The rest of its events "
            "are as valid, but may not be those that the first installation would make."
        )
    folder.info["state"] = "unfinished"
    if generator.backend.profile != folder.generator.backend.profile:
        folder.info["profile"] = generator.backend.profile.model_dump()
    folder.save()


def _require_consent(generator: EventGenerator, options: RunOptions, folder: Folder) -> None:
    if generator.backend.billed:
        confirm_price(generator, folder.ledger, options.yes)


def _finishes_for_free(generator: EventGenerator, options: RunOptions, folder: Folder) -> bool:
    """Collect the jobs that are paid for, and tell whether the run needs no others."""
    if not (generator.backend.billed and folder.ledger.jobs):
        return False
    try:
        _write_missing_chunks(generator, options, folder, may_send=False)
    except UnsentJobsError:
        return False
    return True


def _write_missing_chunks(
    generator: EventGenerator, options: RunOptions, folder: Folder, *, may_send: bool
) -> None:
    if generator.backend.remote:
        control = JobControl(folder.ledger, wait=options.wait, may_send=may_send)
        generator = replace(generator, jobs=control)
    with closing(_missing_chunks(generator, options, folder)) as chunks:
        for chunk in chunks:
            if chunk.events is not None:
                write_chunk(folder.path, chunk.number, chunk.events, chunk.kept)


def _missing_chunks(
    generator: EventGenerator, options: RunOptions, folder: Folder | None
) -> Generator[FinishedChunk, None, None]:
    """Make the chunks that the folder lacks, or all of them, and show the progress."""
    present = set(folder.present()) if folder else set()
    path = folder.path.resolve() if folder else None
    done = sum(map(generator.layout.size, present))
    with activity("Showering", generator.events, done, logged=True) as task:
        if generator.jobs:
            control = replace(generator.jobs, report=partial(setattr, task, "note"))
            generator = replace(generator, jobs=control)
        with closing(make_chunks(generator, options, path, skip=present)) as chunks:
            for chunk in chunks:
                yield chunk
                task.done += generator.layout.size(chunk.number)
