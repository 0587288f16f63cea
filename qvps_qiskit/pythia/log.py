"""What Pythia prints and throws. This takes over standard output, so it is for workers only."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import quoted
from qvps_qiskit.pythia.lines import Line

if TYPE_CHECKING:
    from pythia8mc import Pythia

INSTALL = "needs Pythia 8: install the extra qvps-qiskit[pythia]."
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


def new_pythia(wanted_by: str) -> "Pythia":
    """Return a Pythia with its defaults, or say what is missing for what it is ``wanted_by``."""
    try:
        import pythia8mc
    except ImportError as error:
        raise QvpsError(wanted_by + f" {INSTALL} Importing it failed: {error}.") from None
    return pythia8mc.Pythia("", False)


@contextmanager
def exceptions_as_errors(card: str) -> Iterator[None]:
    """Return a context for calls of Pythia, in which what its C++ throws becomes one error."""
    try:
        yield
    except (RuntimeError, ValueError, IndexError, OverflowError, MemoryError) as error:
        raise QvpsError(
            f"Pythia stopped with the exception {quoted(str(error))}. Check the values and the "
            f"lists of {card or 'its settings'}."
        ) from None


def read_line(pythia: "Pythia", line: Line, log: Log) -> None:
    """Give Pythia a line of a card, and refuse the line in Pythia's words if it does."""
    log.take()
    with exceptions_as_errors(f"{line.place.card}, {line.place}"):
        is_accepted = pythia.readString(line.command)
    if not is_accepted:
        said = re.search(r"PYTHIA Error:? *(.*?):*$", log.take(), re.MULTILINE)
        raise line.place.error(f'Pythia says "{said[1]}"' if said else "Pythia refuses it")


def take_errors(pythia: "Pythia", log: Log) -> list[str]:
    """Return the errors that a Pythia has counted, causes first, and have it forget them."""
    log.take()
    pythia.stat()
    found = _COUNTED_ERROR.findall(log.take())
    errors = [error for error in found if "reached end of Les Houches" not in error]
    return sorted(errors, key=lambda error: error.startswith("Abort"))
