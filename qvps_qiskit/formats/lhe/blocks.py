"""Cut an LHE file into blocks of whole events, which can be read independently."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from qvps_qiskit.base import limits
from qvps_qiskit.base.text import read_pieces
from qvps_qiskit.formats.lhe.syntax import find_init, find_tags, tag_pattern

BLOCK_BYTES = 3_500_000

_AFTER_INIT = tag_pattern(rb"/init|event|eventgroup|/leshouche\w*+")
_EVENT_END = tag_pattern(b"/event")
_DOS_END_OF_FILE = b"\x1a"


def blocks(path: Path) -> Generator[bytes, None, None]:
    """Yield a file through ``</init>``, then in blocks of whole events, then what is left.

    Where no end is found within the limits, the last block is longer than they allow.
    """
    data = b""
    find_end = _opening_end
    limit = limits.LHE_HEADER_BYTES
    with closing(read_pieces(path, BLOCK_BYTES)) as pieces:
        for piece in pieces:
            data += piece
            while end := find_end(data):
                yield data[:end]
                data = data[end:]
                find_end = _last_event_end
                limit = limits.LHE_EVENT_BYTES
            if len(data) > limit:
                break
    yield data.rstrip(_DOS_END_OF_FILE)


def _opening_end(data: bytes) -> int:
    """Return where the opening ends, even if it lacks ``</init>``, or 0 if it has not ended."""
    init = find_init(data)
    if init is None:
        return 0
    tag = next(find_tags(_AFTER_INIT, data, init.end()), None)
    if tag is None:
        return 0
    return tag.end() if tag[1].lower() == b"/init" else tag.start()


def _last_event_end(data: bytes) -> int:
    """Return where the last complete event ends, or 0 if there is none."""
    tag_start = data.rfind(b"</event>")
    if tag_start >= 0:
        line_start = data.rfind(b"\n", 0, tag_start) + 1
        may_be_in_comment = b"!" in data or b"#" in data[line_start:tag_start]
        if not may_be_in_comment:
            return tag_start + len(b"</event>")
    return max((tag.end() for tag in find_tags(_EVENT_END, data)), default=0)
