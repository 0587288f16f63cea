"""Make a Pythia and run it. This is for worker processes only."""

import os
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.pythia.card import Instructions, PythiaCard
from qvps_qiskit.pythia.lines import Setting
from qvps_qiskit.pythia.log import Log, exceptions_as_errors, new_pythia, take_errors
from qvps_qiskit.pythia.settings import SEEDS
from qvps_qiskit.pythia.setup import Job, Setup
from qvps_qiskit.pythia.strings import Fragmenter
from qvps_qiskit.pythia.watchdog import Watchdog

if TYPE_CHECKING:
    import awkward as ak
    from pythia8mc import Event, Pythia, UserHooks

_WANTED_BY = option("pythia", True)


class Instance:
    """A Pythia that has read a card and an LHE header, and then takes files of events.

    Attributes:
        pythia: Pythia itself.
        setup: What it was told.
    """

    def __init__(self, scratch: Path, job: Job, card: PythiaCard, watchdog: Watchdog) -> None:
        self._log = Log(scratch / f"{os.getpid()}.log")
        self._file = scratch / f"{os.getpid()}.lhe"
        self._job = job
        self._name = card.name
        self._watchdog = watchdog
        self._following: dict[int, int] = {}
        self._has_begun = False

        self.pythia = new_pythia(_WANTED_BY)
        instructions = card.instructions(self.pythia.settings)
        self.setup = Setup(self.pythia, job, instructions, self._file, self._log)
        valley = self.setup.valley
        self._fragmenter = None
        if valley and valley.makes_hadrons:
            self._fragmenter = Fragmenter(self.pythia, valley.mesons)
        # Pythia does not keep the Python half of a hook alive.
        self._hook = _hook_before_events(self._begin_event)
        self.pythia.addUserHooksPtr(self._hook)
        failure = self._start(self.pythia)
        if failure:
            raise self._blamed(instructions, failure)
        self.setup.finish()
        if self._fragmenter:
            with exceptions_as_errors(card.name):
                self._fragmenter.start()

    def generate(self, file: bytes, numbers: Mapping[int, int], first: int) -> "ak.Array":
        """Call Pythia once for each event of an LHE file. A call that fails gives None.

        Args:
            file: The file's text.
            numbers: The run's number for each of its events, by their tags, in the file's order.
            first: The run's number for the first event of the slice. It picks the random numbers,
                so that they differ between files, and do not depend on which process gets a file.
        """
        self.errors()
        self.setup.matching.vetoed.clear()
        self._file.write_bytes(file)
        # Beams:newLHEFsameInit would do this too, but it takes the lifetime from the file's taus.
        self.pythia.getLHAupPtr().newEventFile(str(self._file))
        self.reseed(first)
        self._following = dict(zip([0, *numbers], numbers.values(), strict=False))
        self._has_begun = False
        with self._watchdog.watching(), exceptions_as_errors(self._name):
            return self.pythia.nextBatch(len(numbers), "none")

    def reseed(self, first: int) -> None:
        """Start the random numbers of the slice that begins with the run's event ``first``."""
        self.pythia.rndm.init((self.setup.seed + 1 + first) % SEEDS + 1)
        if self._fragmenter:
            self._fragmenter.reseed()

    def hadronize(self, event: "Event", number: int) -> bool:
        """Make only the dark hadrons of the run's event ``number``, under the watchdog."""
        assert self._fragmenter is not None
        self._watchdog.begin(number)
        with exceptions_as_errors(self._name):
            return self._fragmenter.hadronize(event)

    def further_weights(self) -> list[str]:
        """Return the names of the weights that Pythia has given its last event, but the first."""
        return list(self.pythia.infoPython().weightNameVector())[1:]

    def errors(self) -> list[str]:
        """Return Pythia's errors since the last file was opened, and have it forget them."""
        of_strings = self._fragmenter.take_errors() if self._fragmenter else []
        return of_strings + take_errors(self.pythia, self._log)

    def _begin_event(self) -> None:
        """Tell the watchdog of the event after the last that was read, as Pythia may skip some."""
        last_tag = round(self.pythia.getLHAupPtr().alphaQED()) if self._has_begun else 0
        self._has_begun = True
        if last_tag in self._following:
            self._watchdog.begin(self._following[last_tag])

    def _start(self, pythia: "Pythia") -> str | None:
        """Initialise a Pythia, and return why that failed, if it did."""
        try:
            with self._watchdog.watching(), exceptions_as_errors(""):
                self._watchdog.begin(None)
                started = pythia.init()
        except QvpsError:
            return "it cannot use a value or a list, and stops with an exception"
        errors = "; ".join(take_errors(pythia, self._log))
        # Pythia would go on without a plugin that it cannot load.
        if started and "plugin" not in errors:
            return None
        return errors or "it gives no reason"

    def _blamed(self, card: Instructions, failure: str) -> QvpsError:
        """Return the error for a failed start. Pythia names no line, so the card is halved."""
        settings = [line for line in card.lines if isinstance(line, Setting)]
        particles = [line for line in card.lines if not isinstance(line, Setting)]

        def fails_with(count: int) -> bool:
            pythia = new_pythia(_WANTED_BY)
            shortened = replace(card, lines=[*settings[:count], *particles])
            try:
                setup = Setup(pythia, self._job, shortened, self._file, self._log)
            except QvpsError:
                return False
            failure = self._start(pythia)
            # The setup had to keep its hook alive until now.
            del setup
            return failure is not None

        count = bisect_left(range(len(settings)), True, key=fails_with)
        if not count:
            return QvpsError(f"Pythia cannot start: {failure}.")
        return settings[count - 1].place.error(f"with it, Pythia cannot start: {failure}")


def _hook_before_events(call: Callable[[], None]) -> "UserHooks":
    import pythia8mc

    class Hook(pythia8mc.UserHooks):
        def onBeginEvent(self) -> None:
            call()

    return Hook()
