"""An LHE file up to its first event: the beams, the processes and the weights that it declares."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

from qvps_qiskit.base import limits
from qvps_qiskit.formats.lhe import syntax
from qvps_qiskit.formats.lhe.syntax import TOKEN, TextFault, Token, as_lines, escape_tags, tag_of

INIT_END = b"</init>\n"
_BEAM_LINE = " %d %d %r %r" + " %d" * 6 + "\n"
# The places of the numbers in the first line of <init>.
_IDS = slice(0, 2)
_ENERGIES = slice(2, 4)
_PDFS = slice(4, 8)
_STRATEGY = 8
_PROCESS_COUNT = 9
_BEAM_NUMBERS = 10
_BEAM_INTEGERS = (0, 1, *range(4, _BEAM_NUMBERS))

_NUMBERED = re.compile(r"(?:rwgt|weight|wgt|w)?[_ ]?\d+", re.IGNORECASE)
# The text is UTF-8 once it has been read, whatever the file declared.
_WIDE_ENCODING = re.compile(rb"""(?i)^(<\?xml[^<>]*?) encoding=["']utf-?(?:16|32)[^"']*.""")
_HEADER_TAGS = (b"header", b"/header", b"slha", b"/slha")
_NOTE_CHARACTERS = 1000


class Process(IntEnum):
    """The numbers of a process in ``<init>``: XSECUP, XERRUP, XMAXUP and LPRUP."""

    CROSS_SECTION = 0
    ERROR = 1
    LARGEST_WEIGHT = 2
    ID = 3


@dataclass(frozen=True)
class LheHeader:
    """The numbers of ``<init>``, and the named weights. run.json holds these fields as they are.

    Attributes:
        beams: The ten numbers of the first line. The properties give them by name.
        processes: ``[process][Process]``.
        weight_names: The id of each named weight.
        weight_notes: The description of each, which may be empty.
    """

    beams: list[float]
    processes: list[list[float]]
    weight_names: list[str]
    weight_notes: list[str]

    @classmethod
    def of_beams(cls, ids: Sequence[int], energies: Sequence[float]) -> Self:
        """Return the header for two beams without PDFs, and the process of `with_unit_process`."""
        beams = [0.0] * _BEAM_NUMBERS
        beams[_IDS] = ids
        beams[_ENERGIES] = energies
        return cls(beams, processes=[], weight_names=[], weight_notes=[]).with_unit_process()

    @property
    def beam_ids(self) -> list[float]:
        """The PDG ids of the two beams."""
        return self.beams[_IDS]

    @property
    def beam_energies(self) -> list[float]:
        """The energies of the two beams, in GeV."""
        return self.beams[_ENERGIES]

    @property
    def pdfs(self) -> list[float]:
        """The PDF groups of the two beams, and then their PDF sets."""
        return self.beams[_PDFS]

    @property
    def strategy(self) -> float:
        """IDWTUP, which tells readers what the weights mean. It is negative if they can be."""
        return self.beams[_STRATEGY]

    def with_strategy(self, strategy: float) -> Self:
        """Return the header with another IDWTUP."""
        beams = list(self.beams)
        beams[_STRATEGY] = strategy
        return replace(self, beams=beams)

    def with_beam_energies(self, energies: Sequence[float]) -> Self:
        """Return the header with other energies of the two beams."""
        beams = list(self.beams)
        beams[_ENERGIES] = energies
        return replace(self, beams=beams)

    def with_unit_process(self) -> Self:
        """Return the header for events of weight 1, from a single process of 1 pb."""
        beams = list(self.beams)
        beams[_STRATEGY] = 3
        beams[_PROCESS_COUNT] = 1
        return replace(self, beams=beams, processes=[[1.0, 0.0, 1.0, 1]])

    def init_lines(self) -> bytes:
        """Return the numbers of ``<init>``."""
        processes = (" {!r} {!r} {!r} {:.0f}\n".format(*process) for process in self.processes)
        return (_BEAM_LINE % tuple(self.beams) + "".join(processes)).encode()


class DeclaredWeight(NamedTuple):
    """The description that a header gives a weight, and a title that says what it means."""

    note: str
    title: str


def with_numbers(opening: bytes, old: LheHeader, new: LheHeader) -> bytes:
    """Return the text of `read_opening` with other numbers in ``<init>``."""
    init = syntax.find_init(opening)
    assert init is not None
    after_tag = opening[init.end() :].replace(old.init_lines(), new.init_lines(), 1)
    return opening[: init.end()] + after_tag


def read_opening(data: bytes) -> tuple[LheHeader, bytes]:
    """Return a file's numbers, and its text through ``</init>`` in a form that is safe to write.

    Run folders hold that text and compare it, so it must stay the same in every release.
    """
    init = _checked_init(data)
    tokens = TOKEN.finditer(data, init.end())
    comments: list[bytes] = []
    line = syntax.next_content(tokens, comments, "the beams", len(data))
    beams = syntax.parse_numbers(line, "the beams", _BEAM_NUMBERS, integers=_BEAM_INTEGERS)
    processes = []
    for _ in range(abs(int(beams[_PROCESS_COUNT]))):
        line = syntax.next_content(tokens, comments, "a process", len(data))
        numbers = syntax.parse_numbers(line, "a process", len(Process), integers=[Process.ID])
        processes.append(numbers)
    header = LheHeader(beams, processes, weight_names=[], weight_notes=[])

    end = next((tag.start() for tag in tokens if tag_of(tag) == b"/init"), len(data))
    rest = escape_tags(b"".join(comments) + as_lines(data[line.end() : end]))
    init_tag = b"<init" + data[init.end(1) : init.end()] + b"\n"
    opening = _with_root(data[: init.start()]) + init_tag + header.init_lines() + rest + INIT_END
    if len(declared_weights(opening)) > limits.LHE_WEIGHTS:
        raise TextFault(end, f"there are more weights than the limit of {limits.LHE_WEIGHTS}")
    return header, opening


def _checked_init(data: bytes) -> Token:
    """Return the tag ``<init>`` of an opening that is within the limits."""
    fault = syntax.long_line(data)
    if fault:
        raise fault
    limit = limits.LHE_HEADER_BYTES
    if len(data) > limit:
        raise TextFault(limit, f"the header is longer than the limit of {limit} bytes")
    init = syntax.find_init(data)
    if init is None:
        cause = "no <init> block was found, so this is not a Les Houches event file"
        raise TextFault(len(data) - 1, cause)
    return init


def _with_root(text: bytes) -> bytes:
    """Write the outermost tag as our closing tag has it, or supply it if the file has none."""
    text = _WIDE_ENCODING.sub(rb"\1", text)
    roots = (token for token in TOKEN.finditer(text) if tag_of(token).startswith(b"leshouche"))
    root = next(roots, None)
    before = text[: root.start()] if root else b""
    attributes = root["keys"] if root else b' version="3.0"'
    after = text[root.end() :] if root else text
    inside = escape_tags(as_lines(after), real=_HEADER_TAGS)
    return b"%s<LesHouchesEvents%s>\n%s" % (escape_tags(before), attributes, inside)


def declared_weights(opening: bytes) -> dict[str, DeclaredWeight]:
    """Return the weights that the header declares, by their names."""
    if b"weight" not in opening.lower():
        return {}
    declared = {}
    group = ""
    for token in TOKEN.finditer(opening):
        tag = tag_of(token)
        if tag.endswith(b"weightgroup"):
            attributes = syntax.attributes(token)
            group = attributes.get("name", attributes.get("type", ""))
        elif tag in (b"weight", b"weightinfo"):
            name = syntax.weight_name(token)
            if name:
                note = _text_after(token, opening)
                description = f"{group} {name}" if group and not note else note
                declared[name] = DeclaredWeight(note, title_of(name, _settings(token), description))
    return declared


def _text_after(tag: Token, opening: bytes) -> str:
    """Return the start of the text between a tag and the next one."""
    if tag[0].endswith(b"/>"):
        return ""
    # A character takes up to four bytes.
    text, _, _ = opening[tag.end() : tag.end() + 4 * _NOTE_CHARACTERS].partition(b"<")
    return html.unescape(text.decode(errors="replace")).strip()[:_NOTE_CHARACTERS]


def _settings(tag: Token) -> str:
    """Return a weight's attributes other than its name, such as ``MUR=0.5 MUF=1.0``."""
    return " ".join(
        f"{key.upper()}={value.strip()}"
        for key, value in syntax.attributes(tag).items()
        if key not in ("id", "name")
    )


def title_of(name: str, settings: str, note: str) -> str:
    """Return a weight's title. One that is only numbered takes its settings, or else its note."""
    if _NUMBERED.fullmatch(name):
        return settings or note or name
    return f"{name} {settings}" if settings and "=" not in name else name
