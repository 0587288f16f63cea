"""A run as the writers of event files see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

import pyarrow as pa

from qvps_qiskit.base.text import printable
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.formats.lhe_file import CLOSING_TAG
from qvps_qiskit.formats.lhe_header import INIT_END, LheHeader


def xml_text(text: str) -> bytes:
    """Escape text for XML, which cannot hold control characters at all."""
    return escape(printable(text)).encode("ascii", "xmlcharrefreplace")


@dataclass(frozen=True, eq=False)
class Source:
    """Events to export, and what is known of their origin.

    Attributes:
        chunks: The numbers of the chunks.
        read: Returns some columns of a chunk, or all.
        particles: The dark particles.
        header: The input's numbers, or those of `built_in_header`.
        from_file: Whether there was an input.
        frame: The input without its events, if that was kept.
        seed: The run's seed, from which lifetimes are drawn.
    """

    chunks: Sequence[int]
    read: Callable[[int, Sequence[str] | None], pa.Table]
    particles: DarkParticles
    header: LheHeader
    from_file: bool
    frame: bytes | None
    seed: int

    def around_events(self) -> tuple[bytes, bytes]:
        """Return the text of an LHE file before its events and after them."""
        if self.frame is not None:
            opening, end, closing = self.frame.partition(INIT_END)
            return opening + end, closing
        header, declared = self.header, b""
        for name, note in zip(header.weight_names, header.weight_notes, strict=True):
            declared += b'<weight id="%s">%s</weight>\n' % (xml_text(name), xml_text(note or name))
        if declared:
            declared = (
                b'<initrwgt>\n<weightgroup name="input">\n%s</weightgroup>\n</initrwgt>\n'
                % declared
            )
        opening = b'<LesHouchesEvents version="3.0">\n<header>\n%s</header>\n<init>\n' % declared
        return opening + header.init_lines() + INIT_END, CLOSING_TAG


def built_in_header(partons: int, energy: float) -> LheHeader:
    """Return e⁺e⁻ beams for the card's events. LHE needs a cross-section, so it is 1 pb."""
    beam = energy * max(partons / 2, 1)
    return LheHeader([11, -11, beam, beam, 0, 0, 0, 0, 3, 1], [[1.0, 0.0, 1.0, 1]], [], [])
