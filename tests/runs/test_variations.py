import json
import re
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import awkward as ak
import numpy as np
import pyarrow.parquet as pq
import pyhepmc
import pytest
from scipy import stats
from support.common import ALPHA, aligned, card, pythia_events, qvps, reference, shipped_input

import qvps_qiskit as qv

QUICK = {"backend": "classical", "seed": 1}
UP = {"variations": {"up": {"scale": 2}}}
AWKWARD = ["</event> <b>&\"x'", "a.b c\nd", "$\\alpha$ × 2", "Default", "1"]


def sections(name):
    return tomllib.loads(card(name).read_text())


def cells(run, weights):
    """Sums of weights and of their squares in cells of splittings, up to 5, and final flavours."""
    ends = ak.to_numpy(run.events.final_flavors) - 1
    width = 2 ** ends.shape[1]
    index = np.minimum(ak.to_numpy(run.events.n_splittings), 5) * width
    index += ends @ 2 ** np.arange(ends.shape[1])[::-1]
    return [np.bincount(index, weights**power, 6 * width) / len(run) ** power for power in (1, 2)]


def p_of(means, squares, expected, events, more=0):
    covariance = np.diag(squares) - np.outer(means, means) / events + more
    gap = means - expected
    return stats.chi2.sf(gap @ np.linalg.solve(covariance, gap), len(gap))


TURNING = sections("running-basis")["model"]
TARGETS = {
    "scale-half": {},
    "running-basis": {"model": {"g": [[2.6, "1.5+0.8j"], ["1.5-0.8j", -1.3]], "power": 0.2}},
    "entangled": sections("entangled") | {"model": {"g": [[1.9, "0.2+1j"], ["0.2-1j", 1.7]]}},
    "massive": sections("massive") | {"model": sections("massive")["model"] | {"alpha0": [1.5, 4]}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
def test_a_reweighted_sample_gives_another_cards_table(name):
    run = qv.run(TARGETS[name], events=300_000, **QUICK)
    other = run.reweighted(qv.Card.load(card(name)).model)
    weights = ak.to_numpy(other.events.weight)
    table = reference(name)
    assert abs(weights.mean() - 1) < 3.3 * weights.std() / np.sqrt(len(run))
    expected = np.vstack([table[:5], table[5:].sum(axis=0)]).ravel()
    assert p_of(*cells(run, weights), expected, len(run)) > ALPHA
    summary = other.summary()
    assert summary.effective_events == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert np.abs(np.subtract(*aligned(summary.prediction.probability, table))).max() < 1e-4
    assert summary.to_dict()["p_value"] > ALPHA


@pytest.mark.long
def test_the_p_values_of_reweighted_summaries_are_uniform_despite_the_long_tail():
    runs = (qv.run(backend="classical", events=50_000, seed=seed) for seed in range(40))
    summaries = [run.reweighted({"scale": 0.5}).summary() for run in runs]
    assert stats.kstest([s.to_dict()["p_value"] for s in summaries], "uniform").pvalue > ALPHA
    assert "Some flavours at n = 1" in str(summaries[0])


@pytest.mark.long
def test_events_that_were_showered_again_take_the_weights_of_all_their_attempts():
    source = {
        "model": {"boson_mass": 4, "massive": False},
        "initial": {"partons": ["chi1", "chi1bar"]},
    }
    other = {"alpha0": [0.6, 2.4]}
    with pytest.warns(qv.QvpsWarning, match="showered again"):
        run = qv.run(source | {"variations": {"up": other}}, events=300_000, **QUICK)
    with pytest.warns(qv.QvpsWarning, match="showered again"):
        direct = qv.run(
            qv.Card(**source).replace(model=other), events=300_000, **QUICK | {"seed": 2}
        )
    assert run.info["tally"]["repeated"] > 0.1 * len(run)
    expected, squares = cells(direct, np.ones(len(direct)))
    noise = np.diag(squares) - np.outer(expected, expected) / len(direct) + 1e-14 * np.eye(24)
    weights = ak.to_numpy(run.reweighted("up").events.weight)
    assert p_of(*cells(run, weights), expected, len(run), noise) > ALPHA
    with pytest.warns(qv.QvpsWarning, match="earlier attempts are not kept"):
        afterwards = ak.to_numpy(run.reweighted(other).events.weight)
    assert p_of(*cells(run, afterwards), expected, len(run), noise) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"backend": "classical"},
        {"fold": True},
        {"backend": "classical", "events": 60_000, "workers": 2},
    ],
)
def test_variations_change_no_event_and_equal_the_ratio_of_likelihoods(options):
    options = {"events": 300, "seed": 1} | options
    plain = qv.run(**options)
    qv.run(UP, output="run", **options)
    varied = qv.load("run")
    assert ak.array_equal(varied.events[plain.events.fields], plain.events, equal_nan=True)
    ratio = np.exp(plain.log_likelihood({"scale": 2}) - plain.log_likelihood())
    assert ak.to_numpy(varied.events.variations.up) == pytest.approx(ratio)
    assert varied.reweighted("up").log_likelihood() == pytest.approx(varied.log_likelihood("up"))


@pytest.mark.slow
def test_a_function_is_varied_without_changing_its_events():
    def g(mu2):
        return np.array([[2, 1], [1, 1]]) / np.sqrt(np.log(mu2 / 0.01))

    options = {"events": 500} | QUICK
    source = {
        "model": {"g": g},
        "variations": {"up": {"scale": 2}, "g": {"g": lambda m: 1.1 * g(m)}},
    }
    qv.run(source, output="run", **options)
    run = qv.load("run")
    matrix = qv.Model(g=[[2, 1], [1, 1]], scale=2)
    assert ak.array_equal(
        run.events.particles,
        qv.run({"model": {"g": g}}, **options).events.particles,
        equal_nan=True,
    )
    assert run.log_likelihood("up") == pytest.approx(run.log_likelihood(matrix), abs=1e-4)
    assert run.log_likelihood({"g": g, "scale": 2}) == pytest.approx(run.log_likelihood("up"))
    with pytest.raises(qv.QvpsError, match="Give g again"):
        run.reweighted({"scale": 3})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lambda_d": 0.2}, "lambda_d: a variation cannot change Λ. Other events would become"),
        ({"fermion_mass": [0, 0.1]}, "fermion_mass: a variation cannot change a mass"),
        ({"boson_mass": 0.1}, "boson_mass: a variation cannot change a mass"),
        ({"massive": True}, "massive: a variation cannot change whether masses"),
        ({"alpha0": [1, 2, 3]}, "alpha0: a variation cannot change the number of flavours"),
        ({"g": [[1]]}, "g: a variation cannot change the number of flavours"),
        ({"scael": 2}, "scael: unknown key. Did you mean scale"),
        ({"scale": -1}, "scale: must be"),
    ],
)
def test_what_no_weight_can_do_is_refused(keys, message):
    with pytest.raises(qv.QvpsError, match=f"variations.x.{message}"):
        qv.run({"variations": {"x": keys}}, output="run", **QUICK)
    assert not Path("run").exists()
    with pytest.raises(qv.QvpsError, match=f"model.{message}"):
        qv.run(events=5, **QUICK).reweighted(keys)


@pytest.mark.parametrize("variations", [3, {"up": 2}, {"": {}}, {"a\0": {}}, {"x" * 201: {}}])
def test_a_malformed_section_is_named(variations):
    with pytest.raises(qv.QvpsError, match=r"^variations"):
        qv.Card(variations=variations)


def test_weights_that_cannot_be_trusted_say_so():
    with pytest.warns(qv.QvpsWarning, match=r"'far' leave \d+ effective events of 5000"):
        qv.run(
            {"variations": {"far": {"alpha0": [0.01, 0.01]}}, "model": {"alpha0": [4, 4]}},
            events=5000,
            **QUICK,
        )
    diagonal = qv.run({"model": {"g": [[2, 0], [0, 1]]}}, events=5000, **QUICK)
    with pytest.warns(qv.QvpsWarning, match="and not 1, so the result is biased"):
        diagonal.reweighted({"g": [[2, 1], [1, 1]]})


def exports(run):
    run.export("out.lhe", overwrite=True)
    run.export("out.hepmc", overwrite=True)
    with pyhepmc.open("out.hepmc") as stream:
        return ElementTree.parse("out.lhe").getroot(), list(stream)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A weight is already called '1'", "ignore:.*showered again")
@pytest.mark.parametrize("name", [None, "weight-meanings", "displaced"])
def test_they_leave_as_named_weights_beside_the_inputs_and_their_names_stay_text(name):
    variations = {key: {"scale": 1.1 + 0.1 * i} for i, key in enumerate(AWKWARD)}
    source = (shipped_input(name) if name else {}) | {"variations": variations}
    qv.run(source, events=4, output="run", **QUICK)
    run = qv.load("run")
    own = 3 * (name == "weight-meanings")
    assert [f.name for f in pq.read_table("run/events")["variations"].type] == AWKWARD
    expected = np.array([run.events.variations[key] * run.events.weight for key in AWKWARD]).T
    root, events = exports(run)
    ids = [weight.get("id") for weight in root.findall("header/initrwgt/weightgroup/weight")]
    assert ids[own:] == [AWKWARD[0], "a.b c\\nd", *AWKWARD[2:4], "1" + "_" * bool(own)]
    for element, event, values in zip(root.findall("event"), events, expected, strict=True):
        (block,) = element.findall("rwgt")
        assert [weight.get("id") for weight in block] == ids
        assert [float(weight.text) for weight in block][own:] == pytest.approx(values)
        assert list(event.weights)[1 + own :] == pytest.approx(values)
    assert len(set(events[0].run_info.weight_names)) == 1 + own + len(AWKWARD)
    assert "<b>&" not in run.summary()._repr_html_()
    qv.plot(run.reweighted(AWKWARD[2]), output="plot.svg")


@pytest.mark.slow
def test_pythia_takes_the_weights_of_a_reweighted_file():
    source = shipped_input("weight-meanings", "-4 1\n2.5e-02", "3 1\n7.0") | UP
    run = qv.run(source, **QUICK)
    factor = ak.to_numpy(run.events.variations.up)
    root, events = exports(run.reweighted("up"))
    assert np.array([e.weights for e in events]) == pytest.approx(
        np.outer(factor, [0.025, 0.029, 0.021, 0.026])
    )
    in_pb = 7 * factor / factor.mean()
    named = [float(event.find("rwgt/wgt").text) for event in root.findall("event")]
    assert named == pytest.approx(in_pb * 0.029 / 0.025)
    settings = ("PartonLevel:all = off", "HadronLevel:all = off")
    seen = [pythia.infoPython().weight() for pythia in pythia_events("out.lhe", *settings)]
    assert seen == pytest.approx(in_pb)


@pytest.mark.slow
def test_the_commands_take_a_variation():
    Path("card.toml").write_text("[variations.Up]\nscale = 2\n")
    done = qvps("run", "card.toml", "--backend", "classical", "--seed", 1, "--output", "run")
    assert re.search(r"Variation 'Up': \d+ effective events", done.stdout)
    figures = json.loads(qvps("summary", "run", "--variation", "Up", "--json").stdout)
    assert figures["prediction"][0] == pytest.approx(
        qv.predict({"model": {"scale": 2}}).probability[0]
    )
    assert 8000 < figures["effective_events"] < 10_000
    assert qvps("export", "run", "out.lhe", "--variation", "Up").exit_code == 0
    assert (
        qvps("plot", "run", "--output", "a.png", "--variation", card("scale-half")).exit_code == 0
    )
    wrong = qvps("summary", "run", "--variation", "down")
    assert wrong.exit_code == 2
    assert "no variation 'down'. Choose from: Up" in wrong.stderr


def test_another_cards_initial_state_is_not_taken_over_in_silence():
    run = qv.run({"initial": {"q2": 50}}, backend="classical", events=500, seed=1)
    same = run.reweighted(qv.Card(model={"scale": 2}, initial={"q2": 50, "partons": ["chi1"]}))
    other = qv.Card(model={"scale": 2}, initial={"q2": 60, "partons": ["chi2"]})
    with pytest.warns(qv.QvpsWarning, match=r"own initial.partons, initial.q2, but only its"):
        assert run.reweighted(other).events.weight.tolist() == same.events.weight.tolist()
