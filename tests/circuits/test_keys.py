"""The key from a folded circuit's bits to its outcomes."""

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from support.common import ALPHA, card, p_value, qvps

import qvps_qiskit as qv
from qvps_qiskit.base import feynman
from qvps_qiskit.circuits.gates import elementary

COMPLEX = {"model": {"g": [[2, "1j"], ["-1j", 1.5]]}}
CASES = {
    "two": ({}, False),
    "complex": (COMPLEX, False),
    "mitigated": (COMPLEX, True),
    "three": ({"model": {"g": 0.5 + np.diag([1, 2, 0.3])}}, False),
    "four": ({"model": {"g": 0.5 + np.diag([1, 2, 3, 0.3])}}, False),
}


def first_event(source, mitigate=False):
    run = qv.run(source, events=1, seed=1, fold=True, mitigate=mitigate)
    return run.events[0], run.event(0)


def matches(reading, bits):
    return all(wanted in (".", bit) for wanted, bit in zip(reading, bits, strict=True))


@pytest.mark.parametrize("case", CASES)
def test_each_shot_has_one_row_of_the_key_as_often_as_its_outcome_is_expected(case):
    """Null hypothesis: the rows that Aer's bits match have the probabilities |amplitude|²."""
    plan = first_event(*CASES[case])[1].plans()[0]
    circuit = plan.circuit()
    (key,) = circuit.metadata["keys"]
    job = AerSimulator().run(elementary(circuit), shots=2000, seed_simulator=1)
    seen = np.zeros(len(key["rows"]))
    for word, count in job.result().get_counts().items():
        all_bits = word.replace(" ", "")[::-1]
        bits = [all_bits[place] for place in key["clbits"]]
        (row,) = [i for i, row in enumerate(key["rows"]) if matches(row["reading"], bits)]
        seen[row] += count

    folds = plan._plan
    rows = folds.rows[0, 0, [row["outcome"] for row in key["rows"]]]
    if folds.gauge_basis is None:
        expected = np.abs(rows[:, 0]) ** 2
    else:
        expected = np.abs(rows) ** 2 @ np.abs(folds.gauge_basis[0]) ** 2
    assert p_value(seen, expected) > ALPHA


def test_the_chosen_row_is_the_event_and_the_picture_tells_gluons_from_photons():
    record, event = first_event(card("color"))
    (key, *_) = event.circuit().metadata["keys"]
    (chosen,) = [row for row in key["rows"] if row["chosen"]]
    assert chosen["flavor"] == record.final_flavors[0]
    particles = record.particles.to_list()
    emitted = []
    parent = 0
    while particles[parent]["status"] == 11:
        fermion, boson = (i for i, p in enumerate(particles) if p["parent"] == parent)
        letter = "g" if particles[boson]["pdg_id"] == 4900021 else "A"
        emitted.append((letter, particles[parent]["split_z"]))
        parent = fermion
    assert [(each["boson"], each["z"]) for each in chosen["emissions"]] == emitted != []

    bosons = [each["boson"] for row in key["rows"] for each in row["emissions"]]
    colors = [line.get_color() for line in qv.draw(event.plans()[0]).axes[0].lines]
    assert colors.count(feynman.STYLES["coiled"].color) == bosons.count("g") > 0
    assert colors.count(feynman.STYLES["wavy"].color) == bosons.count("A")


def test_the_measurements_have_the_names_of_the_keys_columns():
    plan = first_event(COMPLEX, mitigate=True)[1].plans()[0]
    texts = [text.get_text() for text in qv.draw(plan).axes[0].texts]
    assert [texts.count(name) for name in ("$e_{0}$", "$e_{1}$", "$f$")] == [2, 2, 2]
    assert r"$|e\rangle$ [1]" in texts


def test_text_has_the_key():
    text = qvps("draw", "--fold", "--mitigate").stdout
    assert "M e0" in text
    assert "e0  f  outcome" in text
