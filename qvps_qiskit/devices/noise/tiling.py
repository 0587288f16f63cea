"""Run each round's folds side by side on tiles, with calibration rows if they are mitigated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qvps_qiskit.backends.protocol import Bits, NamedArrays, Round, Usage
from qvps_qiskit.base.arrays import BoolArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits import folded
from qvps_qiskit.circuits.tiled import CalibrationRows, TiledFolds, Tiles
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.devices.jobs.packing import JOB_SECONDS, budget_shares
from qvps_qiskit.devices.jobs.wrapping import RearrangingExecutor, RowCost
from qvps_qiskit.devices.noise.mitigation import ReadoutErrors, count_calibration, prepared_states
from qvps_qiskit.schedules.folds import Folds
from qvps_qiskit.schedules.plans import Batch

# More tiles mean worse qubits, so "auto" adds none once a batch's shots take less than this.
_BATCH_SECONDS = JOB_SECONDS / 2


def tiles_for(folds: Folds, limit: float, shots: int, usage: Usage, compiler: Compiler) -> Tiles:
    """Return the tiles of a batch, which are no more than ``limit``."""
    if usage.tiles == "auto":
        seconds = usage.scale * len(folds) * shots * compiler.shot_seconds
        most = math.ceil(seconds / _BATCH_SECONDS)
    else:
        most = usage.tiles
    return compiler.tiled.tiles(folds, min(most, math.ceil(limit)))


def calibration_rows(clusters: TiledFolds, shots: int) -> CalibrationRows:
    """Return the rows that measure the readout errors for some clusters."""
    prepared = prepared_states(len(clusters), shots)
    return CalibrationRows(
        clusters.state, clusters.gauge_basis, clusters.folds, clusters.tiles, prepared
    )


def cost_on_tiles(
    folds: Batch, shots: int, usage: Usage, compiler: Compiler, fill: float
) -> RowCost:
    """Price the folds of a sample, as their share of a whole chunk's rows."""
    assert isinstance(folds, Folds)
    # A sample's batch may have fewer folds than the chunk's has tiles.
    tiles = tiles_for(folds, usage.scale * len(folds), shots, usage, compiler)
    clusters = TiledFolds.of(folds.take(slice(1)), tiles)
    rows = math.ceil(usage.scale * len(folds) / len(tiles))
    batches: list[tuple[Batch, int]] = [(clusters, rows)]
    if usage.mitigate:
        batches.append((calibration_rows(clusters, shots), len(prepared_states(rows, shots))))
    seconds = 0.0
    shares = []
    for batch, count in batches:
        row = batch.take(slice(1))
        seconds += count * shots * (compiler.shot_seconds + compiler.compile(row)[1].seconds)
        shares.append(count * budget_shares(row, shots, compiler, fill)[0])
    return RowCost(len(tiles), seconds / usage.scale, np.sum(shares, axis=0) / usage.scale)


@dataclass(frozen=True, eq=False)
class _Laid:
    """A batch of folds on its tiles.

    Attributes:
        blocks: Its rows, in parts that each fit into a job with their calibration rows.
        calibrations: Those rows for each block, if the run is mitigated.
        first_readings: For each bit of a cluster, the bit that calibrates its qubit.
    """

    folds: Folds
    blocks: list[TiledFolds]
    calibrations: list[CalibrationRows]
    first_readings: IntArray

    @property
    def plain(self) -> bool:
        """Whether the folds can be sent as they are."""
        return not self.calibrations and not self.blocks[0].tiles.placed

    def batches(self) -> Sequence[Batch]:
        """Return what is sent."""
        if not self.calibrations:
            return [self.folds] if self.plain else self.blocks
        pairs = zip(self.blocks, self.calibrations, strict=True)
        return [batch for pair in pairs for batch in pair]


class TilingExecutor(RearrangingExecutor):
    """Takes rounds of folds, and has another executor run them on tiles."""

    def cost(self, plans: Batch, shots: int, plain: RowCost) -> RowCost:
        return cost_on_tiles(plans, shots, self._usage, self._compiler(), self._fill)

    def run(self, work: Round) -> list[Bits]:
        rng = self._own_rng(work)
        laid = [self._lay(plans, work.shots, rng) for plans in work.batches]
        batches = [batch for item in laid for batch in item.batches()]
        results = self._run_inner(work, replace(work, batches=batches))
        return [next(results) if item.plain else self._read(item, results, rng) for item in laid]

    def as_sent(self, work: Round) -> Round:
        rng = np.random.default_rng(work.seed)
        laid = [self._lay(plans, work.shots, rng) for plans in work.batches]
        return replace(work, batches=[batch for item in laid for batch in item.batches()])

    def _lay(self, folds: Batch, shots: int, rng: np.random.Generator) -> _Laid:
        assert isinstance(folds, Folds)
        chosen = self.recall(partial(self._choose, folds, shots), rng)
        clusters = TiledFolds.of(folds, Tiles(chosen["qubits"], chosen["couplings"]))
        parts = np.array_split(np.arange(len(clusters)), int(chosen["blocks"]))
        blocks = [clusters.take(rows) for rows in parts]
        calibrations = [calibration_rows(block, shots) for block in blocks if self._usage.mitigate]
        return _Laid(folds, blocks, calibrations, chosen["first_readings"])

    def _choose(self, folds: Folds, shots: int) -> NamedArrays:
        """Decide all that depends on the device's calibration or on the profile."""
        compiler = self._compiler()
        tiles = tiles_for(folds, len(folds), shots, self._usage, compiler)
        blocks = 1
        first_readings: IntArray = np.zeros(0, dtype=np.intp)
        if self._usage.mitigate:
            blocks = self._count_blocks(TiledFolds.of(folds, tiles), shots)
            first_readings = compiler.tiled.first_readings(folds, tiles)
        return {
            "qubits": tiles.qubits,
            "couplings": tiles.couplings,
            "blocks": np.array(blocks),
            "first_readings": first_readings,
        }

    def _count_blocks(self, clusters: TiledFolds, shots: int) -> int:
        """Return the fewest equal parts that each fit into a job with their calibration rows."""
        row_share, calibration_share = (
            budget_shares(batch.take(slice(1)), shots, self._compiler(), self._fill)[0]
            for batch in (clusters, calibration_rows(clusters, shots))
        )
        for blocks in range(1, len(clusters) + 1):
            rows = math.ceil(len(clusters) / blocks)
            calibrations = len(prepared_states(rows, shots))
            if (rows * row_share + calibrations * calibration_share).max() < 1:
                return blocks
        raise QvpsError(
            "No job can hold a cluster together with its calibration rows. Raise the profile's "
            "job_fill, or use fewer shots per plan."
        )

    def _read(self, laid: _Laid, results: Iterator[Bits], rng: np.random.Generator) -> Bits:
        """Turn the raw bits of a batch's rows into the readings of its folds."""
        folds = laid.folds
        if not laid.calibrations:
            bits = _by_plan(laid.blocks[0], next(results).emitted)
            return Bits.of_readings(folded.readings_of(folds, bits))
        parts = []
        for block, calibration in zip(laid.blocks, laid.calibrations, strict=True):
            raw = next(results).emitted
            read = _of_first_readings(folds, next(results).emitted, laid.first_readings)
            errors = ReadoutErrors.measured(calibration.prepared, read)
            parts.append(self._mitigated(block, raw, errors, rng))
        if len(np.unique(laid.first_readings)) < len(laid.first_readings):
            self.tally["clusters_with_reused_qubits"] += len(folds)
        readings = np.concatenate([part["readings"] for part in parts])
        return Bits.of_readings(readings, np.concatenate([part["factors"] for part in parts]))

    def _mitigated(
        self, block: TiledFolds, raw: BoolArray, errors: ReadoutErrors, rng: np.random.Generator
    ) -> NamedArrays:
        """Return the ``readings[plan, shot, line]`` and ``factors[plan, shot]`` of a block."""
        folds = block.folds
        drawn = self.recall(lambda: errors.correct(raw, rng)._asdict(), rng)
        bits = drawn["bits"]
        readings = folded.readings_of(folds, bits)
        has_plan = (block.plan >= 0).repeat(folds.lines, axis=1)
        taken = folded.deciding_bits(folds, readings) & has_plan[:, None, :, None]
        counts = np.array([(taken & (bits == state)).sum(axis=(0, 1)) for state in (False, True)])
        count_calibration(self.tally, errors, counts)
        factors = _by_plan(block, np.where(taken, drawn["factors"], 1)).prod(axis=(2, 3))
        return {"readings": _by_plan(block, readings), "factors": factors}


def _by_plan(clusters: TiledFolds, values: np.ndarray) -> np.ndarray:
    """Turn ``[row, shot, line of any tile, ...]`` into ``[plan, shot, line, ...]``."""
    rows, shots, _, *rest = values.shape
    by_tile = values.reshape(rows, shots, len(clusters.tiles), clusters.folds.lines, *rest)
    return by_tile.swapaxes(1, 2)[clusters.plan >= 0]


def _of_first_readings(folds: Folds, read: BoolArray, first_readings: IntArray) -> BoolArray:
    """Give each bit of ``read[row, shot, line, bit]`` the value that its qubit's first one has."""
    bit_numbers = np.arange(len(first_readings))[None, None]
    order = folded.bits_by_line(folds, bit_numbers, folds.lines).ravel()
    sources = np.argsort(order)[first_readings[order]]
    by_tile = read.reshape(*read.shape[:2], -1, len(order))
    return by_tile[..., sources].reshape(read.shape)
