"""Read a Pythia card into its lines: past comments, out of quotes, and into included files."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import read_text
from qvps_qiskit.pythia.lines import (
    NEGATIVE_ID,
    CardPlace,
    Line,
    ParticleLine,
    Setting,
    parse_line,
    without_comment,
)

if TYPE_CHECKING:
    from pythia8mc import Settings

#: Stands for a particle's channels and ``mayDecay``, where a property is named.
DECAYS = "decays"
_COMMENT_MARKS = ("!", "#", "//", "%", ";", "*")
_LIKE_A_SETTING = re.compile(r"\w:+\w\S*(?:\s*=|\s+[-+.\d{]|\s+o(?:n|ff)\b)")
_STRING = re.compile(r"""'([^']*)'|"([^"]*)\"""")
#: A CMS fragment is Python, and lists its settings as strings in a call of this.
_LIST_OF_STRINGS = re.compile(r"\w+\s*=\s*cms\.(?:untracked\.)?vstring\s*\(")
_BETWEEN_STRINGS = " \t,()[]\\"
_PYTHON = re.compile(r"import\s|from\s+\S+\s+import\s|.*\bcms\.\w")
_PYTHIA_LINE = re.compile(r"""(?im)^\s*['"]?(?:\w+\*?:+\w[^=\s]*[\s=]|include\b)""")
_TOML_LINE = re.compile(r"(?im)^\s*(?:\[\s*)?(?:model|initial|particles|variations)\b\s*[].:=]")


def is_pythia_card(path: Path) -> bool:
    """Tell whether a file is a Pythia card: by its name, or else by its content."""
    if path.suffix.lower() in (".cmnd", ".cmd"):
        return True
    # A pipe can be read only once.
    text = read_text(path) if path.is_file() else ""
    return bool(_PYTHIA_LINE.search(text)) and not _TOML_LINE.search(text)


@dataclass(frozen=True)
class Instructions:
    """What a card asks of an export.

    Attributes:
        lines: The lines that the export reads.
        is_whole_job: Whether what they leave out has Pythia's defaults, and not ours.
        has_own_hadrons: Whether that holds for dark hadrons too, as the job has an SU(N).
        from_file: Whether that job's events came from an LHE file.
        job_lines: The lines of the job from which the run began, if any.
        spectrum: The text of the file that ``SLHA:file`` names, if the run has kept it.
    """

    lines: Sequence[Line]
    is_whole_job: bool = False
    has_own_hadrons: bool = False
    from_file: bool = False
    job_lines: Sequence[Line] = ()
    spectrum: str | None = None

    def repeats_job(self, pdg_id: int, name: str) -> bool:
        """Tell whether the lines set a particle's property just as the run's job did.

        The run's card has then taken that property over. The ``name`` may also be `DECAYS`.
        """
        ours = _said_of(self.lines, pdg_id, name)
        return bool(ours) and ours == _said_of(self.job_lines, pdg_id, name)


def _said_of(lines: Sequence[Line], pdg_id: int, name: str) -> list[object]:
    own = [line for line in lines if isinstance(line, ParticleLine) and line.pdg_id == pdg_id]
    if name == DECAYS:
        return [line.command for line in own if line.sets_channels or line.name == "maydecay"]
    values: list[object] = [line.value_of(name) for line in own]
    return [value for value in values if value is not None][-1:]


def found_file(name: str, card: str) -> Path:
    """Return a file that a card names. It is looked for here, and then beside the card."""
    path = Path(name)
    return path if path.exists() else Path(card).parent / path


@dataclass(frozen=True)
class PythiaCard:
    """The ``text`` of a file in Pythia's syntax, and its ``name`` for messages."""

    name: str = ""
    text: str = ""

    @classmethod
    def load(cls, path: Path) -> "PythiaCard":
        """Read a ``.cmnd`` file."""
        return cls(str(path), read_text(path))

    def lines(self, settings: "Settings") -> list[Line]:
        """Return the lines that say something, with those of included files in their place.

        ``Main:subrun`` is not among them, since Pythia would ignore all settings after it.
        """
        lines = list(self._parse(settings, None, 0))
        if not lines and self.text.strip():
            raise QvpsError(
                f"{self.name} has text, but no setting: Pythia takes every line of it for a "
                "comment. A setting starts with a letter or a digit."
            )
        return list(_of_one_subrun(lines))

    def instructions(self, settings: "Settings") -> Instructions:
        """Return what the card asks of an export. Pythia's ``settings`` must have defaults."""
        return Instructions(self.lines(settings))

    def _parse(
        self, settings: "Settings", included_by: CardPlace | None, depth: int
    ) -> Iterator[Line]:
        for place in _with_lists_joined(self._statements(included_by)):
            line = parse_line(place, settings)
            if isinstance(line, Setting) and line.name == "include":
                if depth == limits.NESTING:
                    raise _outermost(place).error("the files include one another without end")
                yield from self._included(line, settings)._parse(settings, place, depth + 1)
            else:
                yield line

    def _statements(self, included_by: CardPlace | None) -> Iterator[CardPlace]:
        """Yield each piece of text that is no comment."""
        comment = None
        for number, line in enumerate(self.text.split("\n"), start=1):
            place = CardPlace(self.name, number, line.strip(), included_by)
            if comment is None and place.text.startswith("/*"):
                comment = place
            if comment and "*/" in place.text:
                comment = None
                place = replace(place, text=place.text.partition("*/")[2].strip())
            if comment is None:
                for statement in _unquoted(place):
                    if statement.text and not statement.text.startswith(_COMMENT_MARKS):
                        yield statement
        if comment:
            raise comment.error("this comment is never closed by */")

    def _included(self, line: Setting, settings: "Settings") -> "PythiaCard":
        """Look for a file where Pythia does, and then beside this card."""
        folders = [
            ".",
            *os.environ.get("PYTHIA8CMND", ".").split(":"),
            os.path.join(settings.word("xmlPath"), ".."),
            os.path.dirname(self.name),
        ]
        for folder in folders:
            path = Path(folder, str(line.value))
            if os.path.isfile(path):
                return PythiaCard.load(path)
        raise line.place.error("there is no such file")


def _outermost(place: CardPlace) -> CardPlace:
    return _outermost(place.included_by) if place.included_by else place


def _unquoted(place: CardPlace) -> list[CardPlace]:
    """Return the strings in a line of a CMS fragment, or else the line itself."""
    opening = _LIST_OF_STRINGS.match(place.text)
    if not (opening or place.text.startswith(("'", '"'))):
        return [place]
    rest = place.text[opening.end() if opening else 0 :].lstrip(_BETWEEN_STRINGS)
    strings = []
    while rest and not rest.startswith(("#", "!")):
        string = _STRING.match(rest)
        if not string:
            raise place.error("only plain strings are read, so write out what Python makes of it")
        strings.append(replace(place, text=string[0][1:-1].strip()))
        rest = rest[string.end() :].lstrip(_BETWEEN_STRINGS)
    return strings


def _with_lists_joined(statements: Iterator[CardPlace]) -> Iterator[CardPlace]:
    """Yield the statements that can be settings. A list in braces may take several lines."""
    for place in statements:
        first = place.text[0]
        if not ((first.isascii() and first.isalnum()) or NEGATIVE_ID.match(place.text)):
            if _LIKE_A_SETTING.search(without_comment(place.text)):
                raise place.error(
                    f"Pythia takes a line that starts with {first!r} for a comment. Start it with "
                    "the name or the id, or with ! if it is a comment"
                )
            continue
        if _PYTHON.match(without_comment(place.text)):
            raise place.error("this is Python. Of a CMS fragment, keep only the quoted settings")
        text = place.text
        while "{" in without_comment(text) and "}" not in without_comment(text):
            following = next(statements, None)
            if following is None:
                raise place.error("this list is never closed by }")
            text = f"{without_comment(text)} {following.text}"
        yield replace(place, text=text)


def _of_one_subrun(lines: list[Line]) -> Iterator[Line]:
    subrun = None
    for line in lines:
        if not (isinstance(line, Setting) and line.name == "main:subrun"):
            yield line
        elif subrun in (None, line.value):
            subrun = line.value
        else:
            raise line.place.error(
                f"an export is one run of Pythia, and the card has already begun subrun {subrun}. "
                "Keep the lines of one subrun"
            )
