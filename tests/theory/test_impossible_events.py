"""Amplitudes that vanish but for rounding, beside those that are small and true."""

import awkward as ak
import numpy as np
import pytest
from support.common import DATA

import qvps_qiskit as qv

QUICK = {"backend": "classical", "seed": 1, "events": 400}
PAIR = {"partons": ["chi", "chibar"], "state": [1, 0, 0, 1]}
# The second and fourth flavours never turn into the others.
BLOCKS = [
    [3, 0, 0.7, 0, 0.4],
    [0, 0.2, 0, 0.1, 0],
    [0.7, 0, 2, 0, 1],
    [0, 0.1, 0, 0.3, 0],
    [0.4, 0, 1, 0, 1],
]


def final_flavors(run):
    return ak.to_numpy(run.events.final_flavors)


def splittings(run):
    return ak.to_numpy(run.events.n_splittings)


@pytest.mark.slow
def test_an_event_that_only_noise_makes_keeps_its_weight():
    """G² is a multiple of 1, so a pair that began alike stays so unless a fermion emits."""
    with pytest.warns(qv.QvpsWarning) as caught:
        run = qv.run(
            DATA / "impossible-weight.toml", backend="fake:kingston", fold=True, events=1000, seed=1
        )
    flavors = final_flavors(run)
    impossible = (splittings(run) == 0) & (flavors[:, 0] != flavors[:, 1])
    assert impossible.any()
    factors = ak.to_numpy(run.events.variations.conv)
    assert (factors[impossible] == 1).all()
    assert factors.max() < 100
    assert any("cannot occur" in str(warning.message) for warning in caught)

    with pytest.warns(qv.QvpsWarning):
        reweighted = run.reweighted({"interference": False})
    assert ak.to_numpy(reweighted.events.weight) == pytest.approx(factors)
    with pytest.warns(qv.QvpsWarning, match="free of noise"):
        likelihoods = run.log_likelihood()
    assert np.isneginf(likelihoods[impossible]).all()
    assert np.isneginf(likelihoods).sum() == run.info["tally"]["impossible"]


def test_a_cancellation_between_two_lines_is_impossible():
    run = qv.run({"initial": PAIR}, **QUICK)
    flavors = final_flavors(run)
    quiet = splittings(run) == 0
    likelihoods = run.log_likelihood({"g": [[1, 1], [1, -1]], "power": 0})
    unlike = flavors[:, 0] != flavors[:, 1]
    assert (quiet & unlike).any()
    assert (np.isneginf(likelihoods) == unlike)[quiet].all()


@pytest.mark.parametrize("interference", [True, False])
def test_equal_couplings_in_a_turned_basis_change_no_flavor(interference):
    run = qv.run(**QUICK)
    model = {"alpha0": [1, 1], "basis": [[0.6, 0.8], [-0.8, 0.6]], "interference": interference}
    likelihoods = run.log_likelihood(model)
    changed = final_flavors(run)[:, 0] == 2
    assert np.isneginf(likelihoods[changed]).all()
    assert np.isfinite(likelihoods[~changed & (splittings(run) < 2)]).all()


def test_a_state_without_a_coupling_does_not_emit():
    run = qv.run({"initial": {"partons": ["chi"], "state": [3, -1]}}, **QUICK)
    likelihoods = run.log_likelihood({"g": [[0.3, 0.9], [0.9, 2.7]]})
    assert (np.isneginf(likelihoods) == (splittings(run) > 0)).all()


@pytest.mark.parametrize("power", [0.5, (0.5 - 0.2 * np.eye(5)).tolist()], ids=["fixed", "turning"])
def test_flavors_of_separate_blocks_do_not_mix(power):
    run = qv.run({"model": {"g": np.ones((5, 5)).tolist()}}, **QUICK)
    likelihoods = run.log_likelihood({"g": BLOCKS, "power": power})
    crossed = np.isin(final_flavors(run)[:, 0], [2, 4])
    assert np.isneginf(likelihoods[crossed]).all()
    assert np.isfinite(likelihoods[~crossed & (splittings(run) < 2)]).all()


@pytest.mark.parametrize("interference", [True, False])
def test_a_state_that_lacks_some_flavors_cannot_end_in_them(interference):
    initial = {"partons": ["chi", "chibar"], "state": [0.3, 0, 0.5, 0.7]}
    run = qv.run({"initial": initial}, **QUICK)
    likelihoods = run.log_likelihood({"g": [[1, 0], [0, 2]], "interference": interference})
    lacking = (final_flavors(run) == [1, 2]).all(axis=1)
    assert (np.isneginf(likelihoods) == lacking)[splittings(run) < 2].all()


@pytest.mark.parametrize("interference", [True, False])
def test_a_weak_coupling_stays_possible(interference):
    """Each emission has a factor g², and a change of flavour the square of the mixing."""
    run = qv.run(**QUICK)
    changed = final_flavors(run)[:, 0] == 2
    once = splittings(run) == 1

    def likelihoods(g):
        return run.log_likelihood({"g": g, "interference": interference})

    weak = likelihoods([[1e-20, 0], [0, 1]])
    weaker = likelihoods([[1e-21, 0], [0, 1]])
    assert weak[once & ~changed] - weaker[once & ~changed] == pytest.approx(np.log(100))
    weak = likelihoods([[1, 1e-8], [1e-8, 2]])
    weaker = likelihoods([[1, 1e-9], [1e-9, 2]])
    assert weak[once & changed] - weaker[once & changed] == pytest.approx(np.log(100), abs=1e-3)


def test_many_splittings_stay_possible():
    card = {"model": {"g": [[9, 2], [2, 5]], "power": 0}, "initial": PAIR}
    run = qv.run(card, **QUICK | {"events": 50})
    assert splittings(run).max() > 30
    assert np.isfinite(run.log_likelihood()).all()
    assert np.isfinite(run.log_likelihood({"g": [[9e-9, 2e-9], [2e-9, 5e-9]]})).all()
