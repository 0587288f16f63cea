"""Folds: each line's plan as one measurement with few outcomes. docs/schedules.md explains them.

A history of a plan acts on the flavour by its Kraus matrix K, and Σ K†K = 1. The host walks the
steps with a few histories, and thins them whenever a step has doubled them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, dagger, squared
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.model.partons import Cluster, Line
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.exact import ExactSchedule
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.schedules.plans import Batch, Plans, partons_of
from qvps_qiskit.schedules.schedule import Schedule
from qvps_qiskit.schedules.thinning import Coin, coordinates, thin

# Beyond so many flavours it is shorter to choose the history, and then to read the flavour.
_FLAVORS_IN_OUTCOMES = 3
# Lines are folded in blocks whose arrays stay in the processor's cache.
_NUMBERS_IN_A_BLOCK = 100_000
_STEPS_IN_A_BLOCK = 1_000_000


@dataclass(frozen=True, eq=False)
class Folds(Batch):
    """Folded plans for many copies of one kind of cluster, as arrays ``[plan, line, ...]``.

    Without a ``frame``, an outcome is a history with a final flavour, and a fermion in the state ψ
    has the amplitude ``rows[outcome] · ψ`` for it. With one, an outcome is a history, ``rows`` is
    its K in that gauge basis, which is diagonal, and the flavour is read afterwards.

    Attributes:
        rows: ``[outcome, flavor]``, the likeliest outcome first.
        history: The history of each outcome.
        flavor: The final flavour of each outcome, unless there is a frame.
        emissions: The number of emissions in each history.
        y: ``[history, emission]``: their heights.
        z: Their shares.
    """

    rows: Amplitudes
    history: IntArray
    flavor: IntArray
    emissions: IntArray
    y: FloatArray
    z: FloatArray

    @property
    def flavors(self) -> int:
        return self.rows.shape[3]

    @property
    def outcomes(self) -> int:
        """The number of outcomes of a line."""
        return self.rows.shape[2]

    def chances(self) -> FloatArray:
        """Return each history's probability, averaged over all flavour states."""
        weights = squared(self.rows).sum(axis=3) / self.flavors
        mine = self.history[..., None] == np.arange(self.emissions.shape[2])
        return (weights[..., None] * mine).sum(axis=2)

    def decode(self, plan: IntArray, readings: IntArray) -> tuple[IntArray, IntArray]:
        """Return the histories and the final flavours for the ``readings[row, line]`` of plans."""
        outcome, flavor = divmod(readings, 1 if self.frame is None else 2**self.qubits)
        # Only noise reads an outcome that does not exist.
        at = (plan[:, None], np.arange(self.lines), np.where(outcome < self.outcomes, outcome, 0))
        return self.history[at], self.flavor[at] if self.frame is None else flavor

    def words(self, physics: Physics, line: int, outcome: int) -> tuple[str, str]:
        """Say what an outcome of the first plan emits, and in which flavour it ends."""
        at = (0, line, self.history[0, line, outcome])
        pairs = zip(physics.q2(self.y[at]), self.z[at], strict=True)
        found = [f"q={q2**0.5:.3g} z={z:.3f}" for q2, z in pairs][: self.emissions[at]]
        end = f"chi{self.flavor[0, line, outcome] + 1}" if self.frame is None else "as read"
        return "; ".join(found) or "nothing", end

    def steps(self) -> list[tuple[int, int]]:
        return [(i, j) for i, j in np.argwhere(self.rows[0].any(axis=2)).tolist()]

    def chosen(self, line: int, outcome: int, fate: Line) -> bool:
        """Say whether an outcome of the first plan is the one that came about."""
        at = (0, line, self.history[0, line, outcome])
        ends_so = self.frame is not None or self.flavor[0, line, outcome] == fate.flavor
        happens = self.rows[0, line, outcome].any()
        return bool(happens and ends_so and tuple(self.z[at][: self.emissions[at]]) == fate.shares)

    def table(self, physics: Physics, lines: Sequence[Line]) -> TextTable:
        chance = squared(self.rows[0]).sum(axis=2) / self.flavors
        rows = [
            [
                str(lines[line].k),
                str(outcome),
                *self.words(physics, line, outcome),
                f"{chance[line, outcome]:.3f}",
                "chosen" * self.chosen(line, outcome, lines[line]),
            ]
            for line, outcome in self.steps()
        ]
        header = ["k", "outcome", "emits (q in GeV)", "ends", "mean chance", ""]
        return TextTable(f"A folded plan of {len(rows)} outcomes", header, rows, partons_of(lines))


class FoldedExact(ExactSchedule):
    """The exact schedule, to be folded."""

    folded = True


class FoldedGrid(GridSchedule):
    """Folded steps cost only the host's time, so there are more."""

    folded, tolerance = True, 0.001


def dimensions(physics: Physics) -> int:
    """Return how many histories the host keeps: the dimension of the space of their K†K."""
    if physics.frame is not None:
        return len(physics.sizes)
    size = physics.flavors
    return size**2 if np.iscomplexobj(physics.samples) else size * (size + 1) // 2


def fold(schedule: Schedule, cluster: Cluster, rng: np.random.Generator) -> dict[str, Amplitudes]:
    """Draw a plan for each line of a cluster and fold it. Return the arrays of its `Folds`."""
    # Lines of like length share a block, and the shorter leave its walk early.
    order = np.argsort(-cluster.y.ravel(), kind="stable")
    physics, y = schedule.physics, cluster.y.reshape(-1, 1)[order]
    fermion = Group.definite(physics.flavors, 0, anti=False)
    size = min(
        _NUMBERS_IN_A_BLOCK // (2 * dimensions(physics) ** 2),
        _STEPS_IN_A_BLOCK // (schedule.steps or 1),
    )
    blocks = [
        fold_lines(
            physics,
            schedule.plan(Cluster(fermion, part.astype(int), part), rng),
            partial(_toss, rng),
        )
        for part in np.array_split(y, -(-len(y) // max(size, 1)))
    ]
    width = max(block["y"].shape[2] for block in blocks)
    for block in blocks:
        for name in ("y", "z"):
            block[name] = np.pad(block[name], [(0, 0), (0, 0), (0, width - block[name].shape[2])])
    joined = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    places = np.argsort(order).reshape(cluster.y.shape)
    return {name: array[places] for name, array in joined.items()}


def folds_of(physics: Physics, cluster: Cluster, arrays: dict[str, Amplitudes]) -> Folds:
    """Return what `fold` drew for a cluster."""
    return Folds(cluster.state, physics.frame if _by_history(physics) else None, **arrays)


def _by_history(physics: Physics) -> bool:
    return physics.frame is not None and physics.flavors > _FLAVORS_IN_OUTCOMES


def _toss(rng: np.random.Generator, chance: FloatArray) -> Amplitudes:
    return rng.random(len(chance)) < chance


def fold_lines(physics: Physics, plans: Plans, coin: Coin) -> dict[str, Amplitudes]:
    """Fold plans of one line each. The arrays have that line as their first axis."""
    kraus, weights, accepted = _walk(physics, plans, coin)
    count, size, lines = len(kraus), physics.flavors, np.arange(len(plans))
    history: IntArray = np.broadcast_to(np.arange(count)[:, None], weights.shape)
    rows = kraus
    flavor: IntArray = 0 * history
    if not _by_history(physics):
        if physics.frame is not None:
            kraus = np.einsum("iq,bqn,jq->bijn", physics.frame, kraus, physics.frame.conj())
        rows, shares = _normalised(kraus.reshape(count * size, size, -1), np.eye(size, 1))
        points = coordinates(rows.conj()[:, :, None] * rows[:, None])
        kept, weights = thin(points, weights.repeat(size, axis=0) * shares, coin)
        rows, (history, flavor) = _pick(rows, kept), divmod(kept, size)
    order = np.argsort(-weights, axis=0, kind="stable")
    rows, weights = _pick(rows * np.sqrt(weights)[:, None], order), weights[order, lines]
    # An outcome of weight zero can be read through noise. It then stands for the likeliest.
    order = np.where(weights > 0, order, order[0])

    emissions = (accepted >= 0).sum(axis=2)
    at = (lines[:, None, None], 0, np.maximum(accepted, 0))
    y, z = (
        (column[at] if plans.width else np.zeros(accepted.shape)) for column in (plans.y, plans.z)
    )
    return {
        "rows": np.moveaxis(rows, -1, 0),
        "history": history[order, lines].T.astype(np.int16),
        "flavor": flavor[order, lines].T.astype(np.int8),
        "emissions": emissions.astype(np.int16),
        "y": y * (accepted >= 0),
        "z": z * (accepted >= 0),
    }


def _pick(values: Amplitudes, chosen: IntArray) -> Amplitudes:
    """Return ``values[chosen[j, line], ..., line]``."""
    lines, inner = values.shape[-1], values[0].size
    places = chosen.astype(np.intp)[:, None] * inner + np.arange(inner).reshape(-1, lines)
    return values.take(places).reshape(len(chosen), *values.shape[1:])


def _normalised(values: Amplitudes, spare: Amplitudes) -> tuple[Amplitudes, FloatArray]:
    """Return ``values[j, ..., line]`` with norm 1, or else ``spare``; and their squared norms."""
    norms = squared(values).sum(axis=tuple(range(1, values.ndim - 1)), keepdims=True)
    empty = norms < 1e-280
    unit = values / np.sqrt(norms + empty)
    return np.where(empty, spare, unit) if empty.any() else unit, (norms * ~empty).reshape(
        len(values), -1
    )


def _walk(physics: Physics, plans: Plans, coin: Coin) -> tuple[Amplitudes, FloatArray, IntArray]:
    """Return each history's K with norm 1, its weight, and ``[line, history, emission]`` its steps.

    With a fixed gauge basis, K is kept as its diagonal there.
    """
    count, size, lines = dimensions(physics), physics.flavors, len(plans)
    # The type sets the number of outcomes, so it must not wait for a line's first step.
    one = np.eye(size, dtype=physics.samples.dtype) if physics.frame is None else np.ones(size)
    identity = one[..., None] / size**0.5
    kraus = np.broadcast_to(identity, (count, *identity.shape[:-1], lines))
    weights = np.eye(count, 1) * np.full(lines, float(size))
    # Each history has its first open level, the step that it last accepted, and that step's link.
    marks = np.zeros((count, 3, lines), dtype=np.intp) + np.array([[0], [-2], [-1]])
    links, made = [np.zeros((2, 0), dtype=np.intp)], 0
    columns = (plans.head, plans.level, plans.resume, plans.present, plans.amplitude)
    by_step = (np.moveaxis(column[:, 0], 0, -1).copy() for column in columns)
    ended: list[list[Amplitudes]] = []
    for step, row in enumerate(zip(*by_step, strict=True)):
        if (going := 1 + np.flatnonzero(row[3]).max(initial=0)) < lines:
            ended.append([array[..., going:].copy() for array in (kraus, weights, marks)])
            kraus, weights, marks = (array[..., :going] for array in (kraus, weights, marks))
        head, level, resume, present, amplitude = (column[..., :going] for column in row)
        live = np.where(head, marks[:, 0] <= level, marks[:, 1] == step - 1) & present
        lines = going
        factors = np.array([np.sqrt(1 - amplitude**2), amplitude])
        if plans.bases is None:
            both = factors[:, None] * kraus
        else:
            bases = plans.bases[:lines, 0, step]
            matrices = (bases * factors.swapaxes(1, 2)[:, :, None]) @ dagger(bases)
            both = np.einsum("sijn,bjkn->sbikn", np.moveaxis(matrices, 1, -1).copy(), kraus)
        both[0] = np.where(live.reshape(count, *[1] * (kraus.ndim - 2), lines), both[0], kraus)
        kraus, shares = _normalised(both.reshape(2 * count, *kraus.shape[1:]), identity)
        if plans.bases is None:
            points = kraus[:, physics.sizes] ** 2
        else:
            points = coordinates(np.einsum("bijn,bikn->bjkn", kraus.conj(), kraus))
        kept, weights = thin(points, np.concatenate([weights, weights * live]) * shares, coin)
        kraus, marks = _pick(kraus, kept), _pick(marks, kept % count)

        history, line = np.nonzero((kept >= count) & (weights > 0))
        links.append(np.array([marks[history, 2, line], np.full(len(line), step)]))
        marks[history, :, line] = np.column_stack(
            [resume[line], links[-1][1], made + np.arange(len(line))]
        )
        made += len(line)

    kraus, weights, marks = (
        np.concatenate(pieces, axis=-1)
        for pieces in zip([kraus, weights, marks], *reversed(ended), strict=True)
    )
    earlier, steps = np.column_stack([np.hstack(links), [-1, -1]])
    link, backwards = np.where(weights > 0, marks[:, 2], -1).T, []
    while (link >= 0).any():
        backwards.append(steps[link])
        link = earlier[link]
    accepted = np.stack([*backwards, np.full(link.shape, -1)], axis=2)
    return kraus, weights, np.sort(accepted.astype(np.uint32), axis=2).astype(np.int32)[..., :-1]
