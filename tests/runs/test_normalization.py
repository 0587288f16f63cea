"""The weights of an export agree with the cross-section that it states, or there is a warning."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyhepmc
import pytest
from support.common import DATA, lhe_text, qvps, shipped_input

import qvps_qiskit as qv

pytestmark = pytest.mark.filterwarnings("ignore:.*showered again")
MODEL = {"alpha0": [2.0, 8.0], "massive": True, "fermion_mass": 0.3, "boson_mass": 0.4}
SUM = "<header>\n<MGRunCard>\n sum = event_norm\n</MGRunCard>\n</header>"


def write(name, weights, init="-4 1\n2 0.02", header=""):
    """Write a file with these weights, and a named weight that is three times as large."""
    energies = np.random.default_rng(list(name.encode())).uniform(20, 40, len(weights))
    events = [
        [(11, -1, 0, 0, 0, 0, e, 0), (-11, -1, 0, 0, 0, 0, -e, 0)]
        + [(sign * 4900101, 1, 1, 2, sign * e, 0, 0, 0) for sign in (1, -1)]
        for e in energies
    ]
    text = lhe_text(events, header).replace("3 1\n2.5 0.1", init)
    for weight in weights:
        text = text.replace("4 1 1.0 ", f"4 1 {weight:.12e} ", 1)
        text = text.replace(
            "9\n</event>", f'9\n<rwgt><wgt id="a">{3 * weight}</wgt></rwgt>\n</event>', 1
        )
    Path(f"{name}.lhe").write_text(text)
    return name


def shower(name, variations=None, **options):
    source = {"initial": {"lhe": f"{name}.lhe"}, "variations": variations or {}}
    return qv.run(source, backend="classical", seed=ord(name), output=name, **options)


def merge(*names, output="all"):
    for name in names:
        if not Path(name).exists():
            shower(name)
    return qv.merge(*names, output=output)


def merge_shipped(name):
    for seed, letter in enumerate("ab"):
        source = {"model": MODEL, "initial": {"lhe": DATA / "inputs" / f"{name}-{letter}.lhe"}}
        qv.run(source, backend="classical", seed=seed, output=letter)
    return qv.merge("a", "b", output="all")


def from_hepmc(run):
    """Return the weights as ``[event, weight]``, and the cross-section of each weight."""
    run.export("out.hepmc", overwrite=True, workers=1)
    with pyhepmc.open("out.hepmc") as stream:
        events = list(stream)
    weights = np.array([event.weights for event in events])
    return weights, np.array([events[0].cross_section.xsec(i) for i in range(weights.shape[1])])


def from_lhe(run):
    """Return the weights as ``[event, weight]``, and the numbers of ``<init>``."""
    run.export("out.lhe", overwrite=True, workers=1)
    root = ElementTree.parse("out.lhe").getroot()
    weights = [
        [event.text.split()[2], *(named.text for named in event.iter("wgt"))]
        for event in root.iter("event")
    ]
    return np.array(weights, float), np.array(root.find("init").text.split(), float)


def agreeing(run, combine, value=2):
    """Check both exports, whose weights must ``combine`` to their cross-sections."""
    weights, sections = from_hepmc(run)
    assert sections[0] == pytest.approx(value)
    assert combine(weights, axis=0) == pytest.approx(sections)
    same, init = from_lhe(run)
    # Uneven weights are written in pb, under IDWTUP = 4, if the input's told readers to drop them.
    is_in_pb = init[8] == 4 and run.info["lhe"]["header"]["beams"][8] == 3
    assert same == pytest.approx(weights * (value / weights[:, 0].mean() if is_in_pb else 1))
    assert init[10] == pytest.approx(value)
    return weights


def test_the_numbers_and_not_the_card_say_that_weights_are_the_whole_cross_section():
    assert agreeing(merge_shipped("merge-card-says-sum"), np.mean) == pytest.approx(2)


def test_weights_that_add_up_without_a_card_end_equal():
    assert agreeing(merge_shipped("merge-sum-without-card"), np.sum) == pytest.approx(2 / 6)


def test_files_with_placeholders_are_compared_by_their_weights():
    with pytest.warns(qv.QvpsWarning, match="from 0.02 to 2 pb.*averaged as one process"):
        merge_shipped("merge-placeholder-bins")


def test_files_that_state_different_cross_sections_draw_one_warning():
    with pytest.warns(qv.QvpsWarning, match="state cross-sections from 2 to 9 pb") as caught:
        merge(write("a", [2] * 3), write("b", [9] * 3, "-4 1\n9 0.02"))
    assert sum("cross-sections" in str(warning.message) for warning in caught) == 1


def test_one_event_of_a_sum_has_the_whole_cross_section():
    run = qv.run(shipped_input("part-of-sum"), backend="classical", seed=1, events=1)
    assert agreeing(run, np.sum) == pytest.approx(2)


@pytest.mark.parametrize("strategy", [3, -4])
@pytest.mark.slow
def test_a_part_of_a_sum_adds_up_without_a_card_and_after_an_extension(strategy):
    weights = [0.1, 0.3, 0.2, 0.6, 0.8]
    write("a", weights, f"{strategy} 1\n2 0.02")
    variations = {"up": {"scale": 1.05}}
    for events in (2, 4, None):
        run = shower("a", variations, events=events)
        found = agreeing(run, np.sum)
        assert found[:, 1] == pytest.approx(3 * found[:, 0])
        assert from_hepmc(run.reweighted("up"))[0].sum(axis=0) == pytest.approx([2, 6])
        varied, init = from_lhe(run.reweighted("up"))
        combine = np.mean if strategy == 3 else np.sum
        assert [*combine(varied, axis=0), init[10]] == pytest.approx([2, 6, 2])
    assert found[:, 0].tolist() == weights


def test_an_unfinished_sum_adds_up():
    write("a", [0.4] * 5)
    shower("a", events=2)
    shower("a")
    min(Path("a/events").iterdir()).unlink()
    with pytest.warns(qv.QvpsWarning, match="holds only 3"):
        run = qv.load("a")
    assert agreeing(run, np.sum)[:, 0] == pytest.approx(2 / 3)


def test_the_card_decides_for_a_piece_of_a_file_and_without_it_there_is_a_warning():
    assert agreeing(shower(write("a", [0.01] * 4, header=SUM)), np.sum)[:, 0] == pytest.approx(0.5)
    run = shower(write("b", [0.01] * 4))
    for read in (from_lhe, from_hepmc):
        with pytest.warns(qv.QvpsWarning, match=r"mean weight, 0\.01 pb.*XSECUP says 2 pb"):
            read(run)


def test_a_folder_without_the_files_total_is_judged_by_its_own_weights():
    info = shower(write("a", [0.5] * 4)).info | {"format_version": 2}
    del info["lhe"]["weight_total"]
    Path("a/run.json").write_text(json.dumps(info))
    assert agreeing(merge("a", write("b", [1] * 2)), np.sum)[:, 0] == pytest.approx(2 / 6)


def test_a_merge_of_merges_and_of_a_part_is_one_sample():
    shower(write("c", [0.25] * 8), events=3)
    merge(write("a", [1] * 2), write("b", [0.4] * 5), output="two")
    assert agreeing(merge("two", "c"), np.sum)[:, 0] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("strategy", "first", "second"),
    [(-4, [2] * 3, [0.5] * 4), (3, [1] * 3, [0.5] * 4), (3, [7] * 3, [0.1] * 4)],
)
def test_files_with_unlike_normalizations_get_weights_in_pb(strategy, first, second):
    init = f"{strategy} 1\n2 0.02"
    merged = merge(write("a", first, init), write("b", second, init))
    assert agreeing(merged, np.mean) == pytest.approx(np.tile([2, 6], (7, 1)))


def test_the_largest_weight_is_scaled_where_readers_divide_by_it():
    write("a", [0.5] * 4, "2 1\n2 0.02")
    weights, init = from_lhe(shower("a", events=2))
    assert weights[:, 0] / init[12] == pytest.approx(0.5)


def test_a_part_whose_weights_cancel_cannot_be_scaled_and_says_so():
    run = shower(write("a", [1.5, -1.5, 1.5, 0.5]), events=2)
    with pytest.warns(qv.QvpsWarning) as caught:
        _, sections = from_hepmc(run)
    assert sections == pytest.approx([2, np.nan], nan_ok=True)
    assert any("cannot be scaled" in str(warning.message) for warning in caught)


def test_a_named_weight_has_its_cross_section_though_the_nominal_ones_cancel():
    run = qv.run(shipped_input("zero-sum"), backend="classical", seed=1)
    assert from_hepmc(run)[1].tolist() == [0, 1]


@pytest.mark.slow
def test_weights_that_are_all_zero_draw_a_warning():
    shipped_input("all-zero")
    shutil.copy(DATA / "inputs" / "all-zero.toml", "card.toml")
    result = qvps("run", "card.toml", "--backend", "classical", "--seed", 1)
    assert result.exit_code == 0
    assert result.output.count("have the weight 0") == 1
