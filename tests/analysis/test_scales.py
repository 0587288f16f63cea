"""Logarithmic axes, and the arrows for points that a panel cuts off."""

import awkward as ak
import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from support.common import qvps

import qvps_qiskit as qv
from qvps_qiskit.analysis import canvas, scales

UP = r"$\uparrow$"
DOWN = r"$\downarrow$"


@pytest.fixture(scope="module")
def run():
    return qv.run(backend="classical", events=2000, seed=1)


def histogram(figure):
    (curve,) = (patch for patch in figure.axes[0].patches if isinstance(patch, StepPatch))
    return curve.get_data()


def arrows(axes, marker):
    return [x for line in axes.lines if line.get_marker() == marker for x in line.get_xdata()]


def ratio_panel(first, second, *, logarithmic=False):
    axes = Figure().subplots()
    runs = [[np.array([values, np.zeros(len(values))])] for values in (first, second)]
    canvas.ratios(axes, np.arange(len(first) + 1) - 0.5, runs, "a", logarithmic=logarithmic)
    return axes


@pytest.mark.parametrize(
    ("kind", "log", "scale"),
    [
        ("photons", None, "linear"),
        ("photons", True, "log"),
        ("z", None, "log"),
        ("z", False, "linear"),
    ],
)
def test_the_vertical_scale_is_the_kinds_own_unless_one_is_asked_for(run, kind, log, scale):
    assert qv.plot(run, kind=kind, log=log).axes[0].get_yscale() == scale


def test_a_logarithmic_flavour_plot_shows_the_whole_tail(run):
    top, middle, _ = qv.plot(run, log=True).axes
    assert top.get_yscale() == "linear"
    assert middle.get_yscale() == "log"
    assert middle.get_xlim()[1] == ak.max(run.events.n_splittings) + 0.5


def test_a_logarithmic_lund_plot_has_logarithmic_colours(run):
    assert isinstance(qv.plot(run, kind="lund", log=True).axes[0].collections[0].norm, LogNorm)


def test_the_error_bar_of_a_single_entry_does_not_stretch_the_axis(run):
    figure = qv.plot(run, kind="mass", bins=200)
    assert 1 / len(run) in histogram(figure).values
    assert 0.1 < figure.axes[0].get_ylim()[0] * len(run) < 1


def test_logarithmic_bins_have_equal_ratios_and_numpys_contents(run):
    figure = qv.plot(run, kind="energy", log_x=True, bins=10)
    values, edges, _ = histogram(figure)
    assert figure.axes[0].get_xscale() == "log"
    assert edges == pytest.approx(np.geomspace(edges[0], edges[-1], 11))
    particles = run.events.particles
    energies = ak.to_numpy(ak.flatten(particles.energy[particles.status == 1]))
    assert values == pytest.approx(np.histogram(energies, edges)[0] / len(run))
    assert values.sum() * len(run) > 0.999 * len(energies)
    assert figure.axes[0].lines[0].get_xdata() == pytest.approx(np.sqrt(edges[1:] * edges[:-1]))


def test_zeros_lie_outside_a_logarithmic_axis(run):
    figure = qv.plot(run, kind=lambda events: events.n_splittings, log_x=True)
    assert f"({100 * ak.mean(run.events.n_splittings == 0):.2g}% lie" in figure.axes[0].get_xlabel()
    with pytest.raises(qv.QvpsError, match="edges above 0"):
        qv.plot(run, kind="z", log_x=True, bins=[0, 0.5, 1])
    with pytest.raises(qv.QvpsError, match=r"^log_x: the plot 'flavor'"):
        qv.plot(run, log_x=True)


def test_ratios_beyond_the_panel_get_arrows():
    axes = ratio_panel([1, 1, 0, 1, 0, 1], [1.5, 4, 1, -1, 0, 0])
    assert np.round(arrows(axes, UP)).tolist() == [1, 2]
    assert np.round(arrows(axes, DOWN)).tolist() == [3]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [scales.CUT_OFF]
    assert ratio_panel([1, 1], [1.5, 0.5]).get_legend() is None


def test_ratios_get_a_logarithmic_axis_only_if_they_differ_widely():
    wide = ratio_panel([1, 1], [0.5, 400], logarithmic=True)
    assert wide.get_ylim()[1] > 400
    assert not arrows(wide, UP)
    assert ratio_panel([1, 1], [0.5, 2], logarithmic=True).get_yscale() == "linear"


def test_a_negative_bin_gets_an_arrow_on_a_logarithmic_axis():
    axes = Figure().subplots()
    curves = [np.array([1, 0.1, 0, -0.01])]
    scales.make_logarithmic(axes, curves)
    canvas.mark_cut_off(axes, np.arange(5) - 0.5, curves)
    assert arrows(axes, DOWN) == [3]


@pytest.mark.slow
def test_the_command_line_passes_the_scales_on(monkeypatch):
    qv.run(backend="classical", events=100, seed=1, output="run")
    saved = []
    monkeypatch.setattr(
        "qvps_qiskit.base.figures.save", lambda figure, *_, **__: saved.append(figure)
    )
    qvps("plot", "run", "--output", "a.png", "--kind", "photons", "--log")
    qvps("plot", "run", "--output", "a.png", "--kind", "energy", "--linear", "--log-x")
    panels = [figure.axes[0] for figure in saved]
    found = [(axes.get_xscale(), axes.get_yscale()) for axes in panels]
    assert found == [("linear", "log"), ("log", "linear")]
