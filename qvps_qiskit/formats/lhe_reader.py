"""Read Les Houches event files line by line, because real ones are often not XML."""

import html
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, offsets_of
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.text import open_text, quoted
from qvps_qiskit.events.lhe_batch import LheBatch, event_name

_TAG = re.compile(r"<\s*(/?[A-Za-z]\w*)([^<>]*)>")
_NAME = re.compile(r"""\b(?:id|name)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s/]+))""", re.IGNORECASE)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))")
_LARGEST = 1e100


@dataclass(frozen=True)
class LheHeader:
    """The ten numbers that describe the beams, the four of each process, and the named weights."""

    beams: list[float]
    processes: list[list[float]]
    weight_names: list[str]
    weight_notes: list[str]


class LheReader:
    """Reads the header at once, and events on demand."""

    def __init__(self, path: Path, stream: IO[str]) -> None:
        self._path, self._line, self._event = path, 0, 0
        self._inside = False
        self._lines = self._content(stream)
        self._declared: dict[str, str] = {}
        self._names: list[str] | None = None
        self._beams, self._processes = self._read_init()
        self._events = self._read_events()

    @property
    def header(self) -> LheHeader:
        """The header. The weights' names are those of the first event, once that is read."""
        names = self._names or []
        notes = [self._declared.get(name, "") for name in names]
        return LheHeader(self._beams, self._processes, names, notes)

    def batch(self, size: int) -> LheBatch:
        """Return the next ``size`` events, or as many as are left."""
        first = self._event + 1
        events = list(islice(self._events, size))
        return LheBatch(
            first + np.arange(len(events)),
            np.array([info for info, _, _ in events]).reshape(-1, 5),
            np.array([w for _, w, _ in events]).reshape(len(events), len(self._names or ())),
            offsets_of(np.array([len(rows) for _, _, rows in events], dtype=np.intp)),
            np.concatenate([np.zeros((0, 13)), *(rows for _, _, rows in events)]),
        )

    def _error(self, cause: str) -> QvpsError:
        where = f", in {event_name(self._event)}" if self._inside else ""
        return QvpsError(f"{self._path}, line {self._line or 1}{where}: {cause}.")

    def _content(self, stream: IO[str]) -> Iterator[str]:
        """Yield lines without comments, with each tag on a line of its own."""
        commented = False
        while line := stream.readline(limits.LHE_LINE_CHARACTERS + 2):
            self._line += 1
            if len(line) > limits.LHE_LINE_CHARACTERS + 1:
                limit = limits.LHE_LINE_CHARACTERS
                raise self._error(f"the line is longer than the limit of {limit} characters")
            if not commented and "<" not in line:
                if text := line.partition("#")[0].strip(" \t\n\ufeff\x1a"):
                    yield text
                continue
            for piece in re.split(r"(<!--|-->|<[^<>]*>)", line):
                if commented:
                    commented = not piece.endswith("-->")
                elif piece == "<!--":
                    commented = True
                elif (text := piece.strip()).startswith("#"):
                    break
                elif text:
                    yield text

    def _next(self, what: str) -> str:
        line = next(self._lines, None)
        if line is None:
            raise self._error(f"the file ends before {what}; it is incomplete")
        return line

    def _number(self, word: str) -> float:
        try:
            value = float(_FORTRAN_EXPONENT.sub("e", word))
        except ValueError:
            if re.search(r"\d,\d", word):
                raise self._error(f"{quoted(word)} has a decimal comma; write a point") from None
            raise self._error(f"{quoted(word)} is not a number") from None
        if not abs(value) < _LARGEST:
            raise self._error(f"{quoted(word)} is not a finite number of usable size")
        return value

    def _numbers(self, what: str, count: int, whole: tuple[int, ...]) -> list[float]:
        line = self._next(what)
        words = line.split()
        if len(words) != count:
            found = quoted(line) if line[0] == "<" else len(words)
            raise self._error(
                f"expected {count} numbers for {what} and found {found}; "
                "the file is truncated or damaged"
            )
        try:
            values = list(map(float, words))
            usable = sum(map(abs, values)) < _LARGEST
        except ValueError:
            usable = False
        if not usable:
            values = [self._number(word) for word in words]
        for index in whole:
            if not (values[index].is_integer() and abs(values[index]) < 2**31):
                raise self._error(f"{quoted(words[index])} should be an integer of 32 bits")
        return values

    def _read_init(self) -> tuple[list[float], list[list[float]]]:
        described: str | None = None
        for line in self._lines:
            tag, name = _tag(line)
            if tag == "init":
                beams = self._numbers("the beams", 10, (0, 1, 4, 5, 6, 7, 8, 9))
                count = abs(int(beams[9]))
                return beams, [self._numbers("a process", 4, (3,)) for _ in range(count)]
            if described is not None and not tag:
                self._declared[described] = html.unescape(line)[:1000]
            described = self._declare(tag, name)
        raise self._error("no <init> block was found, so this is not a Les Houches event file")

    def _declare(self, tag: str, name: str | None) -> str | None:
        if tag not in ("weight", "weightinfo") or name is None:
            return None
        self._declared.setdefault(name, "")
        self._count_weights(len(self._declared))
        return name

    def _count_weights(self, count: int) -> None:
        if count > limits.LHE_WEIGHTS:
            raise self._error(f"there are more weights than the limit of {limits.LHE_WEIGHTS}")

    def _read_events(self) -> Iterator[tuple[list[float], list[float], FloatArray]]:
        closed = False
        for line in self._lines:
            tag, name = _tag(line)
            if tag == "event" and closed:
                raise self._error("an event follows the closing tag; give each run its own file")
            if tag == "event":
                yield self._read_event()
            elif tag == "/event":
                raise self._error("</event> closes no event; an <event> tag is lost or damaged")
            elif tag == "init":
                raise self._error("a second <init> block; give each run its own file")
            elif tag.startswith("/leshouche"):
                closed = True
            else:
                self._declare(tag, name)
        if not closed:
            warn(f"{self._path} has no closing tag </LesHouchesEvents>, so it may be incomplete.")

    def _read_event(self) -> tuple[list[float], list[float], FloatArray]:
        self._event, self._inside = self._event + 1, True
        size, *info = self._numbers("the event's first line", 6, (0, 1))
        if not 1 <= size <= limits.LHE_PARTICLES:
            limit = limits.LHE_PARTICLES
            raise self._error(f"{size:.0f} particles are not between 1 and the limit of {limit}")
        rows = []
        for _ in range(int(size)):
            rows.append(row := self._numbers("a particle", 13, (0, 1, 2, 3, 4, 5)))
            if not (0 <= row[2] <= size and 0 <= row[3] <= size):
                raise self._error(f"a mother is not among the event's {size:.0f} particles")
        weights = self._read_weights()
        self._inside = False
        return info, weights, np.array(rows)

    def _read_weights(self) -> list[float]:
        """Read to the end of the event, and return its named weights in the first event's order."""
        named: dict[str, float] = {}
        listed: list[float] = []
        block = ""
        while (found := _tag(line := self._next("</event>")))[0] != "/event":
            tag, name = found
            if tag == "event":
                raise self._error("the next event starts before </event>")
            if tag in ("wgt", "weight") and name is not None:
                if name in named:
                    raise self._error(f"the weight {quoted(name)} is given twice")
                named[name] = self._number(self._next("a weight").split()[0])
            elif tag:
                block = "" if tag[0] == "/" else tag
            elif block == "weights":
                listed += map(self._number, line.split())
            elif not block and re.fullmatch(r"(?:[-+.\deEdD]++\s*+){13}", line):
                raise self._error("there are more particles than the event's first line states")
            self._count_weights(len(named) + len(listed))
        if listed:
            labels = list(self._declared)
            if named or len(labels) != len(listed):
                labels = [f"weight_{index + 1}" for index in range(len(listed))]
            named |= zip(labels, listed, strict=True)
        if self._names is None:
            self._names = list(named)
        if len(named) != len(self._names) or not all(name in named for name in self._names):
            raise self._error("its named weights are not those of the first event")
        return [named[name] for name in self._names]


def _tag(line: str) -> tuple[str, str | None]:
    """Return the tag that a line is, in lower case, and its id or name."""
    found = _TAG.fullmatch(line) if line[0] == "<" else None
    if found is None:
        return "", None
    name = _NAME.search(found[2]) if found[2] else None
    return found[1].lower(), name and html.unescape(name[1] or name[2] or name[3] or "")


@contextmanager
def open_lhe(path: Path) -> Iterator[LheReader]:
    """Open a plain or gzipped file and read its header."""
    with open_text(path) as stream:
        yield LheReader(path, stream)
