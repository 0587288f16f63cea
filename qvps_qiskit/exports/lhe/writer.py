"""Write the hard process as an LHE file, with the shower's final particles for its dark partons."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.base.errors import warn
from qvps_qiskit.base.text import quoted
from qvps_qiskit.decays.lifetimes import Lifetimes
from qvps_qiskit.events.record import FINAL
from qvps_qiskit.exports import slha as slha_writer
from qvps_qiskit.exports.lhe.final_state import without_inner_lines
from qvps_qiskit.exports.lhe.scales import has_scale_lines, with_scales
from qvps_qiskit.exports.lhe.weights import declare_weights, with_weights_added, with_weights_scaled
from qvps_qiskit.exports.lines import format_numbers, join_columns, join_rows, scatter, to_bytes
from qvps_qiskit.exports.listing import INCOMING, Listing
from qvps_qiskit.exports.source import ELECTRON_POSITRON, Source, xml_text
from qvps_qiskit.formats.lhe.cross_section import (
    Normalization,
    factor_to,
    named_weights,
    stated_in,
    varied_weights,
)
from qvps_qiskit.formats.lhe.header import LheHeader, declared_weights, with_numbers
from qvps_qiskit.formats.lhe.header_edits import at_header_end
from qvps_qiskit.formats.slha.spectrum import Spectrum

_REALS = ("px", "py", "pz", "energy", "mass", "lifetime", "spin")
_SCALES = ("scale", "alpha_qed", "alpha_qcd")
_NOTE = b"<!-- Showered by qvps-qiskit. Do not shower the dark partons again. -->\n"
_NO_PROCESS = b"<!-- These events have no hard process. The 1 pb below is not a result. -->\n"
_UNSHOWERED = b"<unshowered/>\n"


class _Text(NamedTuple):
    """The fields of `TEXT`. Each is an array over events, or the same bytes for all."""

    before: pa.Array | bytes = b""
    attributes: pa.Array | bytes = b""
    after: pa.Array | None = None


class Contents(NamedTuple):
    """The particles of some events, each one's process, and ``[event, (scale, α_QED, α_QCD)]``."""

    listing: Listing
    process: IntArray
    scales: FloatArray


class LheWriter:
    """Makes the text of an LHE file.

    Attributes:
        columns: The columns of the run that `events` needs. None stands for all.
        opening: The text before the events.
        closing: The text after them.
        lifetimes: Draws the lifetimes of the dark particles.
    """

    columns = None

    def __init__(self, source: Source) -> None:
        self._source = source
        self._weight_factor = 1.0
        self.lifetimes = Lifetimes(source.particles, Spectrum.of(source.envelope))
        header = source.header
        opening, self.closing = source.around_events()
        notes = _NOTE if source.from_file else _NOTE + _NO_PROCESS
        if source.reweighted or source.mitigated or source.has_hidden_weights:
            weighted, self._weight_factor = _as_weighted(source)
            opening = with_numbers(opening, header, weighted)
        if source.reweighted:
            notes += b"<qvps>Reweighted to %s.</qvps>\n" % xml_text(source.reweighted)
        if source.envelope is None:
            given = zip(header.weight_names, header.weight_notes, strict=True)
            opening = declare_weights(
                opening, "input", {name: note or name for name, note in given}
            )

        taken = [*header.weight_names, *declared_weights(opening)]
        self._variation_ids = _unique_ids(source.variations, taken)
        descriptions = dict(zip(self._variation_ids, source.variations.values(), strict=True))
        had_scale_lines = has_scale_lines(opening)
        opening = declare_weights(opening, "qvps-qiskit", descriptions)
        self._needs_scale_tags = had_scale_lines and not has_scale_lines(opening)
        self.opening = slha_writer.declare(at_header_end(opening, notes), source.particles)
        if _ends_in_group(source):
            self.closing = b"</eventgroup>\n" + self.closing

    def events(self, table: pa.Table) -> memoryview:
        """Return the text of some events."""
        return self.text(table, self.contents(table))

    def contents(self, table: pa.Table) -> Contents:
        """Return the hard process and the final particles of some events."""
        listing = Listing.of(table, self._source.particles)
        if self._source.from_file:
            process, scales = _process_and_scales(table)
        else:
            energy, _, _, pz = listing.final_momentum()
            listing = _with_incoming_pair(listing, energy, pz)
            process = np.ones(len(table), dtype=int)
            unknown_couplings = np.full((len(table), 2), -1.0)
            scales = np.column_stack([energy, unknown_couplings])
        listing = self._final_state(listing)
        self._draw_lifetimes(listing, table["event"][0].as_py())
        return Contents(listing, process, scales)

    def text(
        self, table: pa.Table, contents: Contents, kept: BoolArray | None = None
    ) -> memoryview:
        """Return events with the weights and the tags of a ``table``, and these ``contents``.

        Of an event that is not ``kept``, only the text before it stays, which may open a group.
        """
        if self._weight_factor != 1:
            table = with_weights_scaled(table, np.full(len(table), self._weight_factor))
        listing, process, scales = contents
        from_file = self._source.from_file
        text = self._carried_text(table, listing) if from_file else _Text()
        marks = _unshowered_marks(table) if from_file else b""
        events = join_columns(
            text.before,
            b"<event",
            text.attributes,
            b">\n ",
            format_numbers(np.diff(listing.offsets), process),
            format_numbers(table["weight"].to_numpy(), scales, end=b"\n"),
            _particle_lines(listing),
            with_weights_added(text.after, self._variation_ids, varied_weights(table)),
            marks,
            b"</event>\n",
        )
        if kept is not None:
            before = join_columns(text.before, pa.array([b""] * len(table), pa.large_binary()))
            events = pc.if_else(kept, events, before)
        return to_bytes(events)

    def _final_state(self, listing: Listing) -> Listing:
        return without_inner_lines(listing)

    def _carried_text(self, table: pa.Table, listing: Listing) -> _Text:
        """Return the input's text around each event. Of an old folder only the weights are left."""
        if self._source.envelope is not None:
            before, attributes, after = table["text"].combine_chunks().flatten()
            after = with_scales(after, table, listing, add_tags=self._needs_scale_tags)
            return _Text(before, attributes, after)
        names = self._source.header.weight_names
        return _Text(after=with_weights_added(None, names, named_weights(table)))

    def _draw_lifetimes(self, listing: Listing, first_event: int) -> None:
        columns = listing.columns
        final = columns["status"] == FINAL
        rng = np.random.default_rng(
            np.random.SeedSequence(self._source.seed, spawn_key=(first_event, 1))
        )
        columns["lifetime"][final] = self.lifetimes.draw(
            columns["pdg_id"][final], columns["input_id"][final], columns["lifetime"][final], rng
        )


def _ends_in_group(source: Source) -> bool:
    if not source.from_file:
        return False
    groups = source.read(source.chunks[-1], ["group"])["group"]
    return groups[-1].as_py() >= 0


def _process_and_scales(table: pa.Table) -> tuple[IntArray, FloatArray]:
    """Return each event's process, and ``[event, (scale, α_QED, α_QCD)]``, as in the input."""
    hard = table["hard"].combine_chunks()
    scales = np.column_stack([hard.field(name).to_numpy() for name in _SCALES])
    return hard.field("process").to_numpy(), scales


def _unshowered_marks(table: pa.Table) -> pa.Array:
    events = np.flatnonzero(~table["showered"].to_numpy())
    return scatter(pa.array([_UNSHOWERED] * len(events), pa.large_binary()), events, len(table))


def _with_incoming_pair(listing: Listing, energy: FloatArray, pz: FloatArray) -> Listing:
    """Balance each event's total ``energy`` and ``pz`` by an incoming e⁺e⁻, even a lone jet's."""
    energies = np.maximum([energy + pz, energy - pz], 0).T / 2
    events = np.arange(len(energies))
    return listing.with_pair_in_front(
        events, ids=ELECTRON_POSITRON, status=INCOMING, energy=energies, pz=energies * [1, -1]
    )


def _particle_lines(listing: Listing) -> pa.Array:
    """Return the lines of each event's particles. The file counts mothers from 1."""
    columns = listing.columns
    integers = format_numbers(
        columns["pdg_id"],
        columns["status"],
        columns["parent"] + 1,
        columns["parent2"] + 1,
        columns["color"],
        columns["anticolor"],
    )
    reals = format_numbers(*(columns[name] for name in _REALS), end=b"\n")
    return join_rows(join_columns(b" ", integers, reals), listing.offsets)


def _unique_ids(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """Return the variations' names as ids that differ from each other and from the input's."""
    ids = []
    used = set(map(xml_text, taken))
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
    strategy = header.strategy
    stated = stated_in(header)
    scale = 1.0
    is_signed = source.mitigated or strategy < 0
    relative = abs(strategy) in (2, 3) or source.normalization is Normalization.UNIT
    if source.from_file and relative:
        sums = source.sums()
        is_signed |= sums.has_negative
        scale = factor_to(stated.value * sums.draws, sums) if stated else 1.0
    return header.with_strategy(-4 if is_signed else 4), scale
