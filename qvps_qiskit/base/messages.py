"""Messages that name an option, as an argument in Python and as a flag on the command line.

Build one by adding strings: ``"Use " + option("backend", "classical") + "."``. An f-string would
keep only the spelling for Python.

The command line escapes line breaks, since they may come from a user's text. Make a message of
several lines with `joined`, whose separator is ours and is printed as it is.
"""

import re
from collections.abc import Iterable, Mapping

_KEY = re.compile(r"(?<![\w./-])[a-z]+\.\w+")


class Message(str):
    """Text as a Python user reads it, which also carries its lines for the command line."""

    lines: tuple[str, ...]

    def __new__(cls, python: str, *lines: str) -> "Message":
        """Take the two forms of the text."""
        message = super().__new__(cls, python)
        message.lines = lines
        return message

    def __getnewargs__(self) -> tuple[str, ...]:  # type: ignore[override]
        return str(self), *self.lines

    def __add__(self, other: str) -> "Message":
        return _concatenated(self, other)

    def __radd__(self, other: str) -> "Message":
        return _concatenated(other, self)

    @property
    def command_line(self) -> str:
        """The text with its options as flags."""
        return "\n".join(self.lines)


def _concatenated(left: str, right: str) -> Message:
    *before, last = lines_of(left)
    first, *after = lines_of(right)
    return Message(str(left) + str(right), *before, last + first, *after)


def option(name: str, value: str | bool | None = None) -> Message:
    """Return an option by its name in Python, with a value if one is given. True is a switch."""
    flag = "--" + name.replace("_", "-")
    if isinstance(value, str):
        return Message(f'{name}="{value}"', f"{flag} {value}")
    return Message(f"{name}=True" if value else name, flag)


def in_both_forms(message: Message) -> str:
    """Return text for a picture or a table, whose reader may use either."""
    return f"{message.command_line} (in Python, {message})"


def joined(separator: str, texts: Iterable[str]) -> Message:
    """Do what `str.join` does, and keep the texts' options and the separator's line breaks."""
    between = Message(separator, *separator.split("\n"))
    message = Message("", "")
    for place, text in enumerate(texts):
        if place:
            message += between
        message += text
    return message


def renamed(text: str, names: Mapping[str, str]) -> str:
    """Return a message with other ``names`` for some keys of a card, such as ``model.g``."""

    def replaced(line: str) -> str:
        return _KEY.sub(lambda key: names.get(key[0], key[0]), line)

    return Message(replaced(str(text)), *map(replaced, lines_of(text))) if names else text


def lines_of(text: object) -> tuple[str, ...]:
    """Return any text for the command line, split only where we have broken its lines."""
    return text.lines if isinstance(text, Message) else (str(text),)


def for_command_line(text: object) -> str:
    """Return any text with its options as flags."""
    return text.command_line if isinstance(text, Message) else str(text)
