"""The errors and the warning that users see."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import FrameType

from qvps_qiskit.base.messages import renamed
from qvps_qiskit.base.progress import paused


class QvpsError(Exception):
    """Input that cannot be used. The message names the cause and the cure.

    Example:
        >>> import qvps_qiskit as qv
        >>> try:
        ...     qv.Model(lambda_d=-1)
        ... except qv.QvpsError as error:
        ...     print(error)
        model.lambda_d: must be greater than 0.
    """

    @property
    def message(self) -> str:
        """The message, which still knows any option that it names."""
        first = self.args[0] if self.args else ""
        return first if isinstance(first, str) else str(self)


class RunStoppedError(QvpsError):
    """A run ended early through no fault of its input, as when a disk is full or a job fails.

    What was finished is kept, and the same call takes the run up again.

    Example:
        >>> import qvps_qiskit as qv
        >>> try:
        ...     run = qv.run(backend="classical", events=100, output="runs/mine")
        ... except qv.RunStoppedError as error:
        ...     print("Try again later:", error)
    """


class QvpsWarning(UserWarning):
    """Something that the user should know, though the work can go on.

    Example:
        >>> import qvps_qiskit as qv
        >>> import warnings
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", qv.QvpsWarning)
        ...     _ = qv.run({"initial": {"q2": 0.01}}, backend="classical", events=1)
        >>> str(caught[0].message)[:17]
        'Nothing can split'
    """


@contextmanager
def with_names(names: Mapping[str, str]) -> Iterator[None]:
    """Return a context whose errors have other ``names`` for some keys of a card."""
    try:
        yield
    except QvpsError as error:
        error.args = (renamed(error.message, names),)
        raise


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
