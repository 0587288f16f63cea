"""The attributes with which Pythia describes an event's hard process in HepMC3."""

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray, IntArray, owners_of
from qvps_qiskit.events.record import flat_columns
from qvps_qiskit.exports.lines import format_numbers, join_columns, scatter
from qvps_qiskit.exports.listing import INCOMING
from qvps_qiskit.exports.source import Source
from qvps_qiskit.formats.lhe.process_info import PROCESS_OF_FILE, codes_and_scales, parton_densities


class ProcessAttributes:
    """Writes them for the events of a file.

    Attributes:
        columns: The further columns of the run that `lines` needs.
    """

    def __init__(self, source: Source) -> None:
        self._beam_energies = np.array(source.header.beam_energies)
        self.columns: list[str] = []
        # The text is long where it has many weights, so it is read only if it is of use.
        if source.envelope is not None:
            first = source.read(source.chunks[0], ["text"]).slice(0, 1)
            if np.isfinite(parton_densities(_after(first))).any():
                self.columns.append("text")

    def lines(self, table: pa.Table) -> list[pa.Array | bytes]:
        """Return each event's lines. What no comment says is taken as Pythia takes it."""
        hard = table["hard"].combine_chunks()
        scale = hard.field("scale").to_numpy()
        densities = self._from_partons(table, scale)
        process = np.column_stack([np.full(len(table), PROCESS_OF_FILE), scale])
        if self.columns:
            after = _after(table)
            densities = _where_given(parton_densities(after), densities)
            process = _where_given(codes_and_scales(after), process)
        collisions = np.flatnonzero(np.isfinite(densities[:, 0]))
        pdf_lines = join_columns(
            b"A 0 GenPdfInfo ",
            format_numbers(densities[collisions, :2].astype(int)),
            format_numbers(densities[collisions, 2:]),
            b"0 0\n",
        )
        values: dict[bytes, FloatArray | IntArray] = {
            b"alphaQCD": hard.field("alpha_qcd").to_numpy(),
            b"alphaQED": hard.field("alpha_qed").to_numpy(),
            b"event_scale": process[:, 1],
            b"signal_process_id": process[:, 0].astype(int),
        }
        lines: list[pa.Array | bytes] = [scatter(pdf_lines, collisions, len(table))]
        for name, numbers in values.items():
            lines += [b"A 0 %s " % name, format_numbers(numbers, end=b"\n")]
        return lines

    def _from_partons(self, table: pa.Table, scale: FloatArray) -> FloatArray:
        """Return the numbers of ``#pdf`` without the densities, or NaN where nothing collides."""
        offsets, columns = flat_columns(table["particles"])
        incoming = np.flatnonzero(columns["status"] == INCOMING)
        event = owners_of(offsets)[incoming]
        is_collision = np.bincount(event, minlength=len(table)) == 2
        pairs = incoming[is_collision[event]].reshape(-1, 2)
        energies = self._beam_energies
        densities = np.full((len(table), 7), np.nan)
        densities[is_collision] = 0
        densities[is_collision, :2] = columns["pdg_id"][pairs]
        densities[is_collision, 2:4] = columns["energy"][pairs] / np.where(
            energies, energies, np.inf
        )
        densities[is_collision, 4] = scale[is_collision]
        return densities


def _after(table: pa.Table) -> pa.Array:
    return table["text"].combine_chunks().field("after")


def _where_given(given: FloatArray, otherwise: FloatArray) -> FloatArray:
    return np.where(np.isnan(given), otherwise, given)
