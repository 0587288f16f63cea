"""Write showered events, with their trees, in HepMC3's text format."""

import re
from collections.abc import Sequence
from importlib.metadata import version

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, items_of, offsets_of
from qvps_qiskit.base.errors import warn
from qvps_qiskit.base.text import printable, quoted
from qvps_qiskit.events.record import FINAL, SPLIT, count_columns
from qvps_qiskit.exports.hepmc.beams import BEAM, with_beams
from qvps_qiskit.exports.hepmc.process import ProcessAttributes
from qvps_qiskit.exports.hepmc.vertices import Vertices
from qvps_qiskit.exports.lines import format_numbers, join_columns, join_rows, scatter, to_bytes
from qvps_qiskit.exports.listing import INCOMING, Listing
from qvps_qiskit.exports.source import Source
from qvps_qiskit.formats.lhe import cross_section
from qvps_qiskit.formats.lhe.cross_section import WeightSums
from qvps_qiskit.formats.lhe.header import declared_weights, title_of
from qvps_qiskit.formats.slha import spectrum as slha

# HepMC keeps 2 for the decays of hadrons and leptons, so these follow Pythia's codes.
_HARD_INCOMING = 21
_HARD_INNER = 22
_MOST_TRIALS = 2**62
_MOST_LISTED = 5


class HepmcWriter:
    """Makes the text of a HepMC3 file.

    Attributes:
        columns: The columns of the run that `events` needs.
        closing: The text after the events.
        cross_sections: ``[weight, (value, error)]`` in pb, or None if they are not known.
    """

    closing = b"HepMC::Asciiv3-END_EVENT_LISTING\n"

    def __init__(self, source: Source) -> None:
        self._source = source
        self._masses = slha.masses(source.envelope or b"")
        self.columns = ["event", "weight", *count_columns(source.particles), "particles"]
        if source.variations:
            self.columns.append("variations")
        # The places of the input's named weights that are written.
        self._written_weights = np.zeros(0, dtype=np.intp)
        self.cross_sections: FloatArray | None = None
        if source.from_file:
            self._process = ProcessAttributes(source)
            self.columns += ["weights", "hard", "showered", "group", "trials"]
            self.columns += self._process.columns
            sums = source.sums()
            is_complete = ~np.isnan(sums.totals[1:])
            self._written_weights = np.flatnonzero(is_complete[: len(source.header.weight_names)])
            _warn_of_nan(source, is_complete, sums)
            self.cross_sections = _cross_sections(source, sums, is_complete)
        self._further_names: Sequence[str] = ()

    @property
    def opening(self) -> bytes:
        """The text before the events."""
        names = _weight_names(self._source, self._written_weights, self._further_names)
        weights = r"\|".join(names)
        tool = r"\|".join(["qvps-qiskit", version("qvps-qiskit"), "quantum veto parton shower"])
        return (
            f"HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\nW {weights}\nT {tool}\n"
        ).encode()

    def declare_further(self, names: Sequence[str]) -> None:
        """Name the weights that another generator adds, which keep the nominal cross-section."""
        if self._further_names or not names:
            return
        self._further_names = names
        if self.cross_sections is not None:
            nominal = self.cross_sections[[0] * len(names)]
            self.cross_sections = np.vstack([self.cross_sections, nominal])

    def events(self, table: pa.Table) -> memoryview:
        """Return the text of some events."""
        source = self._source
        listing = Listing.of(table, source.particles)
        is_lone_parton = not source.from_file and listing.hard[0] == 1
        if not is_lone_parton:
            listing = with_beams(
                listing, source.header, self._masses, built_in=not source.from_file
            )
        status = listing.columns["status"]
        has_beams = status[listing.offsets[:-1]] == BEAM
        codes = np.where(np.isin(status, (FINAL, SPLIT, BEAM)), status, _HARD_INNER)
        codes[(status == INCOMING) & has_beams[listing.event]] = _HARD_INCOMING
        return self.text(table, listing, codes, Vertices.of(listing))

    def text(
        self,
        table: pa.Table,
        listing: Listing,
        codes: IntArray,
        vertices: Vertices,
        further: FloatArray | float = 1.0,
    ) -> memoryview:
        """Return events with the numbers and weights of a ``table``, and these particles.

        ``codes[particle]`` is the status in HepMC3, and ``further`` is as in `weights`.
        """
        columns = listing.columns
        size = len(listing.event)
        # In each event, particles are numbered 1, 2, ... and vertices −1, −2, ...
        particle_ids = listing.index + 1
        vertex_event = listing.event[vertices.first]
        vertex_counts = np.bincount(vertex_event, minlength=len(table))
        vertex_ids = offsets_of(vertex_counts)[vertex_event] - np.arange(len(vertex_event)) - 1

        # A vertex at the origin with one earlier mother needs no line: its daughters name her.
        mother = vertices.mothers[vertices.offsets[:-1]]
        has_line = (np.diff(vertices.offsets) > 1) | (mother > vertices.first)
        if vertices.position is not None:
            has_line |= vertices.position.any(axis=0)
        references = np.where(has_line, vertex_ids, particle_ids[mother])
        # A particle that is made in no vertex has −1, and so gets the 0 at the end.
        origins = np.append(references, 0)[vertices.made_in]

        event_lines = self._event_lines(table, vertex_counts, np.diff(listing.offsets), further)
        if "dark_color" in columns:
            event_lines = join_columns(event_lines, *_flow_lines(listing))
        vertex_lines = _vertex_lines(vertices, np.flatnonzero(has_line), vertex_ids, particle_ids)
        # Each row is a particle's line, after those of any event or vertex that it is first in.
        rows = join_columns(
            scatter(event_lines, listing.offsets[:-1], size),
            scatter(vertex_lines, vertices.first[has_line], size),
            b"P ",
            format_numbers(particle_ids, origins, columns["pdg_id"]),
            format_numbers(*(columns[name] for name in ("px", "py", "pz", "energy", "mass"))),
            format_numbers(np.arange(codes.max() + 1), end=b"\n").take(codes),
        )
        return to_bytes(rows)

    def weights(self, table: pa.Table, further: FloatArray | float = 1.0) -> FloatArray:
        """Return the weights ``[event, weight]`` that the file has for some events.

        ``further[event, name]`` has those of `declare_further`, as factors on the nominal one.
        """
        weights = [np.nan_to_num(table["weight"].to_numpy())]
        if self._source.from_file:
            weights.append(cross_section.named_weights(table)[:, self._written_weights])
        weights.append(cross_section.varied_weights(table))
        weights.append(np.outer(weights[0], np.ones(len(self._further_names))) * further)
        return np.column_stack(weights)

    def with_cross_sections(self, text: bytes, sections: FloatArray) -> bytes:
        """Return the `text` of some events with other `cross_sections`."""
        return text.replace(_cross_section_line(self.cross_sections), _cross_section_line(sections))

    def _event_lines(
        self,
        table: pa.Table,
        vertex_counts: IntArray,
        particle_counts: IntArray,
        further: FloatArray | float,
    ) -> pa.Array:
        """Return the lines before each event's particles."""
        numbers = table["event"].to_numpy()
        attributes = []
        if self._source.from_file:
            group = table["group"].to_numpy()
            numbers = np.where(group < 0, numbers, group)
            attributes = [*self._process.lines(table), *_attribute_lines(table)]
        return join_columns(
            b"E ",
            format_numbers(numbers, vertex_counts, particle_counts, end=b"\n"),
            b"U GEV MM\nW ",
            format_numbers(self.weights(table, further), end=b"\n"),
            _cross_section_line(self.cross_sections),
            *attributes,
        )


def _warn_of_nan(source: Source, is_complete: BoolArray, sums: WeightSums) -> None:
    names = source.header.weight_names
    lost = [name for name, complete in zip(names, is_complete, strict=False) if not complete]
    if lost:
        # A run with colours has no LHE export without Pythia.
        elsewhere = "The run itself keeps" if source.confinement else "An LHE export has"
        warn(
            f"HepMC3 cannot hold NaN, so {len(lost)} weights that some events lack are left "
            f"out: {', '.join(map(quoted, lost[:_MOST_LISTED]))}. {elsewhere} them."
        )
    if sums.without_weight:
        warn(
            f"HepMC3 cannot hold NaN, so {sums.without_weight} events without a weight get 0 "
            "and the attribute no_weight. The cross-section is that of the others."
        )


def _cross_sections(source: Source, sums: WeightSums, is_complete: BoolArray) -> FloatArray | None:
    """Return the value and the error for the nominal weight and each complete one, if known."""
    first_event = source.read(source.chunks[0], ["particles"])["particles"][0].as_py()
    if sum(particle["status"] == INCOMING for particle in first_event) == 1:
        warn("The input holds decays, whose XSECUP is a width, so no cross-section is written.")
        return None
    sections = cross_section.cross_sections(source.header, source.normalization, sums)
    return None if sections is None else sections[np.append(True, is_complete)]


def _cross_section_line(sections: FloatArray | None) -> bytes:
    if sections is None:
        return b""
    # The numbers of accepted and of attempted events are not known.
    line = "A 0 GenCrossSection {:.10g} {:.10g} -1 -1".format(*sections[0])
    for value, error in sections[1:]:
        line += f" {value:.8g} {error:.4g}"
    return f"{line}\n".encode()


def _weight_names(source: Source, written: IntArray, further: Sequence[str]) -> list[str]:
    """Return the name of each weight in the file. They must differ, and have no spaces."""
    header = source.header
    declared = declared_weights(source.envelope or b"")
    titles = []
    for place in written:
        name = header.weight_names[place]
        if name in declared:
            titles.append((name, declared[name].title))
        else:
            titles.append((name, title_of(name, "", header.weight_notes[place])))
    titles += [(name, name) for name in (*source.variations, *further)]

    names = ["Default"]
    used = set(names)
    for name, title in titles:
        word = re.sub(r"[ \\]", "_", printable(" ".join(title.split()))) or "_"
        while word in used:
            word += "_" + re.sub(r"\W", "", name)
        names.append(word)
        used.add(word)
    return names


def _attribute_lines(table: pa.Table) -> list[pa.Array]:
    """Return each event's line for each attribute. It is empty where the value is 0."""
    attributes = {
        b"no_weight": np.isnan(table["weight"].to_numpy()),
        b"trials": np.minimum(np.nan_to_num(table["trials"].to_numpy()), _MOST_TRIALS),
        b"unshowered": ~table["showered"].to_numpy(),
    }
    lines = []
    for name, values in attributes.items():
        events = np.flatnonzero(values)
        if len(events):
            numbers = format_numbers(values[events].astype(int), end=b"\n")
            lines.append(scatter(join_columns(b"A 0 %s " % name, numbers), events, len(table)))
    return lines


def _flow_lines(listing: Listing) -> list[pa.Array]:
    """Return each event's lines for its dark colours, and those for its anticolours."""
    lines = []
    for name, column in ((b"flow1", "dark_color"), (b"flow2", "dark_anticolor")):
        tagged = np.flatnonzero(listing.columns[column])
        ids = format_numbers(listing.index[tagged] + 1)
        tags = format_numbers(listing.columns[column][tagged], end=b"\n")
        offsets = np.searchsorted(tagged, listing.offsets)
        lines.append(join_rows(join_columns(b"A ", ids, name + b" ", tags), offsets))
    return lines


def _vertex_lines(
    vertices: Vertices, chosen: IntArray, vertex_ids: IntArray, particle_ids: IntArray
) -> pa.Array:
    """Return the lines of some vertices, such as ``V -2 0 [3,4] @ x y z t``."""
    mothers = particle_ids[vertices.mothers[items_of(vertices.offsets, chosen)]]
    offsets = offsets_of(np.diff(vertices.offsets)[chosen])
    lists = join_rows(format_numbers(mothers, end=b","), offsets)
    without_last_comma = pc.binary_slice(lists, 0, -1)
    ending: pa.Array | bytes = b"\n"
    if vertices.position is not None:
        ending = join_columns(b" @ ", format_numbers(vertices.position[:, chosen].T, end=b"\n"))
    ids = format_numbers(vertex_ids[chosen])
    return join_columns(b"V ", ids, b"0 [", without_last_comma, b"]", ending)
