"""The errors and the warning that users see."""

import sys
import warnings
from types import FrameType

from qvps_qiskit.base.progress import paused


class QvpsError(Exception):
    """Input that cannot be used. The message names the cause and the cure."""

    @property
    def message(self) -> str:
        """The message, which still knows any option that it names."""
        first = self.args[0] if self.args else ""
        return first if isinstance(first, str) else str(self)


class RunStoppedError(QvpsError):
    """A run ended early through no fault of its input. The same call takes it up again."""


class QvpsWarning(UserWarning):
    """Something that the user should know, though the work can go on."""


def _is_internal(frame: FrameType) -> bool:
    """Return whether a frame is ours, or that of contextlib, which wraps some of our functions."""
    return frame.f_globals.get("__name__", "").startswith(("qvps_qiskit", "contextlib"))


def warn(message: str) -> None:
    """Give a `QvpsWarning`, from the user's own line."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and _is_internal(frame):
        frame = frame.f_back
        level += 1
    with paused():
        warnings.warn(QvpsWarning(message), stacklevel=level)
