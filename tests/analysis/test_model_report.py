"""Predictions and summaries show what follows from a model."""

import json

import numpy as np
import pytest
from support.common import ALPHA
from support.hepmc import shower

import qvps_qiskit as qv
from qvps_qiskit.decays.widths import flavor_width

MASS_MATRIX = np.array([[1, 0.3j], [-0.3j, 2]])
LAGRANGIAN = qv.Card(
    model={
        "charges": [1, -1],
        "mass_matrix": MASS_MATRIX,
        "alpha_d": 0.05,
        "alpha_scale": 10,
        "boson_mass": 0.4,
    },
    particles={"epsilon": 1e-4},
)
QUARKS = {"model": {"flavors": 2, "colors": 3, "lambda_c": 0.5}}


def summary_of(card):
    return shower(card, events=2000).summary()


@pytest.mark.parametrize("report_on", [qv.predict, summary_of])
def test_a_lagrangian_shows_its_masses_coupling_and_widths(report_on):
    report = report_on(LAGRANGIAN)
    keys = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    masses, vectors = np.linalg.eigh(MASS_MATRIX)
    charges = np.abs(vectors.conj().T @ np.diag([1, -1]) @ vectors)
    assert keys["masses"] == pytest.approx(masses)
    assert keys["coupling"]["scale"] == 10
    coupling = np.hypot(keys["coupling"]["real"], keys["coupling"]["imag"])
    assert coupling == pytest.approx(np.sqrt(4 * np.pi * 0.05) * charges)

    flavor, photon = keys["decays"]
    alpha = 1 / (20 - 2 / (3 * np.pi) * np.log(masses[1] ** 2 / 100))
    strength = np.sqrt(4 * np.pi * alpha) * charges[0, 1]
    assert flavor["width"] == pytest.approx(flavor_width(strength, masses[1], masses[0], 0.4))
    assert flavor["scale"] == pytest.approx(masses[1])
    assert photon["channels"][0]["products"] == [11, -11]
    for text in (str(report), report._repr_html_()):
        for part in ("mass basis at μ = 10 GeV", "χ₁ A", "mu- mu+", f"{photon['ctau']:.4g}"):
            assert part in text


def test_the_papers_model_has_nothing_to_add():
    prediction = qv.predict()
    assert prediction.as_table().after is None
    assert not {"masses", "coupling", "decays", "decay_notes"} & prediction.to_dict().keys()


def test_a_model_without_a_photon_shows_its_gluons():
    summary = summary_of(QUARKS)
    table = summary.as_table()
    predicted = summary.prediction.color_splittings
    assert table.header == ["m", "P(m)", "predicted"]
    assert table.rows[1][1].startswith(f"{summary.color_splittings[1]:.4f} ±")
    assert table.rows[1][2] == f"{predicted[1]:.4f}"
    assert summary.to_dict()["color_p_value"] > ALPHA
    assert qv.predict(QUARKS).as_table().rows[1] == ["1", f"{predicted[1]:.6f}"]
    assert shower(QUARKS, events=10).summary(predict=False).as_table().header == ["m", "P(m)"]
