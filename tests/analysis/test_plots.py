import awkward as ak
import numpy as np
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from support.common import qvps, shipped_input

import qvps_qiskit as qv

QUICK = {"backend": "classical", "seed": 1}


@pytest.fixture(scope="module")
def run():
    return qv.run(**QUICK)


def curves(axes):
    return {p.get_label(): p.get_data() for p in axes.patches if isinstance(p, StepPatch)}


def drawn(figure):
    (curve,) = curves(figure.axes[0]).values()
    return curve


def test_the_dip_fills_the_panel_beside_the_curve_without_interference(run):
    figure = qv.plot(run)
    top = figure.axes[0]
    assert top.get_xlim() == (-0.5, 6.5)
    assert top.get_ylim()[1] < 0.7
    conventional = qv.predict({"model": {"interference": False}})
    assert curves(top)["without interference"].values == pytest.approx(conventional.given[:7, 1])
    assert "are not shown" in figure.axes[-1].get_xlabel()
    figure.draw_without_rendering()
    for axes in figure.axes:
        assert axes.get_legend().get_window_extent().y0 >= axes.get_window_extent().y1


def test_a_prediction_is_drawn_alone_or_in_a_list(run):
    prediction = qv.predict()
    alone = curves(qv.plot(prediction).axes[0])
    assert alone["prediction"].values == pytest.approx(prediction.given[:7, 1])
    assert "without interference" in alone
    assert len(qv.plot([run, prediction], labels=["a", "b"]).axes) == 3
    assert not curves(qv.plot(run, predict=False).axes[0])
    assert len(qv.plot([run, run], kind="z").axes) == 2
    with pytest.raises(qv.QvpsError, match="prediction has no kinematics"):
        qv.plot(prediction, kind="z")


def lines(axes):
    return {patch.get_label(): patch for patch in axes.patches if isinstance(patch, StepPatch)}


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_runs_of_one_model_share_a_black_prediction_and_a_red_line_without_interference(run):
    control = qv.run({"model": {"interference": False}}, **QUICK)
    figure = qv.plot(control, run, run, run, labels=["control", "a", "b", "c"])
    top, middle, _ = figure.axes
    assert legend_of(top)[0] == f"control, {len(control)} events"
    assert legend_of(top)[4:] == ["prediction", "without interference"]
    assert len(lines(top)) == 2
    assert len(middle.patches) == 2
    assert same_color(lines(top)["prediction"].get_edgecolor(), "black")
    dashed = lines(top)["without interference"]
    assert same_color(dashed.get_edgecolor(), "tab:red")
    assert dashed.get_data().values == pytest.approx(control.summary().prediction.given[:7, 1])
    for points in top.containers:
        assert not same_color(points.lines[0].get_color(), "tab:red")


def test_the_lines_of_different_models_have_the_names_and_colours_of_their_runs(run):
    model = {"alpha0": [0.5, 1]}
    other = qv.run({"model": model}, **QUICK)
    top = qv.plot(run, other, other, labels=["a", "b", "c"]).axes[0]
    assert legend_of(top)[3:] == [
        "prediction: a",
        "prediction: b and 1 more",
        "without interference: a",
        "without interference: b and 1 more",
    ]
    color = top.containers[1].lines[0].get_color()
    for name, interference in (("prediction", True), ("without interference", False)):
        line = lines(top)[f"{name}: b and 1 more"]
        expected = qv.predict({"model": model | {"interference": interference}})
        assert line.get_data().values == pytest.approx(expected.given[:7, 1])
        assert same_color(line.get_edgecolor(), color)


def test_runs_without_interference_alone_have_their_prediction():
    control = qv.run({"model": {"interference": False}}, **QUICK)
    assert list(lines(qv.plot(control, control).axes[0])) == ["prediction"]


@pytest.mark.slow
def test_two_runs_with_signed_weights_have_one_legend_that_fits_and_whole_error_bars():
    options = {"backend": "fake:guadalupe", "fold": True, "mitigate": True, "events": 600}
    runs = [qv.run(seed=seed, **options) for seed in (1, 2)]
    figure = qv.plot(runs)
    figure.draw_without_rendering()
    top, middle, _ = figure.axes
    assert legend_of(top)[2:] == ["few effective events", "prediction", "without interference"]
    assert middle.get_legend() is None
    assert top.get_legend().get_window_extent().x1 <= figure.bbox.x1
    assert top.get_ylim()[0] < top.dataLim.y0


@pytest.mark.slow
def test_no_two_flavours_share_a_colour_and_a_folder_is_not_called_the_paper():
    run = qv.run({"model": {"g": 0.3 + np.eye(16)}}, events=200, output="runs/paper", **QUICK)
    top, middle, _ = qv.plot(run).axes
    assert len({p.get_facecolor() for p in middle.patches if p.get_fill()}) == 16
    assert "runs/paper, 200 events" in top.get_legend_handles_labels()[1]


@pytest.mark.parametrize("kind", ["energy", "pt"])
def test_bins_and_densities_are_those_of_numpy(run, kind):
    final = run.events.particles[run.events.particles.status == 1]
    edges = np.array([0, 0.1, 0.5, 2, 8])
    counts = np.histogram(ak.to_numpy(ak.flatten(getattr(final, kind))), edges)[0] / len(run)
    assert drawn(qv.plot(run, kind=kind, bins=edges)).values == pytest.approx(counts)
    density = qv.plot(run, kind=kind, bins=edges, density=True)
    assert drawn(density).values == pytest.approx(counts / np.diff(edges))
    assert len(drawn(qv.plot(run, kind=kind, bins=7)).values) == 7


def test_a_function_is_an_observable_and_is_drawn_in_the_users_axes(run):
    figure = Figure()
    assert qv.plot(run, kind=lambda events: events.n_splittings, ax=figure.subplots()) is figure
    values = drawn(figure).values
    assert values == pytest.approx(run.summary().splittings[: len(values)])
    jagged = qv.plot(run, kind=lambda events: events.particles.split_z, bins=[0, 0.5, 1])
    assert drawn(jagged).values.sum() == pytest.approx(run.summary().mean)
    with pytest.raises(qv.QvpsError, match="a list of numbers, for each event"):
        qv.plot(run, kind=lambda events: [1, 2])


@pytest.mark.parametrize("bins", [0, 2.5, [1, 1], "x", 10**6])
def test_bad_bins_are_named(run, bins):
    with pytest.raises(qv.QvpsError, match=r"^bins"):
        qv.plot(run, kind="z", bins=bins)


def test_the_band_is_the_envelope_of_the_variations():
    run = qv.run({"variations": {"up": {"scale": 2}, "down": {"scale": 0.5}}}, **QUICK)
    options = {"kind": "z", "bins": [0, 0.5, 1]}
    each = [drawn(qv.plot(run.reweighted(name), **options)).values for name in ("up", "down")]
    top = qv.plot(run, **options).axes[0]
    (band,) = (c for c in top.collections if c.get_label() == "variations")
    assert np.unique(band.get_paths()[0].vertices[:, 1]) == pytest.approx(np.sort(np.ravel(each)))
    assert "variations" in qv.plot(run).axes[0].get_legend_handles_labels()[1]


def test_a_tree_begins_with_the_initial_flavours():
    initial = {"partons": ["chi2bar", "A", "chi"], "state": [1, 1]}
    for source, expected in (
        ({"initial": initial}, [r"$\bar\chi_{2}$", "A", r"$\chi$"]),
        (shipped_input("weight-meanings"), [r"$\chi_{1}$", r"$\bar\chi_{1}$"]),
    ):
        (axes,) = qv.run(source, events=1, **QUICK).event(0).plot().axes
        labels = sorted(axes.texts, key=lambda text: -text.get_position()[1])
        assert [t.get_text() for t in labels if t.get_position()[0] < 0] == expected


def test_two_fermions_of_many_are_shown_together_in_a_short_table():
    initial = {"partons": ["chi"] * 8 + ["chi1"] * 32, "state": [1, *[0] * 254, 1]}
    initial |= {"q2": 100, "energy": 100}
    run = qv.run({"initial": initial}, events=60, output="run", **QUICK)
    text = qvps("summary", "run", "--fermion", 0, "--fermion", 7).stdout
    ends = run.events.final_flavors
    assert f"all alike  {ak.mean(ends[:, 0] == ends[:, 7]):.4f}" in text
    assert len(text.splitlines()) < 50
    assert "too few events for a chi2 test" in text
    assert run.summary(fermions=[0, 7]).to_dict()["p_value"] is None
    assert len(str(qv.predict({"initial": initial})).splitlines()) < 40
