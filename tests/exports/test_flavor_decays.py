"""Exports carry the widths of heavier flavours, and say which are left stable."""

import math
from pathlib import Path

import numpy as np
import pytest
from support.hepmc import shower

import qvps_qiskit as qv
from qvps_qiskit.decays.widths import flavor_width
from qvps_qiskit.formats.slha.spectrum import Spectrum

pytestmark = pytest.mark.filterwarnings("ignore:.*were showered again")

HEAVY = 4900102
MODEL = {"g": [[0.5, 0.1], [0.1, 0.5]], "fermion_mass": [1, 2], "boson_mass": 0.4}
CARD = qv.Card(model=MODEL, initial={"partons": ["chi2", "chi2bar"]})


def exported_width(run):
    run.export("out.lhe", overwrite=True)
    (table,) = Spectrum.of(Path("out.lhe").read_bytes()).tables_of("decay", HEAVY)
    return table.arguments[1]


def width_with(strength):
    return pytest.approx(flavor_width(strength, 2, 1, 0.4))


@pytest.mark.parametrize(
    ("keys", "log_scale"),
    [({}, math.log(400)), ({"scale": 2}, math.log(400)), ({"lambda_d": 3}, math.log(5 / 4))],
)
def test_the_coupling_is_taken_at_the_mass_but_not_below_the_shower(keys, log_scale):
    run = shower(CARD.replace(model=keys), events=5)
    assert exported_width(run) == width_with(0.1 / math.sqrt(log_scale))


def test_a_function_is_taken_at_the_mass_also_from_its_folder():
    def g(mu2):
        return np.array([[0.5, 0.1], [0.1, 0.5]]) / mu2**0.1

    shower(CARD.replace(model={"g": g}), events=5, output="run")
    expected = flavor_width(0.1 / 4**0.1, 2, 1, 0.4)
    assert exported_width(qv.load("run")) == pytest.approx(expected, rel=1e-4)


def test_a_reweighted_run_has_the_widths_of_its_new_model():
    run = shower(CARD.replace(model={"power": 0}), events=200)
    assert exported_width(run.reweighted({"g": [[0.5, 0.11], [0.11, 0.5]]})) == width_with(0.11)


@pytest.mark.parametrize(("mass", "cause"), [(0, "massless"), (1, "too heavy")])
def test_a_flavor_that_cannot_decay_is_named(mass, cause):
    run = shower(CARD.replace(model={"boson_mass": mass}), events=5)
    with pytest.warns(qv.QvpsWarning, match=f"χ₂ is left stable: .*{cause}"):
        assert exported_width(run) == 0
    assert "χ₂ is left stable" in str(run.summary(predict=False))


def test_a_flavor_without_a_coupling_to_a_lighter_one_is_simply_stable():
    model = {"alpha0": [1, 1], "basis": [[0.6, 0.8], [0.8, -0.6]]}
    assert exported_width(shower(CARD.replace(model=model), events=5)) == 0


def test_hepmc_without_pythia_says_that_they_are_undecayed():
    with pytest.warns(qv.QvpsWarning, match=rf"\[{HEAVY}\] have decays.* undecayed"):
        shower(CARD, events=5).export("out.hepmc")


def test_confined_quarks_get_no_decays():
    run = shower(CARD.replace(model={"colors": 3, "lambda_c": 1}), events=5)
    run.export("out.hepmc")
    assert "decays" not in run.summary(predict=False).to_dict()


def test_a_broad_flavor_is_named():
    run = shower(
        CARD.replace(model={"g": [[0, 2], [2, 0]], "power": 0, "longitudinal": False}), events=5
    )
    with pytest.warns(qv.QvpsWarning, match="too broad"):
        run.export("out.lhe")
