"""Write the hard process as an LHE file, with the shower's final particles for its dark partons."""

from collections.abc import Iterable
from dataclasses import replace
from math import copysign

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import offsets_of
from qvps_qiskit.base.errors import warn
from qvps_qiskit.base.text import quoted
from qvps_qiskit.events.record import FINAL, MOMENTUM, SPLIT
from qvps_qiskit.formats import slha_writer
from qvps_qiskit.formats.cross_section import (
    Normalization,
    named_weights,
    stated_in,
    varied_weights,
)
from qvps_qiskit.formats.lhe import weights as lhe_weights
from qvps_qiskit.formats.lhe.frame import at_header_end
from qvps_qiskit.formats.lhe.header import LheHeader, declared_weights, with_numbers
from qvps_qiskit.formats.lhe.lifetimes import Lifetimes
from qvps_qiskit.formats.lines import content, gathered, joined, spread, words
from qvps_qiskit.formats.listing import INCOMING, UNKNOWN_SPIN, Listing
from qvps_qiskit.formats.normalization import factor_to
from qvps_qiskit.formats.slha import Spectrum
from qvps_qiskit.formats.source import Source, xml_text

_INTEGERS = ("pdg_id", "status", "parent", "parent2", "color", "anticolor")
_REALS = ("px", "py", "pz", "energy", "mass", "lifetime", "spin")
_QUARKS = 8
_NOTE = b"<!-- Showered by qvps-qiskit. Do not shower the dark partons again. -->\n"
_NO_PROCESS = b"<!-- These events have no hard process. The 1 pb below is not a result. -->\n"
_UNSHOWERED = b"<unshowered/>\n"


class LheWriter:
    """Gives a file's ``opening`` and ``closing``, and the text of any of its events."""

    columns = None

    def __init__(self, source: Source) -> None:
        self._source = source
        opening, self.closing = source.around_events()
        notes = _NOTE if source.from_file else _NOTE + _NO_PROCESS
        header, self._scale = source.header, 1.0
        if source.reweighted:
            weighted, self._scale = _as_weighted(source)
            opening = with_numbers(opening, header, weighted)
            notes += b"<qvps>Reweighted to %s.</qvps>\n" % xml_text(source.reweighted)
        if source.frame is None:
            given = zip(header.weight_names, header.weight_notes, strict=True)
            opening = lhe_weights.declared(opening, "input", {n: note or n for n, note in given})
        self._varied = _ids(source.variations, [*header.weight_names, *declared_weights(opening)])
        described = dict(zip(self._varied, source.variations.values(), strict=True))
        opening = lhe_weights.declared(opening, "qvps-qiskit", described)
        self.opening = slha_writer.declare(at_header_end(opening, notes), source.particles)
        self._lifetimes = Lifetimes(source.particles, Spectrum.of(source.frame))
        if source.from_file and source.read(source.chunks[-1], ["group"])["group"][-1].as_py() >= 0:
            self.closing = b"</eventgroup>\n" + self.closing

    def events(self, table: pa.Table) -> memoryview:
        """Return the text of some events."""
        listing, size = Listing.of(table, self._source.particles), len(table)
        before, keys, after, mark = b"", b"", None, b""
        if self._scale != 1:
            table = lhe_weights.with_weights_scaled(table, np.full(size, self._scale))
        if self._source.from_file:
            hard = table["hard"].combine_chunks()
            process, *scales = (
                hard.field(n).to_numpy() for n in ("process", "scale", "alpha_qed", "alpha_qcd")
            )
            if self._source.frame is not None:
                before, keys, after = table["text"].combine_chunks().flatten()
            else:
                after = lhe_weights.added(
                    None, self._source.header.weight_names, named_weights(table)
                )
            passed = np.flatnonzero(~table["showered"].to_numpy())
            mark = spread(pa.array([_UNSHOWERED] * len(passed), pa.large_binary()), passed, size)
        else:
            # Incoming e⁺e⁻ along z can balance any built-in event, a lone jet too.
            energy, _, _, pz = listing.final_momentum()
            sides = np.maximum([energy + pz, energy - pz], 0).T / 2
            listing = listing.behind(
                np.arange(size), [11, -11], INCOMING, sides, sides * [1, -1], 0
            )
            process, scales = np.ones(size, dtype=int), [energy, np.full((size, 2), -1.0)]
        listing = _without_inner_lines(listing)
        columns = listing.columns
        self._draw_lifetimes(listing, table["event"][0].as_py())
        codes = words(*(columns[name] + name.startswith("parent") for name in _INTEGERS))
        particles = joined(b" ", codes, words(*(columns[name] for name in _REALS), end=b"\n"))
        first = (
            words(np.diff(listing.offsets), process),
            words(table["weight"].to_numpy(), *scales, end=b"\n"),
        )
        after = lhe_weights.added(after, self._varied, varied_weights(table))
        body = gathered(particles, listing.offsets)
        return content(
            joined(before, b"<event", keys, b">\n ", *first, body, after, mark, b"</event>\n")
        )

    def _draw_lifetimes(self, listing: Listing, first_event: int) -> None:
        columns = listing.columns
        final = columns["status"] == FINAL
        rng = np.random.default_rng(
            np.random.SeedSequence(self._source.seed, spawn_key=(first_event, 1))
        )
        columns["lifetime"][final] = self._lifetimes.draw(
            columns["pdg_id"][final], columns["input_id"][final], columns["lifetime"][final], rng
        )


def _ids(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """Return the variations' names as ids that differ from each other and from the input's."""
    ids, used = [], set(map(xml_text, taken))
    for name in names:
        unique = name
        while xml_text(unique) in used:
            unique += "_"
        if unique != name:
            warn(
                f"A weight is already called {quoted(name)}, so the variation is {quoted(unique)}."
            )
        ids.append(unique)
        used.add(xml_text(unique))
    return ids


def _as_weighted(source: Source) -> tuple[LheHeader, float]:
    """Return a header that makes readers use the weights, and the factor that turns them to pb."""
    header = source.header
    strategy = header.beams[8]
    stated = stated_in(header)
    scale = 1.0
    relative = abs(strategy) in (2, 3) or source.normalization is Normalization.UNIT
    if source.from_file and stated and relative:
        sums = source.sums()
        scale = factor_to(stated[0] * sums.draws, sums)
    return replace(header, beams=[*header.beams[:8], copysign(4, strategy), header.beams[9]]), scale


def _without_inner_lines(listing: Listing) -> Listing:
    """Keep hard and final particles. The end of a parton's line takes its place and its colour."""
    columns = {name: column.copy() for name, column in listing.columns.items()}
    event, index = listing.event, listing.index
    shower = np.flatnonzero(index >= listing.hard[event])
    up = np.arange(len(event))
    up[shower] = listing.offsets[event[shower]] + columns["parent"][shower]
    first, second = shower[::2], shower[1::2]
    down = np.arange(len(event))
    down[up[first]] = first
    root, end = up, down
    while (root != root[root]).any() or (end != end[end]).any():
        root, end = root[root], end[end]

    # Users may give the fermions quarks' ids; each pair that is created is then a colour singlet.
    ids, tag = columns["pdg_id"], np.maximum(columns["color"], columns["anticolor"]).max() + 501
    quarks = (ids[second] < 0) & (ids[second] >= -_QUARKS)
    columns["color"][end[first[quarks]]] = tag + index[first[quarks]]
    columns["anticolor"][end[second[quarks]]] = tag + index[first[quarks]]

    replaced = np.flatnonzero((index < listing.hard[event]) & (columns["status"] == SPLIT))
    for name in ("pdg_id", "status", "mass", *MOMENTUM):
        columns[name][replaced] = columns[name][end[replaced]]
    columns["color"][replaced] += columns["color"][end[replaced]]
    columns["spin"][replaced] = UNKNOWN_SPIN
    for name in ("parent", "parent2"):
        columns[name] = columns[name][root]
    keep = index < listing.hard[event]
    keep[shower] = columns["status"][shower] == FINAL
    keep[end[replaced]] = False
    offsets = offsets_of(np.bincount(event[keep]))
    return Listing(offsets, listing.hard, {name: c[keep] for name, c in columns.items()})
