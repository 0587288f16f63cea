"""A plan in the user's hands: its table, its circuit in pieces, and what its bits mean."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.settings import parse_real
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.card import CardLike, as_card
from qvps_qiskit.cards.checks import set_up
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.cards.values import parton_names
from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.species import BOSONS, PHOTON, symbol
from qvps_qiskit.schedules.chosen import Candidate, chosen_plan
from qvps_qiskit.schedules.plans import Batch, NamedPlan, Plans, live_steps
from qvps_qiskit.sources.protocol import Request

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qvps_qiskit.circuits.pieces import Pieces


@dataclass(frozen=True, eq=False)
class Decoded:
    """What the shots of a plan's circuit mean. `Plan.decode` returns it.

    Attributes:
        emitted: ``[shot, step]``: whether the step was live and read 1.
        flavors: ``[shot, line]``: the mass flavour, from 1, in which the fermion ended.
        idle_ones: ``[shot]``: how many steps read 1 though they were not live, as only noise does.
    """

    emitted: BoolArray
    flavors: IntArray
    idle_ones: IntArray


class Plan(ShownAsTable):
    """The candidate emissions that one circuit tries. It displays as a table of its steps.

    Make one from candidates of your own, or get those of an event from `Event.plans`. A step is
    *live* unless an earlier one of its fermion was accepted, and restarts at a lower scale z²q̃².

    Args:
        card: As in `run`. Its initial fermions are the plan's lines.
        candidates: A ``(k, q2, z)`` for each step, in their order: the fermion, counted from 0;
            the scale q̃² in GeV², which must fall along each line; and the share of its momentum
            that the fermion would keep. Each is a dark photon.
        ratio: The paper's r, between 0 and 1. A step stands for the scales from q̃² down to rq̃².

    Example:
        >>> import qvps_qiskit as qv
        >>> plan = qv.Plan(candidates=[(0, 80, 0.8), (0, 40, 0.6)], ratio=0.5)
        >>> plan.acceptances.shape
        (2, 2)
    """

    def __init__(
        self, card: CardLike = None, *, candidates: Iterable[Sequence[float]], ratio: float
    ) -> None:
        from qvps_qiskit.circuits.gates import joined_group

        setup = set_up(as_card(card), Request(events=1)).setup
        physics = setup.physics
        initial = setup.source.fixed
        if initial is None or not initial.fermions:
            raise QvpsError("card: a plan needs fermions in initial.partons, and no LHE file.")
        if not physics.interference:
            raise QvpsError("card: with model.interference = false there are no circuits.")
        if others := [f"{BOSONS[kind].name}s" for kind in physics.bosons if kind != PHOTON]:
            lacking = " or ".join(others)
            warn(f"The candidates of a plan are dark photons, so this one has no {lacking}.")
        starts = initial.y[initial.fermions]
        plan, steps = chosen_plan(
            physics, joined_group(initial), starts, _candidates(candidates), _ratio(ratio)
        )
        names = parton_names(setup.initial.partons)
        self._plan: Batch = plan
        self._lines: Sequence[Line] = [
            Line(k, symbol(sign * max(flavor, 1), flavored=bool(flavor)))
            for k, (sign, flavor) in enumerate(name for name in names if name.sign)
        ]
        self._physics = physics
        self._steps = steps

    @classmethod
    def _of_event(cls, named: NamedPlan, setup: Setup) -> Self:
        plan = cls.__new__(cls)
        plan._plan, plan._lines = named
        plan._physics = setup.physics
        plan._steps = plan._plan.steps()
        return plan

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def acceptances(self) -> FloatArray:
        """The chance that a live step emits, as ``[step, gauge flavour]``.

        The gauge flavours are in the order of the plan's table. With a gauge basis that turns with
        the scale, their couplings rise in each step.
        """
        return self._at_steps(self._dynamic.amplitude[0]) ** 2

    def prepare(self) -> "QuantumCircuit":
        """Get the piece that prepares the flavour state.

        Returns:
            A `QuantumCircuit` with all the plan's registers. If the gauge basis is the same at
            all scales, it ends in that basis.

        Example:
            >>> import qvps_qiskit as qv
            >>> plan = qv.Plan(candidates=[(0, 80, 0.8)], ratio=0.5)
            >>> circuit = plan.prepare().compose(plan.fragment(0)).compose(plan.readout())
            >>> circuit == plan.circuit()
            True
        """
        return self._pieces.build([], prepare=True, read=False)

    def fragment(self, step: int) -> "QuantumCircuit":
        """Get the piece for one step.

        Args:
            step: Its number in the plan's table, counted from 0.

        Returns:
            A `QuantumCircuit` with the step's condition, its rotations, the measurement into the
            bit ``e[step]``, and the reset.

        Example:
            >>> import qvps_qiskit as qv
            >>> event = qv.run(events=1, seed=1).event(0)
            >>> event.plans()[0].fragment(0).count_ops()["measure"]
            1
        """
        if not (isinstance(step, Integral) and 0 <= step < len(self)):
            raise QvpsError(f"The plan has {len(self)} steps, counted from 0.")
        return self._pieces.build([step], prepare=False, read=False)

    def readout(self) -> "QuantumCircuit":
        """Get the piece that measures each fermion's flavour in the mass basis.

        Returns:
            A `QuantumCircuit` that writes the register ``flavor``.

        Example:
            >>> import qvps_qiskit as qv
            >>> qv.Plan(candidates=[(0, 80, 0.8)], ratio=0.5).readout().count_ops()["measure"]
            1
        """
        return self._pieces.build([], prepare=False, read=True)

    def circuit(self) -> "QuantumCircuit":
        """Get the whole circuit of this plan: the preparation, each fragment, and the readout.

        Returns:
            A `QuantumCircuit` with its steps labelled.

        Example:
            >>> import qvps_qiskit as qv
            >>> event = qv.run(events=1, seed=1).event(0)
            >>> "measure" in event.plans()[0].circuit().count_ops()
            True
        """
        from qvps_qiskit.circuits.forms import stitch_event

        if not isinstance(self._plan, Plans):
            return stitch_event([(self._plan, self._lines)], self._physics)
        return self._pieces.build(range(len(self)), prepare=True, read=True)

    def decode(self, result: Any) -> Decoded:
        """Turn the bits that the plan's circuit has read into emissions and flavours.

        Args:
            result: A sampler's `PrimitiveResult` or a backend's `Result` for this one circuit, or
                its shots as Qiskit's bit strings or counts. From counts, equal shots come together.

        Returns:
            The arrays ``emitted[shot, step]``, ``flavors[shot, line]`` and ``idle_ones[shot]``.

        Example:
            >>> import qvps_qiskit as qv
            >>> plan = qv.Plan(candidates=[(0, 80, 0.8), (0, 40, 0.6)], ratio=0.5)
            >>> shots = plan.decode(["1 01", "0 00"])
            >>> shots.emitted.tolist(), shots.flavors.tolist()
            ([[True, False], [False, False]], [[2], [1]])
        """
        from qvps_qiskit.backends.results import shots_of

        plan = self._dynamic
        (raw,) = shots_of(result, [len(self) + plan.lines * plan.qubits])
        bits, flavors = self._pieces.bit_map().unpack(raw[None])
        live = live_steps(plan, bits)
        read = self._at_steps(np.moveaxis(bits[0], 0, -1)).T
        emitted = read & self._at_steps(np.moveaxis(live[0], 0, -1)).T
        misread = np.count_nonzero((flavors[0] >= plan.flavors).any(axis=1))
        if misread:
            warn(f"In {misread} shots, noise gave a flavour above the model's {plan.flavors}.")
        return Decoded(emitted, flavors[0] + 1, (read & ~emitted).sum(axis=1))

    def as_table(self) -> TextTable:
        if isinstance(self._plan, Plans):
            return self._plan.table(self._physics, self._lines, self._steps)
        return self._plan.table(self._physics, self._lines)

    @property
    def _dynamic(self) -> Plans:
        if not isinstance(self._plan, Plans):
            raise QvpsError("A folded plan has no steps of its own. Its circuit() is short.")
        return self._plan

    @cached_property
    def _pieces(self) -> "Pieces":
        from qvps_qiskit.circuits.pieces import Pieces

        return Pieces(self._dynamic, self._steps, self._lines, self._physics)

    def _at_steps(self, values: np.ndarray) -> np.ndarray:
        """Turn ``[line, place, ...]`` into ``[step, ...]``."""
        lines, places = np.reshape(self._steps, (-1, 2)).astype(np.intp).T
        return values[lines, places]


def _candidates(given: Any) -> list[Candidate]:
    if not isinstance(given, Iterable):
        raise QvpsError(f"candidates: expected a list of (k, q2, z), not {quoted(given)}.")
    candidates = []
    for number, entry in enumerate(given):
        try:
            k, q2, z = map(parse_real, entry)
            is_valid = float(k).is_integer()
        except (TypeError, ValueError):
            is_valid = False
        if not is_valid:
            raise QvpsError(
                f"candidates[{number}]: expected (k, q2, z) with a whole k, not {quoted(entry)}."
            )
        candidates.append(Candidate(int(k), q2, z))
    if not candidates:
        raise QvpsError("candidates: give at least one (k, q2, z).")
    limits.require_within(len(candidates), limits.PLAN_STEPS, "The number of candidates", "")
    return candidates


def _ratio(given: Any) -> float:
    if not (isinstance(given, int | float | np.floating) and 0 < given < 1):
        raise QvpsError(f"ratio: must be a number between 0 and 1, not {quoted(given)}.")
    return float(given)
