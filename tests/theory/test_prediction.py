import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import unitary_group
from support.common import (
    ALPHA,
    CARDS,
    aligned,
    card,
    counts,
    largest_difference,
    p_value,
    qvps,
    reference,
    setup_of,
)

import qvps_qiskit as qv
from qvps_qiskit.theory.series import Series


@pytest.mark.parametrize("name", CARDS)
def test_every_reference_table(name):
    printed = np.array(json.loads(qvps("predict", card(name), "--json").stdout)["probability"])
    assert len(printed) >= len(reference(name))
    assert largest_difference(printed, reference(name)) < 1e-4


def test_the_papers_formula_is_exact_for_no_emission_and_a_lower_bound_above():
    prediction = qv.predict()
    true = prediction.given[:9, 1]
    formula = prediction.paper_p2[:9]
    assert formula[:2] == pytest.approx([0.147532, 0.004566], abs=5e-6)
    assert true[:2] == pytest.approx([0.147532, 0.006256], abs=5e-6)
    assert (formula[1:] < true[1:]).all()
    assert prediction.paper_n[:11] == pytest.approx(reference("paper").sum(axis=1), abs=1e-4)


def test_without_interference_only_emissions_change_the_flavour():
    """Both mass flavours emit alike, and an emission flips with chance |G₁₂|²/(G²)₁₁ = 1/10."""
    conventional = qv.predict({"model": {"interference": False}})
    assert conventional.given[:2, 1] == pytest.approx([0, 0.1], abs=1e-6)
    one_flavour = qv.predict({"model": {"alpha0": [1.25, 1.25]}})
    assert (
        largest_difference(conventional.probability.sum(axis=1), one_flavour.probability[:, 0])
        < 1e-6
    )


def test_a_function_gives_what_the_same_matrix_on_a_card_gives():
    def g(mu2):
        log = np.log(mu2 / 0.01)
        return [[3 / log**0.5, 1.5 + 1j], [1.5 - 1j, -(log**-0.25)]]

    table = qv.predict(qv.Card(model=qv.Model(g=g))).probability
    assert largest_difference(table, reference("running-basis")) < 1e-4


def test_chosen_fermions_are_marginals_in_the_order_given():
    truth = reference("entangled").reshape(-1, 2, 2)
    swapped = qv.predict(card("entangled"), fermions=[1, 0]).probability
    assert largest_difference(swapped, truth.swapaxes(1, 2).reshape(-1, 4)) < 1e-4
    assert (
        largest_difference(
            qv.predict(card("entangled"), fermions=[1]).probability, truth.sum(axis=1)
        )
        < 1e-4
    )


def random_case(seed, flavors):
    rng = np.random.default_rng(seed)
    g, turn = (m + m.conj().T for m in rng.normal(size=(2, flavors, flavors, 2)) @ [1, 1j])
    state = rng.normal(size=(flavors**2, 2)) @ [1, 1j]
    return rng, 3 * g / np.linalg.norm(g, 2), turn, state


def pair_card(g, state, **model):
    initial = {"partons": ["chi", "chibar"], "state": state, "q2": 10}
    return {"model": {"g": g} | model, "initial": initial}


cases = given(seed=st.integers(0, 2**32), flavors=st.integers(2, 3))


@pytest.mark.long
@settings(max_examples=5)
@cases
def test_a_change_of_mass_basis_only_rotates_the_answer(seed, flavors):

    rng, g, turn, state = random_case(seed, flavors)
    u = unitary_group.rvs(flavors, random_state=rng)

    def model(gauge_basis):
        def coupling(mu2):
            basis = gauge_basis @ expm(0.05j * turn * np.log(mu2))
            return basis @ g @ basis.conj().T

        return coupling

    before = setup_of(pair_card(model(np.eye(flavors)), state))
    after = setup_of(pair_card(model(u), np.kron(u, u.conj()) @ state))
    series = [Series(setup.physics) for setup in (before, after)]
    rotated, operators = aligned(
        u @ series[0].line.sum(axis=1) @ u.conj().T, series[1].line.sum(axis=1)
    )
    assert np.abs(rotated - operators).max() < 1e-7
    tables = [
        s.table(setup.source.fixed, []) for s, setup in zip(series, (before, after), strict=True)
    ]
    assert largest_difference(*tables) < 1e-7


@settings(max_examples=5)
@cases
def test_relabelling_and_rephasing_the_flavours_permutes_the_table(seed, flavors):
    rng, g, _, state = random_case(seed, flavors)
    order = rng.permutation(flavors)
    u = np.eye(flavors)[order] * np.exp(2j * np.pi * rng.random(flavors))
    before = qv.predict(pair_card(g, state)).probability.reshape(-1, flavors, flavors)
    after = qv.predict(pair_card(u @ g @ u.conj().T, np.kron(u, u.conj()) @ state)).probability
    assert largest_difference(before[:, order][:, :, order].reshape(-1, flavors**2), after) < 1e-8


@pytest.mark.long
@settings(max_examples=5)
@cases
def test_a_diagonal_coupling_never_changes_a_flavour(seed, flavors):
    rng, g, _, state = random_case(seed, flavors)
    model = {"g": np.diag(np.diag(g)), "power": np.diag(rng.random(flavors))}
    ends = qv.predict(pair_card(state=state, **model)).probability.sum(axis=0)
    assert ends == pytest.approx(np.abs(state) ** 2 / np.vdot(state, state).real, abs=1e-7)
    for backend, events in (("classical", 2000), ("aer", 20)):
        source = {"model": model, "initial": {"partons": ["chi2", "chi1bar"], "q2": 10}}
        run = qv.run(source, backend=backend, events=events, seed=seed)
        assert run.events.final_flavors.tolist() == [[2, 1]] * events


@pytest.mark.slow
@settings(max_examples=5)
@cases
def test_probabilities_sum_to_one_and_sampling_follows_them(seed, flavors):
    rng, g, _, state = random_case(seed, flavors)
    power = rng.random((flavors, flavors))
    source = pair_card(g, state, power=(power + power.T) / 2)
    table = qv.predict(source).probability
    assert table.sum() == pytest.approx(1, abs=1e-7)
    assert table.min() >= 0
    assert (
        p_value(
            counts(qv.run(source, backend="classical", events=20_000, seed=seed), flavors), table
        )
        > ALPHA
    )
