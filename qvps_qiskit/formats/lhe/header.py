"""An LHE file up to its first event: the beams, the processes and the weights that it declares."""

import html
import re
from dataclasses import dataclass

from qvps_qiskit.base import limits
from qvps_qiskit.formats.lhe import syntax
from qvps_qiskit.formats.lhe.syntax import TOKEN, TextFault, defused, own_lines, tag_of

INIT_END = b"</init>\n"
_BEAMS = " %d %d %r %r" + " %d" * 6 + "\n"
_NUMBERED = re.compile(r"(?:rwgt|weight|wgt|w)?[_ ]?\d+", re.IGNORECASE)


@dataclass(frozen=True)
class LheHeader:
    """The ten numbers that describe the beams, the four of each process, and the named weights."""

    beams: list[float]
    processes: list[list[float]]
    weight_names: list[str]
    weight_notes: list[str]

    def init_lines(self) -> bytes:
        """Return the numbers of ``<init>``."""
        processes = (" {!r} {!r} {!r} {:.0f}\n".format(*process) for process in self.processes)
        return (_BEAMS % tuple(self.beams) + "".join(processes)).encode()


def with_numbers(opening: bytes, old: LheHeader, new: LheHeader) -> bytes:
    """Return the text of `read_opening` with other numbers in ``<init>``."""
    init = syntax.find_init(opening)
    assert init is not None
    return opening[: init.end()] + opening[init.end() :].replace(
        old.init_lines(), new.init_lines(), 1
    )


def read_opening(data: bytes) -> tuple[LheHeader, bytes]:
    """Return a file's numbers, and its text through ``</init>`` in a form that is safe to write."""
    if fault := syntax.long_line(data):
        raise fault
    if len(data) > (limit := limits.LHE_HEADER_BYTES):
        raise TextFault(limit, f"the header is longer than the limit of {limit} bytes")
    if (init := syntax.find_init(data)) is None:
        cause = "no <init> block was found, so this is not a Les Houches event file"
        raise TextFault(len(data) - 1, cause)
    tokens, notes = TOKEN.finditer(data, init.end()), list[bytes]()
    token = syntax.following(tokens, notes, "the beams", len(data))
    header = LheHeader(syntax.numbers(token, "the beams", 10, (0, 1, *range(4, 10))), [], [], [])
    for _ in range(abs(int(header.beams[9]))):
        token = syntax.following(tokens, notes, "a process", len(data))
        header.processes.append(syntax.numbers(token, "a process", 4, (3,)))
    end = next((tag.start() for tag in tokens if tag_of(tag) == b"/init"), len(data))
    rest = defused(b"".join(notes) + own_lines(data[token.end() : end]))
    tag = b"<init" + data[init.end(1) : init.end()] + b"\n"
    opening = _with_root(data[: init.start()]) + tag + header.init_lines() + rest + INIT_END
    if len(declared_weights(opening)) > (limit := limits.LHE_WEIGHTS):
        raise TextFault(end, f"there are more weights than the limit of {limit}")
    return header, opening


def _with_root(text: bytes) -> bytes:
    """Spell the outermost tag as we shall close it, or supply it."""
    text = re.sub(rb"""(?i)^(<\?xml[^<>]*?) encoding=["']utf-?(?:16|32)[^"']*.""", rb"\1", text)
    root = next((t for t in TOKEN.finditer(text) if tag_of(t).startswith(b"leshouche")), None)
    before, keys, after = b"", b' version="3.0"', text
    if root:
        before, keys, after = text[: root.start()], root["keys"], text[root.end() :]
    inside = defused(own_lines(after), (b"header", b"/header", b"slha", b"/slha"))
    return b"%s<LesHouchesEvents%s>\n%s" % (defused(before), keys, inside)


def declared_weights(opening: bytes) -> dict[str, tuple[str, str]]:
    """Return the description of each declared weight, and a title that says what it means."""
    found, group = {}, ""
    for token in TOKEN.finditer(opening) if b"weight" in opening.lower() else ():
        if (tag := tag_of(token)).endswith(b"weightgroup"):
            keys = syntax.attributes(token)
            group = keys.get("name", keys.get("type", ""))
        elif tag in (b"weight", b"weightinfo") and (name := syntax.weight_name(token)):
            inner = b"" if token[0].endswith(b"/>") else opening[token.end() : token.end() + 4000]
            note = html.unescape(inner.partition(b"<")[0].decode(errors="replace")).strip()[:1000]
            keys = syntax.attributes(token)
            settings = [
                f"{k.upper()}={v.strip()}" for k, v in keys.items() if k not in ("id", "name")
            ]
            found[name] = (
                note,
                title_of(name, " ".join(settings), note or (group and f"{group} {name}")),
            )
    return found


def title_of(name: str, settings: str, note: str) -> str:
    """A weight that is only numbered is called by its settings, or else by its description."""
    if _NUMBERED.fullmatch(name):
        return settings or note or name
    return f"{name} {settings}" if settings and "=" not in name else name
