"""Fold each line's plan into one measurement with few outcomes. docs/schedules.md explains why.

A history of a plan acts on the flavour by its Kraus matrix K, and Σ K†K = 1. The host walks the
steps with a few histories, and thins them whenever a step has doubled them. `halving` does the same
with whole runs of steps.

Within the walk, arrays have the lines as their last axis.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, dagger
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.exact import ExactSchedule
from qvps_qiskit.schedules.folds import Folds
from qvps_qiskit.schedules.grid import Candidates, GridSchedule
from qvps_qiskit.schedules.halving import walk_by_halves
from qvps_qiskit.schedules.histories import (
    Acceptances,
    Walked,
    dimensions,
    identity_of,
    normalized,
    pick,
)
from qvps_qiskit.schedules.plans import Plans
from qvps_qiskit.schedules.schedule import Schedule
from qvps_qiskit.schedules.thinning import Coin, coordinates, thin

# Beyond so many flavours it is shorter to choose the history, and then to read the flavour.
_FLAVORS_IN_OUTCOMES = 3
# Lines are folded in blocks whose arrays stay in the processor's cache.
_NUMBERS_IN_A_BLOCK = 100_000
# This bounds the memory of a block that is walked by halves.
_STEP_ENTRIES_IN_A_BLOCK = 4_000_000
# The arrays of `Folds` that have an entry for each emission.
_BY_EMISSION = ("y", "z", "row")
# What a history remembers: its first open level, the step that it last accepted, and the link to
# that acceptance.
_OPEN, _LAST_STEP, _LINK = range(3)


class FoldedExact(ExactSchedule):
    """The exact schedule, to be folded."""

    folded = True


class FoldedGrid(GridSchedule):
    """Folded steps cost only the host's time, so there are more."""

    folded = True
    tolerance = 0.001


def fold(schedule: Schedule, cluster: Cluster, rng: np.random.Generator) -> dict[str, Amplitudes]:
    """Draw a plan for each line of a cluster and fold it. Return the arrays of its `Folds`."""
    # Lines of like length share a block, and the shorter leave its walk early.
    order = np.argsort(-cluster.y.ravel(), kind="stable")
    heights = cluster.y.ravel()[order]
    if isinstance(schedule, GridSchedule):
        blocks = list(_blocks_by_halves(schedule, heights, rng))
    else:
        blocks = list(_blocks_by_steps(schedule, heights, rng))
    width = max(block["y"].shape[2] for block in blocks)
    for block in blocks:
        for name in block.keys() & _BY_EMISSION:
            block[name] = np.pad(block[name], [(0, 0), (0, 0), (0, width - block[name].shape[2])])
    places = np.argsort(order).reshape(cluster.y.shape)
    return {name: np.concatenate([block[name] for block in blocks])[places] for name in blocks[0]}


def work_of_a_line(schedule: Schedule) -> float:
    """Return about how much arithmetic it takes to fold one line."""
    thinnings = schedule.steps or 10
    if isinstance(schedule, GridSchedule):
        thinnings = 2 * thinnings.bit_length()
    return thinnings * dimensions(schedule.physics) ** 3


def _blocks_by_steps(
    schedule: Schedule, heights: FloatArray, rng: np.random.Generator
) -> Iterator[dict[str, Amplitudes]]:
    physics = schedule.physics
    fermion = Group.definite(physics.flavors, 0, anti=False)
    size = _NUMBERS_IN_A_BLOCK // (2 * dimensions(physics) ** 2)
    for y in np.array_split(heights[:, None], -(-len(heights) // max(size, 1))):
        plans = schedule.plan(Cluster(fermion, np.zeros(y.shape, dtype=int), y), rng)
        yield fold_lines(physics, plans, partial(_toss, rng))


def _blocks_by_halves(
    grid: GridSchedule, heights: FloatArray, rng: np.random.Generator
) -> Iterator[dict[str, Amplitudes]]:
    physics = grid.physics
    entries = grid.step_counts(heights) * identity_of(physics).size
    memory = entries / _STEP_ENTRIES_IN_A_BLOCK
    cache = dimensions(physics) ** 2 / _NUMBERS_IN_A_BLOCK
    block = np.cumsum(np.maximum(memory, cache)).astype(int)
    for y in np.split(heights, 1 + np.flatnonzero(np.diff(block))):
        yield fold_candidates(physics, grid.candidates(y, rng), partial(_toss, rng))


def folds_of(physics: Physics, cluster: Cluster, arrays: dict[str, Amplitudes]) -> Folds:
    """Return what `fold` drew for a cluster."""
    return Folds(cluster.state, physics.gauge_basis if _by_history(physics) else None, **arrays)


def _by_history(physics: Physics) -> bool:
    return physics.gauge_basis is not None and physics.flavors > _FLAVORS_IN_OUTCOMES


def _toss(rng: np.random.Generator, chance: FloatArray) -> BoolArray:
    return rng.random(len(chance)) < chance


class _ListedHistories(NamedTuple):
    """A few histories of each line, as ``[history, ..., line]``.

    Attributes:
        kraus: K with norm 1. With a fixed gauge basis it is kept as its diagonal there.
        weights: The factor on each K†K.
        marks: ``[history, (_OPEN, _LAST_STEP, _LINK), line]``.
    """

    kraus: Amplitudes
    weights: FloatArray
    marks: IntArray

    def of_lines(self, lines: slice) -> "_ListedHistories":
        return _ListedHistories(
            self.kraus[..., lines], self.weights[..., lines], self.marks[..., lines]
        )


class _Outcomes(NamedTuple):
    """``[outcome, ..., line]``: the `Folds.rows` with norm 1, and what each stands for."""

    rows: Amplitudes
    weights: FloatArray
    history: IntArray
    flavor: IntArray


def fold_lines(physics: Physics, plans: Plans, coin: Coin) -> dict[str, Amplitudes]:
    """Fold plans of one line each. The arrays have that line as their first axis."""
    walked = _walk(physics, plans, coin)
    columns = {
        name: array.ravel() for name, array in plans.arrays().items() if name in _BY_EMISSION
    }
    first_steps = plans.width * np.arange(len(plans))[:, None, None]
    accepted = np.where(walked.accepted >= 0, first_steps + walked.accepted, -1)
    return _arrays(physics, walked._replace(accepted=accepted), columns, coin)


def fold_candidates(physics: Physics, candidates: Candidates, coin: Coin) -> dict[str, Amplitudes]:
    """Fold lines of a grid, as `fold_lines` does."""
    columns: dict[str, Amplitudes] = {"y": candidates.y, "z": candidates.z}
    row = physics.emissions.stored(candidates.row)
    if row is not None:
        columns["row"] = row
    return _arrays(physics, walk_by_halves(physics, candidates, coin), columns, coin)


def _arrays(
    physics: Physics, walked: Walked, columns: Mapping[str, Amplitudes], coin: Coin
) -> dict[str, Amplitudes]:
    """Return the arrays of `Folds`. The accepted steps are places in the ``columns``."""
    outcomes = _outcomes(physics, walked, coin)
    accepted = walked.accepted
    lines = np.arange(len(accepted))
    order = np.argsort(-outcomes.weights, axis=0, kind="stable")
    rows = pick(outcomes.rows * np.sqrt(outcomes.weights)[:, None], order)
    # An outcome of weight zero can be read through noise. It then stands for the likeliest.
    order = np.where(outcomes.weights[order, lines] > 0, order, order[0])
    arrays = {
        "rows": np.moveaxis(rows, -1, 0),
        "history": outcomes.history[order, lines].T.astype(np.int16),
        "flavor": outcomes.flavor[order, lines].T.astype(np.int8),
        "emissions": (accepted >= 0).sum(axis=2).astype(np.int16),
    }
    for name, column in columns.items():
        arrays[name] = column[np.maximum(accepted, 0)] * (accepted >= 0)
    return arrays


def _outcomes(physics: Physics, histories: Walked, coin: Coin) -> _Outcomes:
    """Take the histories as the outcomes, or else join the final flavour to them and thin again."""
    kraus, weights, _ = histories
    count = len(kraus)
    if _by_history(physics):
        history = np.broadcast_to(np.arange(count)[:, None], weights.shape)
        return _Outcomes(kraus, weights, history, np.zeros_like(history))
    size = physics.flavors
    if physics.gauge_basis is not None:
        kraus = np.einsum("iq,bqn,jq->bijn", physics.gauge_basis, kraus, physics.gauge_basis.conj())
    rows, shares = normalized(kraus.reshape(count * size, size, -1), np.eye(size, 1))
    points = coordinates(rows.conj()[:, :, None] * rows[:, None])
    kept, weights = thin(points, weights.repeat(size, axis=0) * shares, coin)
    return _Outcomes(pick(rows, kept), weights, *divmod(kept, size))


class _FoldStep(NamedTuple):
    """One step of each line. The fields are those of `Plans`, with the lines as the last axis."""

    head: BoolArray
    level: IntArray
    resume: IntArray
    present: BoolArray
    amplitude: FloatArray


def _walk(physics: Physics, plans: Plans, coin: Coin) -> Walked:
    """Walk plans one step at a time. The accepted steps are numbered within their line."""
    count = dimensions(physics)
    size = physics.flavors
    identity = identity_of(physics) / size**0.5
    histories = _ListedHistories(
        kraus=np.broadcast_to(identity, (count, *identity.shape[:-1], len(plans))),
        weights=np.eye(count, 1) * np.full(len(plans), float(size)),
        marks=np.zeros((count, 3, len(plans)), dtype=np.intp) + np.array([[0], [-2], [-1]]),
    )
    acceptances = Acceptances()
    ended = []
    columns = (plans.head, plans.level, plans.resume, plans.present, plans.amplitude)
    by_step = [np.moveaxis(column[:, 0], 0, -1).copy() for column in columns]
    for number, arrays in enumerate(zip(*by_step, strict=True)):
        lines = 1 + np.flatnonzero(_FoldStep(*arrays).present).max(initial=0)
        if lines < histories.weights.shape[1]:
            ended.append([array.copy() for array in histories.of_lines(slice(lines, None))])
            histories = histories.of_lines(slice(lines))
        step = _FoldStep(*(array[..., :lines] for array in arrays))
        bases = None if plans.bases is None else plans.bases[:lines, 0, number]
        histories, accepted = _take_step(physics, histories, number, step, bases, identity, coin)

        history, line = np.nonzero(accepted)
        marks = histories.marks
        marks[history, _OPEN, line] = step.resume[line]
        marks[history, _LAST_STEP, line] = number
        marks[history, _LINK, line] = acceptances.add(marks[history, _LINK, line], number)

    pieces = zip(histories, *reversed(ended), strict=True)
    histories = _ListedHistories(*(np.concatenate(arrays, axis=-1) for arrays in pieces))
    links = np.where(histories.weights > 0, histories.marks[:, _LINK], -1)
    return Walked(histories.kraus, histories.weights, acceptances.steps(links.T))


def _take_step(
    physics: Physics,
    histories: _ListedHistories,
    number: int,
    step: _FoldStep,
    bases: Amplitudes | None,
    identity: Amplitudes,
    coin: Coin,
) -> tuple[_ListedHistories, BoolArray]:
    """Let each history reject and accept a step, and thin them. Also say which have accepted."""
    kraus, weights, marks = histories
    count, lines = weights.shape
    opened = marks[:, _OPEN] <= step.level
    live = np.where(step.head, opened, marks[:, _LAST_STEP] == number - 1) & step.present
    factors = np.array([np.sqrt(1 - step.amplitude**2), step.amplitude])
    if bases is None:
        both = factors[:, None] * kraus
    else:
        matrices = (bases * factors.swapaxes(1, 2)[:, :, None]) @ dagger(bases)
        both = np.einsum("sijn,bjkn->sbikn", np.moveaxis(matrices, 1, -1).copy(), kraus)
    both[0] = np.where(live.reshape(count, *[1] * (kraus.ndim - 2), lines), both[0], kraus)
    kraus, shares = normalized(both.reshape(2 * count, *kraus.shape[1:]), identity)
    if bases is None:
        points = kraus[:, physics.sizes] ** 2
    else:
        points = coordinates(np.einsum("bijn,bikn->bjkn", kraus.conj(), kraus))
    kept, weights = thin(points, np.concatenate([weights, weights * live]) * shares, coin)
    thinned = _ListedHistories(pick(kraus, kept), weights, pick(marks, kept % count))
    return thinned, (kept >= count) & (weights > 0)
