"""Carry a run out: start its folder or take it up, make the missing chunks, and keep them."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from qvps_qiskit.backends.protocol import NotReadyError
from qvps_qiskit.base.errors import QvpsWarning
from qvps_qiskit.cards.resolved import Setup
from qvps_qiskit.formats import parts
from qvps_qiskit.runs import devices, workers
from qvps_qiskit.runs.chunks import ChunkMaker
from qvps_qiskit.runs.display import Display
from qvps_qiskit.runs.folder import INFO_FILE, Folder, describe, versions
from qvps_qiskit.runs.recipe import Recipe, Request

if TYPE_CHECKING:
    from qvps_qiskit.devices.jobs import Estimate
    from qvps_qiskit.devices.remote import Provider

DRY_RUN = "dry run"


@dataclass(frozen=True)
class Manner:
    """How a run is carried out. None of it changes the events.

    ``yes`` shows the price of a device's jobs without asking. ``agreed`` does not even show it,
    for a submission that is being polled.
    """

    workers: int | None = None
    scheduler: str | None = None
    yes: bool = False
    progress: bool = False
    wait: bool = True
    agreed: bool = False


def begun(path: Path | None) -> Folder | None:
    """Return the run at ``path``, unless there is none or it has nothing to lose."""
    if path is None or not (path / INFO_FILE).exists():
        return None
    folder = Folder.open(path)
    unspent = folder.info["state"] == DRY_RUN or folder.recipe.profile.is_remote
    return None if unspent and folder.empty else folder


def recipe_for(setup: Setup, request: Request, folder: Folder | None) -> Recipe:
    """Return the recipe. What the request leaves open is taken from a run that has begun."""
    if folder is None:
        return Recipe.of(setup, request)
    kept = folder.recipe
    request = replace(
        request,
        seed=kept.seed if request.seed is None else request.seed,
        events=request.events or kept.events,
    )
    recipe = Recipe.of(setup, request)
    if request.steps is None and recipe.schedule == kept.schedule:
        recipe = replace(recipe, steps=kept.steps, step_error=kept.step_error)
    folder.require_same(recipe)
    return replace(recipe, chunk=kept.chunk)


class Execution:
    """One process's work on a run. ``device`` is the user's own Qiskit backend, if any."""

    def __init__(self, recipe: Recipe, folder: Folder | None, device: Any, manner: Manner) -> None:
        self.recipe, self._folder, self._device, self._manner = recipe, folder, device, manner
        self._maker = ChunkMaker(recipe)

    @cached_property
    def _provider(self) -> "Provider":
        pinned = self._folder.info["device"] if self._folder else None
        return devices.provider_for(self.recipe.profile, self._device, pinned)

    def describe(self) -> dict[str, Any]:
        """Return run.json. A device is looked at first, so that a bad one leaves no folder."""
        profile = self.recipe.profile
        if profile.kind == "fake":
            _ = self._maker.fake_compiler
        if not profile.is_remote:
            return describe(self.recipe, None)
        _ = self._provider.compiler
        return describe(self.recipe, self._provider.service.device.name)

    def price(self, dump: Path | None = None) -> "Estimate":
        """Return the estimate for a device, real or fake."""
        profile = self.recipe.profile
        if profile.is_remote:
            name = self._provider.service.device.name
            return devices.price(self._maker, self._provider.compiler, name, dump)
        maker = ChunkMaker(self.recipe.as_on_device())
        return devices.price(maker, self._maker.fake_compiler, profile.backend, dump)

    def in_memory(self) -> list[pa.Table]:
        """Return all chunks."""
        return [table for _, table in sorted(self._make(set()), key=lambda p: p[0])]

    def fill(self, folder: Folder) -> bool:
        """Write the chunks that the folder lacks; return False if we left jobs out to run."""
        self._folder, present = folder, set(folder.present())
        for index in present:
            folder.read(index)
        if len(present) < self.recipe.chunks:
            if (present or folder.ledger.jobs) and folder.info["versions"] != versions():
                warnings.warn(
                    f"{folder.path} was begun with other package versions. The rest of its events "
                    "are as valid, but may not be those that the first installation would make.",
                    QvpsWarning,
                    stacklevel=1,
                )
            folder.info |= {"state": "unfinished", "profile": self.recipe.profile.model_dump()}
            folder.save()
            try:
                with closing(self._make(present)) as chunks:
                    for index, table in chunks:
                        if table is not None:
                            parts.write(table, parts.path_of(folder.path, index))
            except NotReadyError:
                return False
        if folder.info["state"] != "finished":
            folder.info |= {"state": "finished", "tally": dict(folder.tally())}
            folder.save()
        return True

    def _make(self, present: set[int]) -> Generator[tuple[int, Any], None, None]:
        recipe, manner = self.recipe, self._manner
        display = Display(recipe.events, sum(map(recipe.size, present)), enabled=manner.progress)
        inputs = (item for item in recipe.inputs() if item[0] not in present)
        left = recipe.chunks - len(present)
        count = min(left, manner.workers or workers.default_workers(recipe, left))
        with ExitStack() as stack:
            results: Iterator[tuple[int, Any]]
            if recipe.profile.is_remote or (count == 1 and not manner.scheduler):
                backend = self._remote(display) if recipe.profile.is_remote else lambda _: None
                results = ((i, self._maker.make(i, batch, backend(i))) for i, batch in inputs)
            elif manner.scheduler:
                pool = stack.enter_context(workers.dask_pool(manner.scheduler))
                results = workers.distribute(pool, recipe, inputs, None)
            else:
                pool = stack.enter_context(workers.local_pool(count))
                folder = self._folder.path.resolve() if self._folder else None
                results = workers.distribute(pool, recipe, inputs, folder)
            stack.enter_context(display.shown())
            for index, result in results:
                yield index, result
                display.advance(recipe.size(index))

    def _remote(self, display: Display) -> Any:
        """Return the function that gives each chunk its backend."""
        from qvps_qiskit.devices.remote import Remote

        provider, folder = self._provider, self._folder
        assert folder is not None

        @cache
        def consent() -> None:
            facts, budget = str(self.price()), self.recipe.profile.max_qpu_seconds
            if folder.ledger.jobs:
                sent, seconds = len(folder.ledger.jobs), folder.ledger.seconds
                facts += f"\nOf this, {sent} jobs ({seconds:.0f} QPU seconds) were sent before."
            if budget is not None:
                facts += f"\nThe run stops at the profile's budget of {budget:g} QPU seconds."
            display.ask(facts, yes=self._manner.yes)

        if provider.service.billed and not self._manner.agreed:
            provider.consent = consent
        provider.report, provider.wait = display.note, self._manner.wait
        return lambda index: Remote(provider, folder.ledger, index)
