"""Our events as the LHE text that Pythia reads.

Pythia gets no weights. Every event has weight 1 under IDWTUP = 3, so it unweights nothing. When
it rejects a collision it may read on to the next without a word, so each event carries its place
in the file as a tag. The tag stands in for α_QED, which Pythia reports and does not use.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.decays.widths import decay_margin
from qvps_qiskit.events.pdg import listed
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.exports.lhe.final_state import without_inner_lines
from qvps_qiskit.exports.lhe.scales import has_scale_lines
from qvps_qiskit.exports.lhe.writer import LheWriter
from qvps_qiskit.exports.lines import join_columns
from qvps_qiskit.exports.listing import INCOMING, Listing
from qvps_qiskit.exports.source import Source
from qvps_qiskit.formats.columns import with_column
from qvps_qiskit.formats.lhe.file import CLOSING_TAG
from qvps_qiskit.formats.lhe.header import INIT_END, LheHeader, with_numbers
from qvps_qiskit.pythia.colors import with_colors
from qvps_qiskit.pythia.lines import Scalar
from qvps_qiskit.pythia.partons import as_spin, pythia_ids

#: Of the text after an event's particles, Pythia needs the scales and the parton densities.
_READ_BY_PYTHIA = (
    r"(?s:<scales\s[^<>]*?(?:/>|>.*?</scales>))",
    r"(?m:^[ \t]*#[ \t].*)",
    r"(?m:^[ \t]*#pdf[ \t].*)",
    r"(?m:^[ \t]*#scaleShowers[ \t].*)",
)
_LAST_LEPTON = 18


class _StringWriter(LheWriter):
    """Writes partons with dark colour under Pythia's ids, and with their tags as their spin."""

    def _final_state(self, listing: Listing) -> Listing:
        columns = listing.columns
        particles = self._source.particles
        colored = (columns["dark_color"] != 0) | (columns["dark_anticolor"] != 0)
        species, _ = particles.species(columns["pdg_id"][colored])
        columns["pdg_id"] = columns["pdg_id"].copy()
        columns["pdg_id"][colored] = pythia_ids(species)
        # The input may have given them the ids of quarks, and so the colour of QCD.
        columns["color"][colored] = 0
        columns["anticolor"][colored] = 0

        listing = without_inner_lines(listing, moved=("dark_color", "dark_anticolor"))
        columns = listing.columns
        colored = (columns["dark_color"] != 0) | (columns["dark_anticolor"] != 0)
        spins = as_spin(columns["dark_color"], columns["dark_anticolor"])
        columns["spin"][colored] = spins[colored]
        return listing


class Handover:
    """Gives the files that Pythia reads, and says what kind of events they hold.

    Attributes:
        collisions: False for decays and for a lone parton, which have no beams.
        hadron_beams: Whether the events are collisions of anything but two leptons.
        lone_parton: Whether each event starts with an e⁺e⁻ pair that only balances one parton.
        settings: What Pythia must be told for such events, before it reads a card.
        header_file: An LHE file with the whole header and no events.
        writer: Gives the particles as Pythia gets them, and draws their lifetimes.
    """

    def __init__(self, source: Source) -> None:
        writer_class = _StringWriter if source.confinement else LheWriter
        self.writer = writer_class(
            replace(
                source, variations={}, reweighted=None, mitigated=False, has_hidden_weights=False
            )
        )
        first = Listing.of(source.reader(source.chunks[0])(None).slice(0, 1), source.particles)
        self.lone_parton = not source.from_file and first.hard[0] == 1
        if source.from_file:
            self.collisions = np.count_nonzero(first.columns["status"] == INCOMING) == 2
        else:
            self.collisions = not self.lone_parton
        beam_ids = source.header.beam_ids
        self.hadron_beams = self.collisions and max(map(abs, beam_ids)) > _LAST_LEPTON

        self.settings = settings_for_events(source.particles, collisions=bool(self.collisions))
        if not source.from_file:
            # The beams of built-in events are made up, and must not radiate.
            self.settings["PDF:lepton"] = False

        self.header_file = header_file(self.writer.opening, source.header)
        version = b"1.0" if has_scale_lines(self.writer.opening) else b"3.0"
        self._opening = b'<LesHouchesEvents version="%s">\n<init>\n' % version
        self._opening += _for_pythia(source.header).init_lines() + INIT_END

    def events(self, table: pa.Table) -> list[bytes]:
        """Return the text of each event, with its tag."""
        if "hard" in table.column_names:
            table = with_colors(table)
        text = bytes(self.writer.events(_with_text_for_pythia(table)))
        events = []
        for tag, event in enumerate(text.split(b"<event>\n")[1:], start=1):
            head, _, rest = event.partition(b"\n")
            count, _, _, scale, _, alpha_qcd = head.split()
            events.append(b"<event>\n%s 1 1 %s %d %s\n%s" % (count, scale, tag, alpha_qcd, rest))
        return events

    def file(self, events: list[bytes]) -> bytes:
        """Return a file of some `events`, for a Pythia that has read the ``header_file``."""
        return b"".join([self._opening, *events, CLOSING_TAG])

    def rows(self, calls: IntArray, tags: FloatArray) -> IntArray:
        """Return the table's row for each event that Pythia made in one of these ``calls``.

        Without beams it reports no tag, but then it reads exactly one event a call.
        """
        return np.rint(tags).astype(np.intp) - 1 if self.collisions else calls


def settings_for_events(particles: DarkParticles, *, collisions: bool) -> dict[str, Scalar]:
    """Return what Pythia must be told for a run's events, before it reads a card."""
    settings: dict[str, Scalar] = {"ProcessLevel:all": collisions}
    if margin := decay_margin(particles):
        settings["ParticleDecays:mSafety"] = margin
    return settings


def header_file(opening: bytes, header: LheHeader) -> bytes:
    """Return the LHE file without events from which Pythia starts."""
    return with_numbers(opening, header, _for_pythia(header)) + CLOSING_TAG


def _for_pythia(header: LheHeader) -> LheHeader:
    """Pythia needs a target's mass as its energy, where a file may have 0."""
    masses = [(listed(int(pdg_id)) or (0.0, 0.0))[0] for pdg_id in header.beam_ids]
    energies = [energy or mass for energy, mass in zip(header.beam_energies, masses, strict=True)]
    return header.with_unit_process().with_beam_energies(energies)


def _with_text_for_pythia(table: pa.Table) -> pa.Table:
    """Keep only what Pythia needs of the text around each event, since it trips over groups."""
    if "text" not in table.column_names:
        return table
    text = table["text"].combine_chunks()
    after = text.field("after")
    empty = pa.repeat(pa.scalar(b"", after.type), len(table))
    lines = []
    for pattern in _READ_BY_PYTHIA:
        found = pc.struct_field(pc.extract_regex(after, f"(?P<line>{pattern})"), "line")
        lines.append(join_columns(found, b"\n").fill_null(b""))
    fields = pa.StructArray.from_arrays(
        [empty, empty, join_columns(*lines)], fields=list(text.type)
    )
    return with_column(table, "text", fields)
