"""A file's events with the card's state of production, and their prediction."""

from pathlib import Path

import numpy as np
import pytest
from support.common import (
    ALPHA,
    aligned,
    card,
    counts,
    largest_difference,
    lhe_text,
    p_value,
    reference,
)

import qvps_qiskit as qv

CHI = 4900101
BEAMS = [(11, -1, 0, 0, 0, 0, 90, 0), (-11, -1, 0, 0, 0, 0, -90, 0)]
ENTANGLED = qv.Card.load(card("entangled"))
STATE = {"lhe": "in.lhe", "partons": ["chi", "chibar"], "state": ENTANGLED.initial.state}


def pair(energy, first=CHI, second=-CHI, mother=1):
    return [
        (first, 1, mother, mother, energy, 0, 0, 0),
        (second, 1, mother, mother, -energy, 0, 0, 0),
    ]


def write(events):
    Path("in.lhe").write_text(lhe_text([BEAMS + rows for rows in events]))
    return qv.Card(model=ENTANGLED.model, initial=STATE)


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"backend": "classical"},
        {"fold": True},
        {"events": 500},
        {"backend": "classical", "schedule": "stepwise"},
    ],
)
def test_a_file_with_a_state_gives_the_table_of_the_built_in_pair(options):
    source = write([pair(5)] * 5000)
    run = qv.run(source, seed=1, workers=1, **options)
    assert p_value(counts(run), reference("entangled")) > ALPHA
    for prediction in (qv.predict(source), run.summary().prediction):
        assert largest_difference(prediction.probability, reference("entangled")) < 1e-4


def test_fermions_are_matched_by_kind_and_each_system_has_its_own_state():
    # The antifermion comes first, and two systems are interleaved.
    one = pair(5, -CHI, CHI)
    other = pair(5, CHI, -CHI, mother=2)
    source = write([[one[0], other[1], other[0], one[1]]] * 20_000)
    run = qv.run(source, backend="classical", seed=1, output="run")
    ends = reference("entangled").sum(axis=0)
    for fermions in ([3, 0], [2, 1]):
        assert p_value(counts(run, fermions=fermions).sum(axis=0), ends) > ALPHA
        found = qv.load("run").summary(fermions=fermions).prediction.probability.sum(axis=0)
        assert found == pytest.approx(ends, abs=1e-4)


@pytest.mark.slow
def test_the_prediction_is_the_weighted_mean_over_scales_and_systems_that_do_not_match():
    energies = [0.3, 3, 3.04, 17, 60]
    muons = [(13, 1, 1, 2, 0, 0, 0, 1)]
    source = write(
        [*(pair(e) for e in energies), pair(9, CHI + 1, CHI), pair(5, 4900022, 4900022), muons]
        * 3000
    )
    Path("in.lhe").write_text(Path("in.lhe").read_text().replace("3 1 1.0", "3 1 -0.5"))
    initials = [ENTANGLED.initial.model_copy(update={"q2": 4 * e**2}) for e in energies]
    initials.append({"partons": ["chi2", "chi1"], "q2": 4 * 81})
    tables = [qv.predict({"model": ENTANGLED.model, "initial": i}).probability for i in initials]
    mean = sum(aligned(table, np.zeros((40, 4)))[0] for table in tables) / 6.5
    prediction = qv.predict(source)
    assert largest_difference(prediction.probability, mean) < 2e-5
    assert prediction.splittings.sum() == pytest.approx(1)
    with pytest.warns(qv.QvpsWarning, match="3000 of the 18000 systems"):
        summary = qv.run(source, backend="classical", seed=1).summary()
    assert "With the file's flavours: 3000" in str(summary)
    figures = summary.to_dict()
    assert abs(figures["mean"] - prediction.mean) < 3.3 * figures["mean_error"]


def test_a_state_that_fits_no_system_is_one_error():
    with pytest.raises(qv.QvpsError, match="1 fermions and 1 antifermions, but no system"):
        qv.run(write([pair(5, CHI, CHI)]), output="run")
    assert not Path("run").exists()
