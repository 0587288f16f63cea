import numpy as np
import pytest
from support.common import ALPHA, card, counts, largest_difference, long_case, p_value, reference

import qvps_qiskit as qv


def table(name, steps, events, backend="classical"):
    run = qv.run(
        card(name),
        backend=backend,
        schedule="stepwise",
        steps=steps,
        events=events,
        seed=1,
        workers=1,
    )
    return counts(run, 3 if name == "three-flavors" else 2)


@pytest.mark.long
@pytest.mark.parametrize("name", ["paper", "flip", "entangled", "running-basis", "three-flavors"])
def test_the_default_steps_give_the_reference(name):
    assert p_value(table(name, None, 10_000), reference(name)) > ALPHA


@pytest.mark.long
def test_finer_steps_come_closer():
    coarse, fine = (table("paper", steps, 100_000) for steps in (30, 120))
    errors = [largest_difference(seen / 100_000, reference("paper")) for seen in (coarse, fine)]
    assert p_value(coarse, reference("paper")) < 1e-10
    assert errors[1] < errors[0] / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "steps", "events"),
    [long_case("paper", 40, 1500), long_case("entangled", 40, 400), ("three-flavors", 20, 400)],
)
def test_aer_agrees_with_the_classical_steps(name, steps, events):
    assert p_value(table(name, steps, events, "aer"), table(name, steps, 40_000)) > ALPHA


def test_the_pair_circuit_and_the_bosons_rotation_run_on_aer():
    """With an off-diagonal G a boson makes χ1 χ̄2 or χ2 χ̄1, and never two of one flavour."""
    source = {"model": {"g": [[0, "5j"], ["-5j", 0]]}, "initial": {"partons": ["A"], "q2": 0.5}}
    run = qv.run(source, schedule="stepwise", steps=25, events=300, seed=1)
    pairs = run.events[run.events.n_splittings == 1].particles.pdg_id[:, 1:].to_numpy()
    assert len(pairs) > 50
    assert set(np.abs(pairs.sum(axis=1))) == {1}


@pytest.mark.parametrize(
    ("parton", "state", "radiates"),
    [
        ("chi", [1, "1j"], False),
        ("chi", [1, "-1j"], True),
        ("chibar", [1, "1j"], True),
        ("chibar", [1, "-1j"], False),
    ],
)
def test_an_antifermion_couples_through_the_conjugate_matrix(parton, state, radiates):
    """G takes (1, i) to zero, and its conjugate takes (1, −i) to zero."""
    source = {
        "model": {"g": [[1.5, "1.5j"], ["-1.5j", 1.5]]},
        "initial": {"partons": [parton], "state": state},
    }
    run = qv.run(source, backend="classical", schedule="stepwise", steps=60, events=50, seed=1)
    assert run.events.n_splittings.to_numpy().any() == radiates


def test_too_few_steps_are_refused():
    with pytest.raises(qv.QvpsError, match=r"above 1\. At least \d+ steps"):
        table("paper", 5, 100)
