"""The correction of a decay to its exact first order: who gets it, and what it leaves alone."""

import pickle
import re
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from scipy.integrate import quad
from support.common import final_total, lhe_text, same_events, setup_of
from support.zprime import write_card

import qvps_qiskit as qv
from qvps_qiskit.events.first_order import SCALAR, VECTOR, kt2_factors

QUICK = {"backend": "classical", "seed": 1}
PAIR = {"partons": ["chi1", "chi1bar"], "energy": 50, "q2": "coherent"}
QUARKS = {"colors": 3, "lambda_c": 0.5}


def exact_over_shower(parent, z, kappa):
    """Return the exact rate over the shower's, from the fermions' energies."""
    u = z * (1 - z) * kappa
    x1 = z + (1 - z) * u
    x2 = 1 - u
    numerator = x1**2 + x2**2 if parent == VECTOR else 1 + (x1 + x2 - 1) ** 2
    jacobian = (1 - u) * u
    return numerator / ((1 - x1) * (1 - x2)) * jacobian * (1 - z) / (1 + z**2)


@pytest.mark.parametrize("parent", [VECTOR, SCALAR])
@pytest.mark.parametrize("z", [0.01, 0.3, 0.7, 0.9999])
@pytest.mark.parametrize("depth", [0.0, -0.1, -2.0, -9.0])
def test_the_exact_rate_down_to_the_new_scale_is_the_showers_down_to_the_drawn(parent, z, depth):
    (factor,) = kt2_factors(np.array([parent]), np.array([z]), np.array([depth]))
    edge = -np.log(z * (2 - z))
    rate, _ = quad(lambda x: exact_over_shower(parent, z, np.exp(x)), depth + np.log(factor), edge)
    assert rate == pytest.approx(-depth, abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"fold": True}, {"backend": "aer", "events": 30}], ids=str)
def test_only_the_momenta_change(options):
    model = {"colors": 3, "lambda_c": 2, "alpha0": [0.5, 1]}
    runs = []
    for choice in ("none", "vector"):
        initial = PAIR | {"energy": 10, "matrix_element": choice}
        card = {"model": model, "initial": initial, "variations": {"up": {"scale": 2}}}
        runs.append(qv.run(card, **QUICK | {"events": 30} | options))
    plain, corrected = (run.events for run in runs)
    # An event that is showered again takes other draws.
    assert not any(run.info["tally"].get("too_heavy") for run in runs)
    for column in ("n_splittings", "n_color_splittings", "final_flavors", "variations"):
        assert plain[column].tolist() == corrected[column].tolist()
    for column in ("q2", "split_z", "pdg_id", "dark_color"):
        assert ak.array_equal(plain.particles[column], corrected.particles[column], equal_nan=True)
    assert runs[0].log_likelihood().tolist() == runs[1].log_likelihood().tolist()
    assert not ak.array_equal(plain.particles.px, corrected.particles.px)
    assert final_total(corrected)[0] == pytest.approx(20)
    if options.get("backend") == "aer":
        assert runs[0].event(0).circuit() == runs[1].event(0).circuit()


def with_parent(pdg_id, header="", **initial):
    card = write_card(20, **initial)
    text = Path("zprime.lhe").read_text().replace("4900023", str(pdg_id))
    Path("zprime.lhe").write_text(text.replace("<init>", f"{header}<init>"))
    return qv.run(card, **QUICK)


def declared(pdg_id, states):
    return f"<header><slha>\nBLOCK QNUMBERS {pdg_id}\n 1 0\n 2 {states}\n</slha></header>\n"


@pytest.mark.parametrize(
    ("pdg_id", "header", "choice", "words"),
    [
        (4900023, "", "vector", "20 as a vector's decay$"),
        (25, "", "scalar", "20 as a scalar's decay"),
        (9000005, declared(9000005, 1), "scalar", "20 as a scalar's decay"),
        (55, declared(55, 1), "scalar", "20 as a scalar's decay"),
        (9000005, "", "vector", "20 as a vector's decay for want of a known spin"),
        (39, "", "vector", "for want of a known spin"),
    ],
)
def test_the_spin_comes_from_the_header_or_the_id(pdg_id, header, choice, words):
    automatic = with_parent(pdg_id, header)
    assert same_events(automatic, with_parent(pdg_id, header, matrix_element=choice))
    assert not same_events(automatic, with_parent(pdg_id, header, matrix_element="none"))
    (line,) = (line for line in str(automatic.summary()).splitlines() if "first order" in line)
    assert re.search(words, line)


@pytest.mark.parametrize(
    "initial",
    [
        PAIR | {"q2": 1e4},
        PAIR | {"q2": "energy"},
        PAIR | {"partons": ["chi1", "chi1"]},
        PAIR | {"partons": ["chi1", "chi1bar", "A"]},
    ],
    ids=str,
)
def test_other_systems_are_left_as_they_are(initial):
    automatic = qv.run({"initial": initial}, events=30, **QUICK)
    plain = qv.run({"initial": initial | {"matrix_element": "none"}}, events=30, **QUICK)
    assert same_events(automatic, plain)
    with pytest.raises(qv.QvpsError, match=r"^initial\.matrix_element: (needs|corrects)"):
        qv.Card(initial=initial | {"matrix_element": "scalar"})


def test_a_hard_splitting_with_a_gluon_keeps_its_parents_mass():
    card = {"model": QUARKS | {"flavors": 1}, "initial": {"q2": 1e4}}
    particles = qv.run(card, events=3000, **QUICK).events.particles
    particles = particles[ak.num(particles) > 3]
    parent = particles[:, 0]
    z = parent.split_z
    drawn = z * (1 - z) * parent.q2
    least = particles[:, 1].mass2 / z + particles[:, 2].mass2 / (1 - z)
    hard = (z > 1 / 8) & (z < 7 / 8) & (least < drawn)
    assert ak.sum(hard) > 100
    assert ak.all(abs(parent.mass2 / drawn - 1)[hard] < 1e-6)


def test_a_worker_knows_the_spins_that_a_header_declares():
    header = "<header>\n<slha>\nBLOCK QNUMBERS 4900023\n 2 1\n</slha>\n</header>"
    rows = [
        (11, -1, 0, 0, 0, 0, 50, 0),
        (-11, -1, 0, 0, 0, 0, -50, 0),
        (4900023, 2, 1, 2, 0, 0, 0, 100),
        (4900101, 1, 3, 3, 50, 0, 0, 0),
        (-4900101, 1, 3, 3, -50, 0, 0, 0),
    ]
    Path("in.lhe").write_text(lhe_text([rows], header))
    setup = setup_of({"initial": {"lhe": "in.lhe"}})
    (batch,) = setup.source.inputs([1])
    in_a_worker = pickle.loads(pickle.dumps(setup))
    corrections = in_a_worker.source.hard_events(1, batch, setup.physics).corrections()
    assert [name for name, count in corrections.items() if count] == ["scalar_systems"]
