"""Write showered events, with their trees, in HepMC3's text format."""

import re
from importlib.metadata import version

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.arrays import IntArray, items_of, offsets_of
from qvps_qiskit.base.errors import warn
from qvps_qiskit.base.text import printable, quoted
from qvps_qiskit.events.record import FINAL, SPLIT
from qvps_qiskit.formats import cross_section, slha
from qvps_qiskit.formats.hepmc.graph import BEAM, Vertices, with_beams
from qvps_qiskit.formats.lhe.header import declared_weights, title_of
from qvps_qiskit.formats.lines import content, gathered, joined, spread, words
from qvps_qiskit.formats.listing import INCOMING, Listing
from qvps_qiskit.formats.source import Source

# HepMC keeps 2 for the decays of hadrons and leptons, so these follow Pythia's codes.
_HARD_INCOMING = 21
_HARD_INNER = 22


def _weight_names(titled: list[tuple[str, str]]) -> list[str]:
    """HepMC separates names by spaces, and they must differ."""
    result = {"Default": None}
    for title, name in titled:
        word = re.sub(r"[ \\]", "_", printable(" ".join(title.split()))) or "_"
        while word in result:
            word += "_" + re.sub(r"\W", "", name)
        result[word] = None
    return list(result)


class HepmcWriter:
    """Gives a file's ``opening`` and ``closing``, and the text of any of its events."""

    closing = b"HepMC::Asciiv3-END_EVENT_LISTING\n"

    def __init__(self, source: Source) -> None:
        self._source, self._masses = source, slha.masses(source.frame or b"")
        self.columns = ["event", "weight", "n_splittings", "particles"]
        self.columns += ["variations"] * bool(source.variations)
        self._kept, self._section, titled = np.zeros(0, dtype=np.intp), b"", []
        if source.from_file:
            self.columns += ["weights", "hard", "showered", "group", "trials"]
            titled = self._weigh(source)
        names = _weight_names(titled + [(name, name) for name in source.variations])
        self.opening = (
            "HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\n"
            + "W {}\n".format(r"\|".join(names))
            + f"T qvps-qiskit\\|{version('qvps-qiskit')}\\|quantum veto parton shower\n"
        ).encode()

    def _weigh(self, source: Source) -> list[tuple[str, str]]:
        """Find the cross-sections. Return the title and name of each weight that can be written."""
        header, frame = source.header, source.frame or b""
        complete = ~np.isnan((sums := source.sums()).totals[1:])
        self._kept = np.flatnonzero(complete[: len(header.weight_names)])
        if lost := [
            name for name, kept in zip(header.weight_names, complete, strict=False) if not kept
        ]:
            warn(
                f"HepMC3 cannot hold NaN, so {len(lost)} weights that some events lack are left "
                f"out: {', '.join(map(quoted, lost[:5]))}. An LHE export has them."
            )
        if sums.without_weight:
            warn(
                f"HepMC3 cannot hold NaN, so {sums.without_weight} events without a weight get 0 "
                "and the attribute no_weight. The cross-section is that of the others."
            )
        first = source.read(source.chunks[0], ["particles"])["particles"][0].as_py()
        if sum(particle["status"] == INCOMING for particle in first) == 1:
            warn("The input holds decays, whose XSECUP is a width, so no cross-section is written.")
        elif (
            sections := cross_section.cross_sections(header, source.normalization, sums)
        ) is not None:
            line = "A 0 GenCrossSection {:.10g} {:.10g} -1 -1".format(*sections[0])
            for value, error in sections[1:][complete]:
                line += f" {value:.8g} {error:.4g}"
            self._section = f"{line}\n".encode()
        declared = declared_weights(frame)
        names, notes = (
            [column[i] for i in self._kept] for column in (header.weight_names, header.weight_notes)
        )
        titles = [
            declared[n][1] if n in declared else title_of(n, "", note)
            for n, note in zip(names, notes, strict=True)
        ]
        return list(zip(titles, names, strict=True))

    def events(self, table: pa.Table) -> memoryview:
        """Return the text of some events."""
        source = self._source
        listing = Listing.of(table, source.particles)
        if source.from_file or listing.hard[0] > 1:
            listing = with_beams(
                listing, source.header.beams, self._masses, always=not source.from_file
            )
        status = listing.columns["status"]
        has_beams = status[listing.offsets[:-1]] == BEAM
        codes = np.where(np.isin(status, (FINAL, SPLIT, BEAM)), status, _HARD_INNER)
        codes[(status == INCOMING) & has_beams[listing.event]] = _HARD_INCOMING
        return self.text(table, listing, codes, Vertices.of(listing))

    def text(
        self, table: pa.Table, listing: Listing, codes: IntArray, vertices: Vertices
    ) -> memoryview:
        """Return events with the numbers and weights of a ``table``, and these particles.

        ``codes`` holds each particle's status in HepMC3.
        """
        columns = listing.columns
        event = listing.event
        index = listing.index

        # A vertex at the origin with one earlier mother needs no line: its daughters name her.
        counts = np.bincount(event[vertices.first], minlength=len(table))
        numbers = offsets_of(counts)[event[vertices.first]] - np.arange(len(vertices.first)) - 1
        mother = vertices.mothers[vertices.offsets[:-1]]
        spelt = (np.diff(vertices.offsets) > 1) | (mother > vertices.first)
        if vertices.position is not None:
            spelt |= vertices.position.any(axis=0)
        origin = np.append(np.where(spelt, numbers, index[mother] + 1), 0)[vertices.made_in]

        lines = joined(
            spread(
                self._heads(table, counts, np.diff(listing.offsets)),
                listing.offsets[:-1],
                len(event),
            ),
            spread(
                _vertex_lines(vertices, np.flatnonzero(spelt), numbers, index),
                vertices.first[spelt],
                len(event),
            ),
            b"P ",
            words(index + 1, origin, columns["pdg_id"]),
            words(*(columns[name] for name in ("px", "py", "pz", "energy", "mass"))),
            words(np.arange(codes.max() + 1), end=b"\n").take(codes),
        )
        return content(lines)

    def _heads(self, table: pa.Table, vertices: IntArray, particles: IntArray) -> pa.Array:
        number, weight, notes = table["event"].to_numpy(), table["weight"].to_numpy(), []
        weights = [np.nan_to_num(weight)]
        if self._source.from_file:
            group, trials = table["group"].to_numpy(), table["trials"].to_numpy()
            number = np.where(group < 0, number, group)
            weights.append(cross_section.named_weights(table)[:, self._kept])
            for name, values in (
                (b"no_weight", np.isnan(weight)),
                (b"trials", np.minimum(np.nan_to_num(trials), 2**62)),
                (b"unshowered", ~table["showered"].to_numpy()),
            ):
                if len(rows := np.flatnonzero(values)):
                    text = joined(b"A 0 %s " % name, words(values[rows].astype(int), end=b"\n"))
                    notes.append(spread(text, rows, len(table)))
        weights.append(cross_section.varied_weights(table))
        sizes = words(number, vertices, particles, end=b"\n")
        return joined(
            b"E ", sizes, b"U GEV MM\nW ", words(*weights, end=b"\n"), self._section, *notes
        )


def _vertex_lines(
    vertices: Vertices, chosen: IntArray, numbers: IntArray, index: IntArray
) -> pa.Array:
    mothers = index[vertices.mothers[items_of(vertices.offsets, chosen)]] + 1
    lists = gathered(words(mothers, end=b","), offsets_of(np.diff(vertices.offsets)[chosen]))
    place: pa.Array | bytes = b"\n"
    if vertices.position is not None:
        place = joined(b" @ ", words(vertices.position[:, chosen].T, end=b"\n"))
    return joined(b"V ", words(numbers[chosen]), b"0 [", pc.binary_slice(lists, 0, -1), b"]", place)
