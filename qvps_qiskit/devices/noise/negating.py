"""Undo the readout errors of dynamic circuits, which act on a reading before the host sees it.

A is a qubit's matrix of errors, as in `mitigation`. Before a circuit is built, each step is
chosen with a small chance q to have its reading r *negated*. Later conditions, the X that stands
in for a reset, and the decoder then all take s = 1 − r, and otherwise s = r. The event's weight
gets the factor A⁻¹[s, r] over the chance of that choice. Since Σ_r A⁻¹[s, r] A[r, t] = δ(s, t),
the weighted events are those in which s is always the true bit t.

Any q gives the right mean, and the published error gives the least variance. A itself is measured
in the same job. Flavours are read last, so their bits are mended afterwards.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from qvps_qiskit.backends.protocol import Bits, NamedArrays, Round
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, ceil_div
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.circuits.gates import bits_to_integers
from qvps_qiskit.circuits.readout import ReadoutRows
from qvps_qiskit.circuits.rules import walk
from qvps_qiskit.circuits.stitching import BitMap
from qvps_qiskit.devices.jobs.packing import budget_shares, job_ends
from qvps_qiskit.devices.jobs.wrapping import RearrangingExecutor, RowCost
from qvps_qiskit.devices.noise.mitigation import FEWEST_SHOTS, ReadoutErrors, count_calibration
from qvps_qiskit.schedules.plans import Batch, Plans

#: The chance of a negation where no error is published. Too high a guess costs little.
_UNKNOWN_ERROR = 0.03
_LEAST_CHANCE = 0.004
_MOST_CHANCE = 0.3

#: A physical qubit, and the name of the instruction that measures it.
_Reader = tuple[int, str]


def _readers_of(circuit: QuantumCircuit) -> list[_Reader]:
    """Return what reads each bit of a compiled circuit."""
    readers = {
        circuit.find_bit(item.clbits[0]).index: (qubits[0], item.name)
        for item, qubits, _ in walk(circuit)
        if item.name.startswith("measure")
    }
    return [readers[bit] for bit in range(circuit.num_clbits)]


def prepared_states(steps: int, lines: int, shots: int) -> BoolArray:
    """Return what the calibration rows prepare, for circuits with so many steps and lines in all.

    Most steps read 0, and a line reads about one 1. Each state is prepared as often as it is read.
    """
    fewest = ceil_div(FEWEST_SHOTS, shots)
    ones = max(lines, fewest)
    rows = ones + max(steps + lines, fewest)
    # The ones are spread evenly, so that each half of a job that is split has its share.
    return np.diff(np.arange(rows + 1) * ones // rows) > 0


def _rows_for(plans: Plans, readers: Sequence[_Reader], shots: int) -> ReadoutRows:
    qubits, instructions = map(np.array, zip(*readers, strict=True))
    prepared = prepared_states(int(plans.count.sum()), plans.count.size, shots)
    return ReadoutRows(plans.state, plans.gauge_basis, qubits, instructions, prepared)


@dataclass(frozen=True, eq=False)
class _CalibratedPlans:
    """Plans that fit into one job with their calibration rows.

    Attributes:
        rows: Their places in their batch.
        plans: The plans.
        reader: ``[plan, bit]``: the bit of the calibration that reads the same qubit the same way.
        calibration: The calibration rows.
    """

    rows: IntArray
    plans: Plans
    reader: IntArray
    calibration: ReadoutRows


class NegatingExecutor(RearrangingExecutor):
    """Takes rounds of dynamic plans, and has another executor run them with calibration rows."""

    def cost(self, plans: Batch, shots: int, plain: RowCost) -> RowCost:
        assert isinstance(plans, Plans)
        compiler = self._compiler()
        readers = _readers_of(compiler.compile(plans.take(slice(1)))[1].circuit)
        row = _rows_for(plans, sorted(set(readers)), shots).take(slice(1))
        # The sample stands for a share of a whole chunk, and so for that share of its rows.
        scale = self._usage.scale
        steps = math.ceil(scale * plans.count.sum())
        rows = len(prepared_states(steps, math.ceil(scale * plans.count.size), shots)) / scale
        seconds = rows * shots * (compiler.shot_seconds + compiler.compile(row)[1].seconds)
        shares = rows * budget_shares(row, shots, compiler, self._fill)[0]
        return RowCost(1, plain.seconds + seconds, plain.shares + shares)

    def completed(self, plans: Plans, rng: np.random.Generator) -> Plans:
        drawn = self.recall(partial(self._draw_negations, plans, rng), rng)
        return replace(plans, negated=drawn["negated"], negation_chance=drawn["chance"])

    def _draw_negations(self, plans: Plans, rng: np.random.Generator) -> NamedArrays:
        compiler = self._compiler()
        longest = plans.take(np.array([plans.count.sum(axis=1).argmax()]))
        readers = _readers_of(compiler.compile(longest)[1].circuit)[: longest.count.sum()]
        errors = [compiler.calibration.figure("error", name, [qubit]) for qubit, name in readers]
        published = np.mean(errors) if any(errors) else _UNKNOWN_ERROR
        chance = np.clip(published, _LEAST_CHANCE, _MOST_CHANCE)
        negated = (rng.random(plans.y.shape) < chance) & plans.present
        return {"negated": negated, "chance": np.full(len(plans), chance)}

    def as_sent(self, work: Round) -> Round:
        rng = np.random.default_rng(work.seed)
        return self._round(work, [self._blocks(plans, work.shots, rng) for plans in work.batches])

    def run(self, work: Round) -> list[Bits]:
        rng = self._own_rng(work)
        blocks = [self._blocks(plans, work.shots, rng) for plans in work.batches]
        results = self._run_inner(work, self._round(work, blocks))
        return [
            self._read(plans, own, results, work.shots, rng)
            for plans, own in zip(work.batches, blocks, strict=True)
        ]

    @staticmethod
    def _round(work: Round, blocks: list[list[_CalibratedPlans]]) -> Round:
        pairs = [(block.plans, block.calibration) for own in blocks for block in own]
        return replace(work, batches=[batch for pair in pairs for batch in pair])

    def _blocks(self, plans: Batch, shots: int, rng: np.random.Generator) -> list[_CalibratedPlans]:
        assert isinstance(plans, Plans)
        chosen = self.recall(partial(self._choose, plans, shots), rng)
        readers = list(zip(chosen["qubits"].tolist(), chosen["instructions"].tolist(), strict=True))
        blocks = []
        for rows in np.split(chosen["order"], chosen["ends"][:-1]):
            own = plans.take(rows)
            blocks.append(
                _CalibratedPlans(rows, own, chosen["reader"][rows], _rows_for(own, readers, shots))
            )
        return blocks

    def _choose(self, plans: Plans, shots: int) -> NamedArrays:
        """Decide all that depends on the device's calibration or on the profile."""
        form = form_of(plans)
        groups = form.groups()
        numbers: dict[_Reader, int] = {}
        reader = np.zeros((len(plans), form.clbits().max()), dtype=np.int16)
        for rows in groups:
            readers = _readers_of(self._compiler().compile(plans.take(rows[:1]))[1].circuit)
            reader[rows, : len(readers)] = [numbers.setdefault(r, len(numbers)) for r in readers]
        # Plans of one shape stay together, so that a job has few circuits to compile.
        order = np.concatenate(groups)
        calibration = _rows_for(plans, list(numbers), shots)
        return {
            "order": order,
            "ends": self._block_ends(plans.take(order), calibration, shots),
            "reader": reader,
            "qubits": calibration.physical,
            "instructions": calibration.instructions,
        }

    def _block_ends(self, plans: Plans, calibration: ReadoutRows, shots: int) -> IntArray:
        """Return where to cut the plans, so that each part fits into a job with its rows."""
        compiler = self._compiler()
        row_share = budget_shares(calibration.take(slice(1)), shots, compiler, self._fill)[0]
        rows = plans.count.sum(axis=1) + 2 * plans.lines
        shares = budget_shares(plans, shots, compiler, self._fill) + np.outer(rows, row_share)
        room = 1 - len(prepared_states(0, 0, shots)) * row_share
        if (shares > room).any():
            raise QvpsError(
                "No job can hold a circuit together with its calibration rows. Raise the "
                "profile's job_fill, or use fewer shots per plan."
            )
        return np.array(job_ends(shares / room))

    def _read(
        self,
        plans: Batch,
        blocks: list[_CalibratedPlans],
        results: Iterator[Bits],
        shots: int,
        rng: np.random.Generator,
    ) -> Bits:
        """Turn what the blocks of a batch have read into the bits that stand for the true ones."""
        bits = Bits.empty(plans, shots)
        factors = np.ones((len(plans), shots))
        for block in blocks:
            read = next(results)
            errors = ReadoutErrors.measured(block.calibration.prepared, next(results).emitted)
            emitted, flavors, factors[block.rows] = self._mitigated(block, read, errors, rng)
            bits.fill(block.rows, (emitted, flavors))
        return replace(bits, factors=factors)

    def _mitigated(
        self, block: _CalibratedPlans, read: Bits, errors: ReadoutErrors, rng: np.random.Generator
    ) -> tuple[BoolArray, IntArray, FloatArray]:
        """Return a block's emission bits, its flavours and its ``factors[plan, shot]``."""
        plans = block.plans
        assert plans.negated is not None
        assert plans.negation_chance is not None
        places = BitMap.of(plans, plans.count, np.arange(plans.width))
        plan = np.arange(len(plans))[:, None, None]
        # These have a place for the shots, as ``[plan, 1, line, step or digit]``.
        step_reader = block.reader[plan, places.slots][:, None]
        digit_reader = block.reader[plan, places.readout][:, None]
        present = plans.present[:, None]
        negated = plans.negated[:, None]

        chance = plans.negation_chance[:, None, None, None]
        inverse = errors.of_readers(step_reader).inverse(read.emitted, negated)
        of_steps = np.where(present, inverse / np.where(negated, chance, 1 - chance), 1)
        emitted = read.emitted ^ negated
        read_digits = (read.flavors[..., None] >> np.arange(plans.qubits)) & 1 == 1
        correct = errors.of_readers(digit_reader).correct
        drawn = self.recall(lambda: correct(read_digits, rng)._asdict(), rng)

        counts = np.zeros((2, 1, block.calibration.width), dtype=np.intp)
        for bits, reader, taken in (
            (emitted, step_reader, present),
            (drawn["bits"], digit_reader, 1),
        ):
            np.add.at(counts[:, 0], (bits.astype(np.intp), reader), taken)
        count_calibration(self.tally, errors, counts)
        factors = of_steps.prod(axis=(2, 3)) * drawn["factors"].prod(axis=(2, 3))
        return emitted, bits_to_integers(drawn["bits"]), factors
