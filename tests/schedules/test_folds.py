"""Folding without sampling noise: every choice of the thinning is taken, with its probability."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import ortho_group
from support.common import first_cluster, setup_of

from qvps_qiskit.schedules.exact import ExactSchedule
from qvps_qiskit.schedules.folding import fold, fold_candidates, fold_lines
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.schedules.halving import _Steps
from qvps_qiskit.schedules.plans import live_steps

TURN = ortho_group.rvs(4, random_state=1)
MODELS = {
    "paper": {},
    "equal": {"g": [[2, 0], [0, 2]]},
    "opposite": {"g": [[0, 2.5], [2.5, 0]]},
    "one zero": {"g": [[1, 1], [1, 1]]},
    "all zero": {"g": [[0, 0], [0, 0]]},
    "one flavour": {"g": [[2]]},
    "complex": {"g": [[2, "1j"], ["-1j", 1.5]]},
    "three": {"g": [[2, 1, 0], [1, 1, 0.7], [0, 0.7, -1.5]]},
    "four, by history": {"g": TURN @ np.diag([2, -2, 1, 0]) @ TURN.T},
    "turning": {"g": [[3, 1.5], [1.5, -1]], "power": [[0.5, 0], [0, 0.25]]},
    "turning, complex": {"g": [[3, "1.5+1j"], ["1.5-1j", -1]], "power": [[0.5, 0], [0, 0.25]]},
}


def plans_own(physics, plan):
    """Return v†v for each history and final flavour, by multiplying the steps' matrices."""
    found = {}
    for bits in product([False, True], repeat=plan.width):
        live = live_steps(plan, np.array(bits, dtype=bool).reshape(1, 1, 1, -1)).ravel()
        if (np.array(bits, dtype=bool) & ~live).any():
            continue
        kraus = np.eye(physics.flavors)
        for step in np.flatnonzero(live):
            basis = physics.gauge_basis if plan.bases is None else plan.bases[0, 0, step]
            amplitude = plan.amplitude[0, 0, step]
            kraus = (
                basis
                * (amplitude if bits[step] else np.sqrt(1 - amplitude**2))
                @ basis.conj().T
                @ kraus
            )
        for flavor, row in enumerate(kraus):
            found[tuple(plan.z[0, 0, np.flatnonzero(bits)]), flavor] = np.outer(row.conj(), row)
    return found


def folded_mean(physics, plan):
    tosses = []
    fold_lines(physics, plan, lambda chance: tosses.append(0) or chance > 0.5)
    size = 2 ** len(tosses)
    chances = []

    def coin(chance):
        heads = (np.arange(size) >> len(chances) & 1).astype(bool)
        chances.append(np.where(heads, chance, 1 - chance))
        return heads

    # Choices that never happen are taken too, and may overflow.
    with np.errstate(all="ignore"):
        folds = fold_lines(physics, plan.take(np.zeros(size, dtype=int)), coin)
    chance = np.prod([np.ones(size), *chances], axis=0)
    found = {}
    for line in np.flatnonzero(chance > 1e-15):
        for rows, history, flavor in zip(
            *(folds[n][line] for n in ("rows", "history", "flavor")), strict=True
        ):
            emitted = tuple(folds["z"][line, history, : folds["emissions"][line, history]])
            ends = (
                enumerate(physics.gauge_basis * rows @ physics.gauge_basis.T)
                if physics.flavors > 3
                else [(flavor, rows)]
            )
            for end, row in ends:
                found[emitted, end] = found.get((emitted, end), 0) + chance[line] * np.outer(
                    row.conj(), row
                )
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("q2", [0.04, 0.0401, 0.4])
def test_each_history_keeps_its_operator_on_average(name, q2):
    card = setup_of({"model": MODELS[name], "initial": {"q2": q2}})
    physics = card.physics
    schedules = [GridSchedule(card.physics, 3)]
    if not ExactSchedule.obstacle(physics):
        schedules.append(ExactSchedule(physics))
    for schedule in schedules:
        plans = schedule.plan(first_cluster(card, 40), np.random.default_rng(1))
        # The plan that allows most histories.
        room = np.where(
            plans.count[:, 0] <= 3, plans.count[:, 0] * 9 - plans.resume.sum(axis=(1, 2)), -99
        )
        plan = plans.take(room.argmax()[None])
        plan = type(plan)(
            **vars(plan)
            | {k: a[:, :, : plan.count.max()] for k, a in plan.arrays().items() if a.ndim > 2}
        )
        truth = plans_own(physics, plan)
        mean = folded_mean(physics, plan)
        assert sum(truth.values()) == pytest.approx(np.eye(physics.flavors))
        for key in truth | mean:
            assert np.abs(mean.get(key, 0) - truth.get(key, 0)).max() < 1e-10


@pytest.mark.parametrize(
    ("name", "outcomes"),
    [("paper", 3), ("opposite", 2), ("complex", 4), ("three", 6), ("turning, complex", 4)],
)
def test_long_plans_fold_to_an_isometry_of_few_rows(name, outcomes):
    card = setup_of({"model": MODELS[name]})
    rows = fold(
        GridSchedule(card.physics, 400), first_cluster(card, 100), np.random.default_rng(0)
    )["rows"]
    assert rows.shape[2] == outcomes
    assert np.abs(rows.conj().swapaxes(2, 3) @ rows - np.eye(rows.shape[3])).max() < 1e-11


@pytest.mark.parametrize("name", ["paper", "opposite", "one zero", "turning, complex"])
def test_whatever_noise_reads_is_an_ordered_history(name):
    card = setup_of({"model": MODELS[name]})
    cluster = first_cluster(card, 3000)
    cluster.y[:, 0] *= np.linspace(0, 1, 3000)
    folds = fold(GridSchedule(card.physics, 30), cluster, np.random.default_rng(0))
    at = (np.arange(3000)[:, None], 0, folds["history"][:, 0])
    y = folds["y"][at]
    z = folds["z"][at]
    emitted = np.arange(y.shape[2]) < folds["emissions"][at][..., None]
    assert (z[emitted] > 0).all()
    assert (y[..., 1:] <= y[..., :-1] + 2 * np.log(np.where(emitted, z, 1))[..., :-1])[
        emitted[..., 1:]
    ].all()


@pytest.mark.parametrize("name", ["three", "turning, complex"])
def test_lines_of_unlike_length_keep_their_own_folds(name):
    card = setup_of({"model": MODELS[name]})
    cluster = first_cluster(card, 400)
    schedule = GridSchedule(card.physics, 60)
    cluster.y[:, 0] *= np.random.default_rng(0).permutation(400) / 399
    folds = fold(schedule, cluster, np.random.default_rng(0))
    rows = folds["rows"]
    highest = folds["y"].max(axis=(1, 2, 3))
    assert np.abs(rows.conj().swapaxes(2, 3) @ rows - np.eye(rows.shape[3])).max() < 1e-11
    assert (highest <= cluster.y[:, 0] + 1e-12).all()
    assert np.corrcoef(highest, cluster.y[:, 0])[0, 1] > 0.8


@pytest.mark.parametrize("name", MODELS)
def test_a_block_of_lines_too_low_to_emit_joins_the_others(name, monkeypatch):
    monkeypatch.setattr("qvps_qiskit.schedules.folding._NUMBERS_IN_A_BLOCK", 200)
    card = setup_of({"model": MODELS[name]})
    physics = card.physics
    cluster = first_cluster(card, 300)
    cluster.y[30:] = 0
    schedules = [GridSchedule(physics, 20)]
    if not ExactSchedule.obstacle(physics):
        schedules.append(ExactSchedule(physics))
    for schedule in schedules:
        folds = fold(schedule, cluster, np.random.default_rng(0))
        assert not folds["emissions"][30:].any()
        assert (np.abs(folds["rows"]) ** 2).sum(axis=(1, 2)) == pytest.approx(1)


class SameForEachLine:
    """Stands in for a generator, and gives every line the same candidates."""

    def __init__(self, uniform):
        self.uniform = uniform
        self.used = 0

    def random(self, shape):
        places = self.used + np.arange(np.prod(shape))
        self.used += len(places)
        return self.uniform[places % len(self.uniform)].reshape(shape)


@pytest.mark.parametrize("name", ["turning", "turning, complex", "three", "one zero"])
def test_a_walk_by_halves_keeps_each_operator_on_average(name):
    """An odd number of steps puts the lines at every place among the runs. The limit is 5 sigma."""
    card = setup_of({"model": MODELS[name], "initial": {"q2": 1.0}})
    physics = card.physics
    lines = 6000
    grid = GridSchedule(physics, 7)
    uniform = np.random.default_rng(0).uniform(0.5, 1, 7)
    truth = plans_own(physics, grid.plan(first_cluster(card, 1), SameForEachLine(uniform)))
    candidates = grid.candidates(np.full(lines, physics.top), SameForEachLine(uniform))
    rng = np.random.default_rng(1)
    folds = fold_candidates(physics, candidates, lambda chance: rng.random(len(chance)) < chance)

    history = (np.arange(lines)[:, None], folds["history"])
    # The sum of its shares tells a history from all others.
    shares = folds["z"][history].sum(axis=2)
    operators = folds["rows"].conj()[..., None] * folds["rows"][..., None, :]
    seen = np.zeros(shares.shape, dtype=bool)
    for (emitted, flavor), operator in truth.items():
        mine = np.isclose(shares, sum(emitted), rtol=1e-12) & (folds["flavor"] == flavor)
        seen |= mine
        mean = operators[mine].sum(axis=0) / lines
        # No operator exceeds 1, so the trace bounds the variance.
        assert np.abs(mean - operator).max() <= 5 * (np.trace(operator).real / lines) ** 0.5 + 1e-12
    assert seen.all()
    assert max(len(emitted) for emitted, _ in truth) > 1


@pytest.mark.parametrize("name", ["turning", "turning, complex"])
def test_tabulated_steps_reject_as_those_of_a_plan_do(name):
    card = setup_of({"model": MODELS[name]})
    physics = card.physics
    grid = GridSchedule(card.physics, 256)
    plan = grid.plan(first_cluster(card, 1), np.random.default_rng(0))
    expected = np.eye(2)
    for basis, amplitude in zip(plan.bases[0, 0], plan.amplitude[0, 0], strict=True):
        expected = basis * np.sqrt(1 - amplitude**2) @ basis.conj().T @ expected
    steps = _Steps(physics, grid.candidates(np.array([physics.top]), np.random.default_rng(0)))
    loss = steps.loss(np.array([0]), np.array([8]))[..., 0]
    assert np.abs(np.eye(2) - loss - expected).max() < 2e-5
