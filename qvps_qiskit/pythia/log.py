"""What Pythia prints. This takes over standard output, so it is for worker processes only."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from qvps_qiskit.pythia.lines import Line

if TYPE_CHECKING:
    from pythia8mc import Pythia

_COUNTED_ERROR = re.compile(r"^ \| +\d+ +((?:Abort from|Error in) .*?) *\|? *$", re.MULTILINE)


class Log:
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


def read_line(pythia: "Pythia", line: Line, log: Log) -> None:
    """Give Pythia a line of a card, and refuse the line in Pythia's words if it does."""
    log.take()
    if not pythia.readString(line.command):
        said = re.search(r"PYTHIA Error:? *(.*?):*$", log.take(), re.MULTILINE)
        raise line.place.error(f'Pythia says "{said[1]}"' if said else "Pythia refuses it")


def take_errors(pythia: "Pythia", log: Log) -> list[str]:
    """Return the errors that a Pythia has counted, causes first, and have it forget them."""
    log.take()
    pythia.stat()
    found = _COUNTED_ERROR.findall(log.take())
    errors = [error for error in found if "reached end of Les Houches" not in error]
    return sorted(errors, key=lambda error: error.startswith("Abort"))
