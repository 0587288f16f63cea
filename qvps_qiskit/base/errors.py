"""The errors and the warning that users see."""

import sys
import warnings


class QvpsError(Exception):
    """Input that cannot be used. The message names the cause and the cure."""


class RunStoppedError(QvpsError):
    """A run ended early through no fault of its input. The same call takes it up again."""


class QvpsWarning(UserWarning):
    """Something that the user should know, though the work can go on."""


def warn(message: str) -> None:
    """Give a `QvpsWarning`, from the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("qvps_qiskit"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QvpsWarning, stacklevel=level)
