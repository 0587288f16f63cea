"""A decay to two dark gluons, which are a closed string."""

from collections import Counter
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from support.common import ALPHA, final_total, lhe_text, p_value

import qvps_qiskit as qv

GLUON = 4900021
MODEL = {"colors": 3, "lambda_c": 1.0, "kt_min": 2.0, "g": [[3, 1], [1, 2]], "lambda_d": 0.5}
DECAY = [
    (11, -1, 0, 0, 0, 0, 62.5, 0),
    (-11, -1, 0, 0, 0, 0, -62.5, 0),
    (25, 2, 1, 2, 0, 0, 0, 125),
    (GLUON, 1, 3, 3, 62.5, 0, 0, 0),
    (GLUON, 1, 3, 3, -62.5, 0, 0, 0),
]


def showered(events, model=MODEL, **options):
    Path("in.lhe").write_text(lhe_text([DECAY] * events))
    card = {"model": model, "initial": {"lhe": "in.lhe"}, "variations": {"up": {"scale": 1.5}}}
    return qv.run(card, seed=1, **{"backend": "classical"} | options)


def test_the_splittings_follow_the_prediction():
    run = showered(5000)
    prediction = qv.predict({"model": MODEL, "initial": {"lhe": "in.lhe"}})
    gluons = np.bincount(run.events.n_color_splittings.to_numpy())
    assert p_value(gluons, prediction.color_splittings) > ALPHA
    assert p_value(np.bincount(run.events.n_splittings.to_numpy()), prediction.splittings) > ALPHA
    assert "colour splittings" in str(run.summary())
    factors = run.events.variations.up.to_numpy()
    assert abs(factors.mean() - 1) < 3.3 * factors.std() / len(run) ** 0.5


@pytest.mark.parametrize(
    "options", [{}, {"backend": "aer"}, {"backend": "aer", "fold": True}], ids=str
)
def test_every_colour_line_has_two_ends_and_the_momentum_is_kept(options):
    events = showered(40, **options).events
    assert ak.all(events.particles.pdg_id[:, 3:5] == GLUON)
    assert final_total(events)[0] == pytest.approx(125)
    final = events.particles[events.particles.status == 1]
    for colors, anticolors in zip(final.dark_color, final.dark_anticolor, strict=True):
        tags = Counter(colors[colors > 0].tolist())
        assert tags == Counter(anticolors[anticolors > 0].tolist())
        assert set(tags.values()) == {1}


def test_the_loop_becomes_hadrons():
    pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
    run = showered(20, {"colors": 3, "flavors": 2, "lambda_c": 2.0})
    with pytest.warns(qv.QvpsWarning, match="No dark mesons are given"):
        assert run.export("out.hepmc", pythia=True, workers=1) == 20
    lines = [line.split() for line in Path("out.hepmc").read_text().splitlines()]
    final = {abs(int(words[3])) for words in lines if words[:1] == ["P"] and words[-1] == "1"}
    assert not final & {GLUON, 4900101, 4900102}
