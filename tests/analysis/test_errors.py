"""Error bars, and the plots that show them."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, DATA, counts, qvps, reference

import qvps_qiskit as qv
from qvps_qiskit.analysis.flavor_table import measure
from qvps_qiskit.analysis.observables import Entries
from qvps_qiskit.analysis.plots import KINDS


@pytest.mark.long
def test_errors_over_plans_cover_where_binomial_ones_do_not():
    """Null hypothesis: of 300 samples of 60 plans, 68% have P(n = 1) within one error."""
    run = qv.run(backend="classical", events=900_000, shots_per_plan=50, seed=1, workers=1)
    truth = reference("paper")[1].sum()
    pulls = []
    naive = []
    for part in run._stored.parts():
        for start in range(0, len(part), 3000):
            sample = part.slice(start, 3000)
            value, error = measure(lambda _, s=sample: iter([s]), 2, [0]).splittings[:, 1]
            pulls.append((value - truth) / error)
            naive.append((value - truth) / np.sqrt(truth * (1 - truth) / len(sample)))
    covered = [int((np.abs(each) < 1).sum()) for each in (pulls, naive)]
    assert stats.binomtest(covered[0], len(pulls), 0.683).pvalue > ALPHA
    assert stats.binomtest(covered[1], len(pulls), 0.683).pvalue < ALPHA
    assert run.summary().to_dict()["chi2"] is None


def test_shots_of_a_plan_on_aer_share_candidates_and_carry_its_id():
    events = qv.run(events=230, shots_per_plan=100, seed=1).events
    assert events.plan.tolist() == [0] * 100 + [1] * 100 + [2] * 30
    for plan in range(3):
        scales = events[(events.plan == plan) & (events.n_splittings > 0)].particles.q2[:, 0]
        assert 1 <= len(set(scales.tolist())) <= 2


def test_single_shots_have_binomial_errors():
    run = qv.run(backend="classical", events=60_000, seed=1)
    summary = run.summary()
    fraction = counts(run) / 60_000
    assert summary.probability == pytest.approx(fraction)
    binomial = np.where(fraction, np.sqrt(fraction * (1 - fraction) / 59_999), 1 / 60_001)
    assert summary.error == pytest.approx(binomial)


def test_weights_enter_values_and_errors():
    head, body = (DATA / "lhe" / "dark-clean.lhe").read_text().split("</init>")
    body, tail = body.split("</LesH")
    Path("in.lhe").write_text(f"{head}</init>{body * 200}</LesH{tail}")
    run = qv.run({"initial": {"lhe": "in.lhe"}}, backend="classical", seed=1)
    events = run.events
    figures = run.summary().to_dict()
    weight = events.weight.to_numpy()
    particles = events.particles

    def mean_and_error(values):
        mean = np.average(values, weights=weight)
        spread = np.linalg.norm(weight * (values - mean)) * np.sqrt(400 / 399)
        return pytest.approx([mean, spread / weight.sum()])

    assert [figures["mean"], figures["mean_error"]] == mean_and_error(
        events.n_splittings.to_numpy()
    )
    sample = run._plotted().sample
    soft = sample.histogram(Entries.z, [np.array([0, 0.9, 1])])[0][:, 1]
    assert soft == mean_and_error(ak.sum(particles.split_z > 0.9, axis=1).to_numpy())
    heavy = sample.histogram(Entries.mass, [np.array([0, 5, 200])])[0][:, 1]
    assert heavy == mean_and_error(ak.sum(particles[:, 3:5].mass > 5, axis=1).to_numpy())
    few = sample.histogram(Entries.photons, [np.array([0, 3.5, 99])])[0][:, 0]
    photons = ak.sum((particles.pdg_id == 4900022) & (particles.status == 1), axis=1)
    assert few == mean_and_error((photons < 4).to_numpy())


def test_the_flavour_figure_shows_the_measured_and_predicted_numbers():
    run = qv.run(backend="classical", events=5000, seed=1)
    top, _, pulls = qv.plot(run).axes
    table = counts(run)
    assert top.containers[0].lines[0].get_ydata()[:4] == pytest.approx(
        (table[:, 1] / table.sum(axis=1))[:4]
    )
    lines = {patch.get_label(): patch.get_data().values for patch in top.patches}
    assert lines["prediction"][1] == pytest.approx(0.006256, abs=1e-5)
    assert lines["paper's formula"][1] == pytest.approx(0.004566, abs=1e-5)
    assert pulls.get_ylabel() == "pull"


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """An ordinary run, and one without splittings."""
    parent = tmp_path_factory.mktemp("runs")
    qv.run(backend="classical", events=300, seed=1, output=parent / "a")
    silent = {"model": {"g": [[0]]}, "initial": {"partons": ["A"]}}
    qv.run(silent, backend="classical", events=3, output=parent / "b")
    return parent / "a", parent / "b"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Nothing can split")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_overlays_runs_even_one_without_splittings_and_labels_stay_text(kind, folders):
    options = ("--kind", kind, "--output", "x.svg")
    labels = ("--label", r"_$\oops{$ <b>", "--label", "b")
    assert qvps("plot", *folders, *labels, *options).exit_code == 0
    assert "<b>" not in Path("x.svg").read_text()
    assert qvps("plot", folders[1], *options).exit_code == 2
    assert qvps("plot", folders[1], *options, "--overwrite").exit_code == 0


def test_an_events_tree_names_each_final_particle_and_splitting():
    run = qv.run({"model": {"alpha0": [2, 8]}}, backend="classical", events=50, seed=1)
    number = int(ak.argmax(run.events.n_splittings))
    splittings = run.events.n_splittings[number]
    texts = [text.get_text() for text in run.event(number).plot().axes[0].texts]
    assert sum("$z$" in text for text in texts) == splittings
    assert sum(text.endswith(" GeV") for text in texts) == splittings + 1
