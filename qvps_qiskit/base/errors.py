"""The errors and the warning that users see.

Messages name options by their flags. Outside the command line they are shown as arguments.
"""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from qvps_qiskit.base.progress import paused

_SWITCHES = ("fold", "yes", "overwrite", "density", "pythia")
_OTHERS = {"dry-run": "estimate()", "fermion": "fermions", "no-prediction": "predict=False"}
_FLAG = re.compile(
    r"(?<![^\s(])--(?:(?P<key>backend|schedule|show) (?P<word>aer:mps|aer|classical|ibm|auto|exact"
    r"|grid|stepwise|all|\d+-\d+)|(?P<name>backend|schedule|show|events|seed|steps|shots-per-plan"
    r"|workers|scheduler|output|kind|bins|{}))(?![\w/-]|\.\w)".format(
        "|".join([*_SWITCHES, *_OTHERS])
    )
)
_flags_wanted = [False]


@contextmanager
def on_command_line() -> Iterator[None]:
    """Leave flags as flags meanwhile."""
    _flags_wanted.append(True)
    try:
        yield
    finally:
        _flags_wanted.pop()


def spelt(message: str) -> str:
    """Return a message with its options as this user writes them."""

    def argument(flag: re.Match[str]) -> str:
        if (name := flag["name"]) is None:
            return f'{flag["key"]}="{flag["word"]}"'
        return _OTHERS.get(name, name.replace("-", "_") + "=True" * (name in _SWITCHES))

    return message if _flags_wanted[-1] else _FLAG.sub(argument, message)


class QvpsError(Exception):
    """Input that cannot be used. The message names the cause and the cure."""

    def __str__(self) -> str:
        return spelt(super().__str__())


class RunStoppedError(QvpsError):
    """A run ended early through no fault of its input. The same call takes it up again."""


class QvpsWarning(UserWarning):
    """Something that the user should know, though the work can go on."""


def warn(message: str) -> None:
    """Give a `QvpsWarning`, from the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("qvps_q", "contextlib")):
        frame, level = frame.f_back, level + 1
    with paused():
        warnings.warn(spelt(message), QvpsWarning, stacklevel=level)
