"""Messages that name an option, as an argument in Python and as a flag on the command line.

Build one by adding strings: ``"Use " + option("backend", "classical") + "."``. An f-string would
keep only the spelling for Python.
"""

from collections.abc import Iterable


class Message(str):
    """Text as a Python user reads it, which also carries its form for the command line."""

    command_line: str

    def __new__(cls, python: str, command_line: str) -> "Message":
        """Take the two forms of the text."""
        message = super().__new__(cls, python)
        message.command_line = command_line
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return str(self), self.command_line

    def __add__(self, other: str) -> "Message":
        return Message(str(self) + str(other), self.command_line + for_command_line(other))

    def __radd__(self, other: str) -> "Message":
        return Message(str(other) + str(self), for_command_line(other) + self.command_line)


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
    """Do what `str.join` does, and keep the options of the texts."""
    parts = list(texts)
    return Message(separator.join(parts), separator.join(map(for_command_line, parts)))


def for_command_line(text: object) -> str:
    """Return any text with its options as flags."""
    return text.command_line if isinstance(text, Message) else str(text)
