"""Make a Pythia and run it. This takes over standard output, so it is for worker processes only."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.formats.pythia.hidden_valley import HiddenValley
from qvps_qiskit.formats.pythia.settings import SEEDS, PythiaCard, objection, reserved_values
from qvps_qiskit.formats.pythia.strings import Fragmenter
from qvps_qiskit.formats.source import Confinement

if TYPE_CHECKING:
    import awkward as ak
    from pythia8mc import Pythia

INSTALL = option("pythia", True) + " needs Pythia 8: install the extra qvps-qiskit[pythia]."
# Without the second, the header's SLHA block would undo what a card says about a particle.
_DEFAULTS = ("Print:quiet = on", "SLHA:allowUserOverride = on", "Beams:frameType = 4")
_ERROR_TABLE = ("Stat:showErrors = on", "Stat:showProcessLevel = off", "Stat:reset = on")
_COUNTED_ERROR = re.compile(r"^ \| +\d+ +((?:Abort from|Error in) .*?) *\|? *$", re.MULTILINE)


class _Log:
    """All that this process prints, in a file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("ab") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)

    def take(self) -> str:
        """Return what was printed since the last call."""
        text = self._path.read_text(errors="replace")
        os.truncate(self._path, 0)
        return text


class Instance:
    """A Pythia that has read a card and an LHE header, and then takes files of events.

    Attributes:
        notes: What the user should be told about the settings.
    """

    def __init__(
        self,
        scratch: Path,
        header: bytes,
        settings: Sequence[str],
        card: PythiaCard,
        seed: int,
        confinement: Confinement | None = None,
    ) -> None:
        """The ``card`` is read after our own ``settings``, and its seed is mixed with ours."""
        self._log = _Log(scratch / f"{os.getpid()}.log")
        self._file = scratch / f"{os.getpid()}.lhe"
        self._pythia = _new_pythia()
        self._set(*_DEFAULTS, *settings)
        valley = HiddenValley(self._pythia, confinement, header) if confinement else None
        self._read_card(card, valley)
        self.notes = valley.finish(card) if valley else []
        self._fragmenter = Fragmenter(self._pythia) if confinement else None

        entropy = [seed, max(self._pythia.mode("Random:seed"), 0)]
        self._seed = int(np.random.SeedSequence(entropy).generate_state(1)[0]) % SEEDS
        self._set(*_ERROR_TABLE, "Random:setSeed = on", f"Random:seed = {self._seed + 1}")
        self._pythia.settings.word("Beams:LHEF", str(self._file))
        self._file.write_bytes(header)
        started = self._pythia.init()
        errors = "; ".join(self.errors())
        # Pythia would go on without a plugin that it cannot load.
        if not started or "plugin" in errors:
            raise QvpsError(f"Pythia cannot start: {errors or 'it gives no reason'}.")
        if self._fragmenter:
            self._fragmenter.start()

    def generate(self, file: bytes, count: int, first: int) -> "ak.Array":
        """Call Pythia ``count`` times on an LHE file. A call that fails gives None.

        ``first`` is the run's number for the file's first event. It picks the random numbers, so
        that they differ between files, and do not depend on which process gets a file.
        """
        self.errors()
        self._file.write_bytes(file)
        # Beams:newLHEFsameInit would do this too, but it takes the lifetime from the file's taus.
        self._pythia.getLHAupPtr().newEventFile(str(self._file))
        self._pythia.rndm.init((self._seed + 1 + first) % SEEDS + 1)
        return self._pythia.nextBatch(count, "none")

    def errors(self) -> list[str]:
        """Return Pythia's errors since the last file was opened, and have it forget them."""
        self._log.take()
        self._pythia.stat()
        found = _COUNTED_ERROR.findall(self._log.take())
        causes_first = sorted(found, key=lambda error: error.startswith("Abort"))
        if self._fragmenter:
            causes_first = self._fragmenter.take_errors() + causes_first
        return [error for error in causes_first if "reached end of Les Houches" not in error]

    def _set(self, *lines: str) -> None:
        for line in lines:
            if not self._pythia.readString(line):
                raise QvpsError(f"This Pythia does not know {line!r}. {INSTALL}")

    def _read_card(self, card: PythiaCard, valley: HiddenValley | None) -> None:
        settings = self._pythia.settings
        before = reserved_values(settings)
        for number, line in card.lines():
            self._log.take()
            if not self._pythia.readString(line):
                said = re.search(r"PYTHIA Error:? *(.*?):*$", self._log.take(), re.MULTILINE)
                cause = f'Pythia says "{said[1]}"' if said else "Pythia does not understand it"
                raise card.error(number, line, cause)
            if valley:
                valley.override(number, line)
            problem = objection(line, settings, before, overridden=valley is not None)
            if problem:
                raise card.error(number, line, problem)
        if settings.unfinishedInput():
            raise QvpsError(f"{card.name}: a list that opens with {{ is never closed.")


def _new_pythia() -> "Pythia":
    try:
        import pythia8mc
    except ImportError as error:
        raise QvpsError(f"{INSTALL} Importing it failed: {error}.") from None
    return pythia8mc.Pythia("", False)
