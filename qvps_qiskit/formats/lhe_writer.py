"""Write showered events as a Les Houches event file."""

from collections.abc import Iterable, Iterator
from html import escape
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import offsets_of
from qvps_qiskit.base.text import printable
from qvps_qiskit.events.record import FINAL, MOMENTUM, SPLIT, DarkParticles
from qvps_qiskit.formats.lhe_reader import LheHeader
from qvps_qiskit.formats.listing import INCOMING, UNKNOWN_SPIN, Listing

_INTEGERS = ("pdg_id", "status", "parent", "parent2", "color", "anticolor")
_REALS = ("px", "py", "pz", "energy", "mass", "lifetime", "spin")
_PARTICLE = " %8d %2d %4d %4d %4d %4d" + " %23.16e" * 5 + " %.17g %.17g\n"
_BEAMS = " %d %d %.16e %.16e" + " %d" * 6
_QUARKS = 8


def write_lhe(
    stream: BinaryIO, tables: Iterable[pa.Table], header: LheHeader, particles: DarkParticles
) -> None:
    """Write the hard process with the shower's final particles in place of its dark partons."""
    stream.write(_opening(header).encode("ascii", "xmlcharrefreplace"))
    for table in tables:
        for text in _events(table, header, particles):
            stream.write(text.encode("ascii", "xmlcharrefreplace"))
    stream.write(b"</LesHouchesEvents>\n")


def _plain(text: str) -> str:
    """Escape text for XML, which cannot hold control characters at all."""
    return escape(printable(text))


def _opening(header: LheHeader) -> str:
    lines = ['<LesHouchesEvents version="3.0">', "<header>"]
    lines.append("<!-- Showered by qvps-qiskit. Do not shower the dark partons again. -->")
    if header.weight_names:
        lines += ["<initrwgt>", '<weightgroup name="input">']
        for name, note in zip(header.weight_names, header.weight_notes, strict=True):
            lines.append(f'<weight id="{_plain(name)}">{_plain(note or name)}</weight>')
        lines += ["</weightgroup>", "</initrwgt>"]
    lines += ["</header>", "<init>", _BEAMS % tuple(header.beams)]
    lines += [" {:.16e} {:.16e} {:.16e} {:.0f}".format(*process) for process in header.processes]
    return "\n".join([*lines, "</init>", ""])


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


def _events(table: pa.Table, header: LheHeader, particles: DarkParticles) -> Iterator[str]:
    listing, events = Listing.of(table, particles), len(table)
    if "hard" in table.column_names:
        hard = table["hard"].combine_chunks()
        info = [hard.field(n).to_numpy() for n in ("process", "scale", "alpha_qed", "alpha_qcd")]
        weights = table["weights"].to_pylist()
    else:
        # Incoming e⁺e⁻ along z can balance any built-in event, a lone jet too.
        energy, _, _, pz = listing.final_momentum()
        sides = np.maximum([energy + pz, energy - pz], 0) / 2
        listing = listing.behind([11, -11], INCOMING, sides)
        info = [np.ones(events), energy, np.full(events, -1.0), np.full(events, -1.0)]
        weights = [[]] * events
    listing = _without_inner_lines(listing)
    columns = [(listing.columns[n] + n.startswith("parent")).tolist() for n in _INTEGERS + _REALS]
    lines = [_PARTICLE % row for row in zip(*columns, strict=True)]
    names, offsets = [_plain(name) for name in header.weight_names], listing.offsets.tolist()
    rows = zip(offsets, offsets[1:], table["weight"].to_pylist(), weights, *info, strict=False)
    for start, stop, weight, named, process, *scales in rows:
        numbers = " ".join(f"{value:.16e}" for value in (weight, *scales))
        extra = "".join(
            f'<wgt id="{n}">{w:.16e}</wgt>\n' for n, w in zip(names, named, strict=True)
        )
        yield (
            f"<event>\n {stop - start} {process:.0f} {numbers}\n{''.join(lines[start:stop])}"
            + (f"<rwgt>\n{extra}</rwgt>\n" if extra else "")
            + "</event>\n"
        )
