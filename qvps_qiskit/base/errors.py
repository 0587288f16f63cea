"""The errors and the warning that users see."""


class QvpsError(Exception):
    """Input that cannot be used. The message names the cause and the cure."""


class RunStoppedError(QvpsError):
    """A run ended early through no fault of its input. The same call takes it up again."""


class QvpsWarning(UserWarning):
    """Something that the user should know, though the work can go on."""
