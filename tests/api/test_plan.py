"""A plan of the user's own candidates, against the product of its steps' Kraus operators."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from support.common import ALPHA, ROOT, p_value

import qvps_qiskit as qv

CARD = {"model": {"lambda_d": 1}, "initial": {"q2": 1e4}}
RATIO = 0.4
ONE_LINE = [(0, 9000, 0.9), (0, 8000, 0.8), (0, 3000, 0.5), (0, 1000, 0.9), (0, 500, 0.7)]
TWO_LINES = [(1, 9000, 0.5), (0, 8000, 0.9), (1, 4000, 0.8), (0, 3000, 0.5), (1, 900, 0.9)]
COMPLEX = np.array([[2, 1j], [-1j, -1.5]])
THREE = np.array([[2, 1, 0], [1, -1, 1j], [0, -1j, 1.5]])


def turning(mu2):
    angle = 0.3 * np.log(mu2)
    return 2 * np.array([[np.cos(angle), 1j * np.sin(angle)], [-1j * np.sin(angle), 0.3]])


def step_operators(coupling, q2, z):
    """A step's operators for no emission and for one, from the paper's formula with Λ = 1 GeV."""
    margin = q2**-0.5
    density = 1 / ((1 - z) * np.log((1 - margin) / margin))
    size = -np.log(RATIO) / (8 * np.pi**2) * (1 + z**2) / (1 - z) / density
    emission = np.sqrt(size) * coupling(z * (1 - z) ** 2 * q2 + 1)
    values, vectors = np.linalg.eigh(emission)
    return (vectors * np.sqrt(1 - values**2)) @ vectors.conj().T, emission


def exact_table(coupling, state, anti, candidates):
    """The probability of ``[emission bits as a number, final flavours]``."""
    table = []
    for bits in product((0, 1), repeat=len(candidates)):
        amplitudes = state
        ceilings = [np.inf] * len(anti)
        for (k, q2, z), bit in zip(candidates, bits, strict=True):
            if q2 > ceilings[k]:
                amplitudes = amplitudes * (1 - bit)
                continue
            operator = step_operators(coupling, q2, z)[bit]
            operator = operator.conj() if anti[k] else operator
            amplitudes = np.moveaxis(np.tensordot(operator, amplitudes, axes=(1, k)), 0, k)
            if bit:
                ceilings[k] = z**2 * q2
        table.append(np.abs(amplitudes.ravel()) ** 2)
    return np.array(table)


def composed(plan):
    circuit = plan.prepare()
    for step in range(len(plan)):
        circuit.compose(plan.fragment(step), inplace=True)
    return circuit.compose(plan.readout())


def text_of(circuit):
    qv.draw(circuit, output="circuit.txt", overwrite=True)
    return Path("circuit.txt").read_text()


@pytest.mark.parametrize(
    ("g", "partons", "state", "candidates"),
    [
        (COMPLEX, ["chi"], [1, 1j], ONE_LINE),
        (THREE, ["chibar"], [1, 0, 1j], ONE_LINE),
        (COMPLEX, ["chi", "chibar"], [1, 1j, 0, 1], TWO_LINES),
        (turning, ["chi", "A", "chibar"], [0, 1, 0, 0], TWO_LINES),
    ],
)
def test_the_pieces_give_the_product_of_the_kraus_operators(g, partons, state, candidates):
    model = {"g": g} if callable(g) else {"g": g.tolist(), "power": 0}
    card = {
        "model": model | {"lambda_d": 1},
        "initial": {"partons": partons, "state": state, "q2": 1e4},
    }
    plan = qv.Plan(card, candidates=candidates, ratio=RATIO)
    coupling = g if callable(g) else lambda _: g
    for (_, q2, z), found in zip(candidates, plan.acceptances, strict=True):
        expected = np.linalg.eigvalsh(step_operators(coupling, q2, z)[1]) ** 2
        assert sorted(found) == pytest.approx(sorted(expected), rel=1e-4)

    assert composed(plan) == plan.circuit()
    shots = plan.decode(SamplerV2(seed=1).run([composed(plan)], shots=10_000).result())
    anti = [name == "chibar" for name in partons if name != "A"]
    shape = (len(coupling(1.0)),) * len(anti)
    amplitudes = np.reshape(state, shape) / np.linalg.norm(state)
    expected = exact_table(coupling, amplitudes, anti, candidates)
    observed = np.zeros_like(expected)
    rows = shots.emitted @ 2 ** np.arange(len(plan))[::-1]
    np.add.at(observed, (rows, np.ravel_multi_index(tuple(shots.flavors.T - 1), shape)), 1)
    assert p_value(observed, expected) > ALPHA
    assert not shots.idle_ones.any()


def test_fermions_of_definite_flavours_are_lines_of_one_plan():
    card = {"model": {"g": [[0, 0], [0, 0]]}, "initial": {"partons": ["chi2", "chi1bar", "chi2"]}}
    plan = qv.Plan(card, candidates=[(2, 100, 0.5)], ratio=0.5)
    result = AerSimulator().run(plan.circuit(), shots=1).result()
    assert plan.decode(result).flavors.tolist() == [[2, 1, 2]]


def test_every_kind_of_result_is_decoded_alike():
    plan = qv.Plan(CARD, candidates=ONE_LINE, ratio=RATIO)
    result = AerSimulator().run(plan.circuit(), shots=50, memory=True, seed_simulator=1).result()
    expected = plan.decode(result)
    assert np.array_equal(plan.decode(result.get_memory()).emitted, expected.emitted)
    from_counts = plan.decode(result.get_counts())
    assert np.array_equal(from_counts.emitted.sum(axis=0), expected.emitted.sum(axis=0))
    with pytest.raises(qv.QvpsError, match=r"has 3 bits for circuit 0 .* reads 6"):
        plan.decode("010")
    with pytest.raises(qv.QvpsError, match="no string of the bits"):
        plan.decode("0x0101")


def test_a_step_that_is_not_live_is_no_emission_whatever_it_reads():
    shots = qv.Plan(CARD, candidates=ONE_LINE, ratio=RATIO).decode("0 00111")
    assert shots.emitted.tolist() == [[True, False, True, False, False]]
    assert shots.idle_ones.tolist() == [1]


def test_composed_pieces_have_true_captions_even_after_an_edit():
    card = {"initial": {"partons": ["chi1", "chi1bar"], "q2": 1e4}}
    plan = qv.Plan(card, candidates=TWO_LINES, ratio=RATIO)
    assert "unless 0 emits" in str(plan).splitlines()[6]
    heading = "step 2, k=1: z=0.800 q̃=63.2 GeV; unless step 0 emitted"
    assert heading in text_of(composed(plan))

    edited = plan.fragment(0)
    edited.barrier()
    edited.compose(plan.fragment(2), inplace=True)
    assert heading in text_of(edited)

    bare = QuantumCircuit(*edited.qregs, *edited.cregs).compose(plan.fragment(2))
    assert "step 2, k=1: z=0.800; unless step 0 emitted" in text_of(bare)


def test_the_plans_of_an_event_are_of_the_same_class():
    run = qv.run(events=3, seed=1)
    for number in range(3):
        plan = run.event(number).plans()[0]
        assert isinstance(plan, qv.Plan)
        assert composed(plan) == plan.circuit()
        assert plan.acceptances.shape == (len(plan), 2)
        assert "flavour bit" not in text_of(composed(plan))
    with pytest.raises(qv.QvpsError, match="A folded plan has no steps"):
        qv.run(events=1, seed=1, fold=True).event(0).plans()[0].prepare()


@pytest.mark.parametrize(
    ("candidates", "ratio", "cause"),
    [
        ([(0, 100, 0.5), (0, 200, 0.5)], 0.5, r"candidates\[1\]: the scales .* must fall"),
        ([(0, 100, 0.95)], 0.5, "the limits are 0.1 and 0.9"),
        ([(0, 3, 0.5)], 0.5, "nothing splits up to 4 GeV"),
        ([(0, 1e9, 0.5)], 0.5, "Raise the card's initial.q2"),
        ([(1, 100, 0.5)], 0.5, "the fermions are 0 to 0"),
        ([(0.5, 100, 0.5)], 0.5, "with a whole k"),
        ([(0, 100)], 0.5, r"expected \(k, q2, z\)"),
        ([(0, float("nan"), 0.5)], 0.5, r"expected \(k, q2, z\)"),
        ([], 0.5, "at least one"),
        ([(0, 9000, 0.9)], 1e-9, "above 1. Use a ratio above"),
        ([(0, 100, 0.5)], 2, "between 0 and 1"),
    ],
)
def test_a_bad_candidate_is_named(candidates, ratio, cause):
    with pytest.raises(qv.QvpsError, match=cause):
        qv.Plan(CARD, candidates=candidates, ratio=ratio)


def test_a_card_without_fermions_of_its_own_is_refused():
    with pytest.raises(qv.QvpsError, match="needs fermions"):
        qv.Plan(ROOT / "examples" / "dark-zprime.toml", candidates=ONE_LINE, ratio=0.5)
