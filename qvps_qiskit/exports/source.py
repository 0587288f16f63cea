"""A run as the writers of event files see it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pyarrow as pa

from qvps_qiskit.base.text import printable
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.formats.lhe.cross_section import COLUMNS, Normalization, WeightSums
from qvps_qiskit.formats.lhe.file import CLOSING_TAG
from qvps_qiskit.formats.lhe.header import INIT_END, LheHeader

#: The PDG ids of the beams that built-in events get.
ELECTRON_POSITRON = (11, -11)
#: Returns some columns of one chunk, or all. It can be sent to another process.
Reader = Callable[[Sequence[str] | None], pa.Table]


def xml_text(text: str) -> bytes:
    """Escape text for XML, which cannot hold control characters at all."""
    return escape(printable(text)).encode("ascii", "xmlcharrefreplace")


@dataclass(frozen=True)
class Confinement:
    """A dark SU(N).

    Attributes:
        colors: Its N.
        lambda_c: Its Λ_c in GeV. If its coupling has no pole, this stands just below the cut.
        kt_min: The cut on a gluon's k_T, in GeV.
        masses: Each flavour's mass, in GeV.
        light_flavors: How many flavours run its coupling, and break its strings.
    """

    colors: int
    lambda_c: float
    kt_min: float
    masses: tuple[float, ...]
    light_flavors: int


@dataclass(frozen=True, eq=False)
class Source:
    """Events to export, and what is known of their origin.

    Attributes:
        chunks: The numbers of the chunks.
        reader: Gives the `Reader` of a chunk.
        particles: The dark particles.
        header: The input's numbers, or those of `built_in_header`.
        from_file: Whether there was an input.
        envelope: The input without its events, if that was kept.
        seed: The run's seed, from which lifetimes are drawn.
        variations: A description for each field of the column ``variations``.
        reweighted: What the weights were changed to, if anything.
        normalization: How the input's weights relate to its cross-section, if they do.
        has_hidden_weights: Whether the weights vary, though IDWTUP tells readers that they do not.
        mitigated: Whether the weights have signed factors that undo readout errors.
        confinement: The dark SU(N), if the model has one.
        caveats: What the user should know of the decays of the heavier flavours.
    """

    chunks: Sequence[int]
    reader: Callable[[int], Reader]
    particles: DarkParticles
    header: LheHeader
    seed: int
    variations: Mapping[str, str]
    reweighted: str | None
    from_file: bool = False
    envelope: bytes | None = None
    normalization: Normalization | None = None
    has_hidden_weights: bool = False
    mitigated: bool = False
    confinement: Confinement | None = None
    caveats: Sequence[str] = ()

    def __getstate__(self) -> dict[str, Any]:
        """Workers are sent the readers of their own chunks."""
        return vars(self) | {"reader": None}

    def read(self, chunk: int, columns: Sequence[str]) -> pa.Table:
        """Return some columns of a chunk."""
        return self.reader(chunk)(columns)

    def sums(self) -> WeightSums:
        """Return the sums of all weights of a run of a file."""
        columns = [*COLUMNS, "variations"] if self.variations else COLUMNS
        names = len(self.header.weight_names) + len(self.variations)
        return WeightSums.of((self.read(chunk, columns) for chunk in self.chunks), names)

    def around_events(self) -> tuple[bytes, bytes]:
        """Return the text of an LHE file before its events and after them."""
        if self.envelope is not None:
            opening, end, closing = self.envelope.partition(INIT_END)
            return opening + end, closing
        opening = b'<LesHouchesEvents version="3.0">\n<header>\n</header>\n<init>\n'
        return opening + self.header.init_lines() + INIT_END, CLOSING_TAG


def built_in_header(partons: int, energy: float) -> LheHeader:
    """Return e⁺e⁻ beams for the card's events. LHE needs a cross-section, so it is 1 pb."""
    beam_energy = energy * max(partons / 2, 1)
    return LheHeader.of_beams(ELECTRON_POSITRON, [beam_energy, beam_energy])
