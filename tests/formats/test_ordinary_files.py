"""An ordinary file is not refused, and what the run does to it is said once."""

import re
import tomllib
from pathlib import Path

import awkward as ak
import numpy as np
import pylhe
import pytest
from support.common import final_total, lhe_text, messages_of, qvps, shipped_input

import qvps_qiskit as qv


def shower(source, *messages, **options):
    with pytest.warns(qv.QvpsWarning) as caught:
        run = qv.run(source, **{"backend": "classical", "seed": 1} | options)
    for text, message in zip(messages_of(caught), messages, strict=True):
        assert re.search(message, text)
    return run


def test_weights_that_only_some_events_have_are_nan_in_the_others():
    run = shower(shipped_input("weight-extra-first"), "'weight_1' in 3, 'weight_2' in 3")
    expected = [[0.029, 1, 0.4]] + [[0.029, np.nan, np.nan]] * 3
    assert run.events.weights.to_numpy() == pytest.approx(np.array(expected), nan_ok=True)
    run = shower(shipped_input("weight-missing"), "'3' in 1")
    assert np.argwhere(np.isnan(run.events.weights.to_numpy())).tolist() == [[2, 2]]


@pytest.mark.parametrize("word", ["NaN", "-nan", "Infinity", "**********", ""])
def test_a_weight_that_the_generator_failed_at_is_nan(word):
    run = shower(shipped_input("weight-meanings", "2.1E-02", word), "'2' in 4")
    assert np.isnan(run.events.weights.to_numpy()).tolist() == [[False, True, False]] * 4


def test_a_nominal_weight_of_nan_is_kept_and_spoils_no_table():
    source = shipped_input("sherpa-xsec-one", "'3'>\n 5 1 40.0", "'3'>\n 5 1 nan")
    run = shower(source, "1 of the 4 events.*no number for their weight")
    assert np.isnan(run.events.weight.to_numpy()).tolist() == [False, True, False, False]
    counted = run.events[[0, 2, 3]]
    weights = counted.weight.to_numpy()
    cells = (counted.n_splittings.to_numpy(), counted.final_flavors[:, 0].to_numpy() - 1)
    summary = run.summary(fermions=[0])
    expected = np.zeros((ak.max(run.events.n_splittings) + 1, 2))
    np.add.at(expected, cells, weights / weights.sum())
    assert summary.probability == pytest.approx(expected)
    assert summary.mean == pytest.approx(np.average(cells[0], weights=weights))
    assert summary.effective_events == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


def test_a_weight_that_first_appears_in_a_late_block_gets_its_column():
    source = shipped_input("weight-meanings")
    head, body = Path("in.lhe").read_text().removesuffix("</LesHouchesEvents>\n").split("</init>\n")
    late = body.replace("<rwgt>\n", "<rwgt>\n<wgt id='late'> 7 </wgt>\n")
    Path("in.lhe").write_text(f"{head}</init>\n{body * 700}{late}</LesHouchesEvents>")
    run = shower(source, "'late' in 2800")
    assert run.info["lhe"]["header"]["weight_names"] == ["1", "2", "3", "late"]
    assert run.events.weights[-1].tolist() == [0.029, 0.021, 0.026, 7]


def test_an_event_that_no_shower_fits_passes_as_it_came():
    """Near the threshold that is a matter of chance, so each event is tried a dozen times."""
    source = shipped_input("heavy-dm-threshold")
    source["model"] = source["model"] | {"massive": False}
    head, body = Path("in.lhe").read_text().removesuffix("</LesHouchesEvents>\n").split("</init>\n")
    Path("in.lhe").write_text(f"{head}</init>\n{body * 12}</LesHouchesEvents>\n")
    with pytest.warns(qv.QvpsWarning) as caught:
        run = qv.run(source, backend="classical", seed=1)
    events = run.events
    count = run.info["tally"]["unshowered"]
    assert 0 < count < 96
    assert events.event.tolist() == list(range(96))
    assert ak.sum(~events.showered) == count
    assert ak.all(events.n_splittings[~events.showered] == 0)
    assert sum(f"{count} of 96 events pass unshowered" in text for text in messages_of(caught)) == 1

    run.export("out.lhe")
    files = (pylhe.LHEFile.fromfile(name).events for name in ("in.lhe", "out.lhe"))
    for event, given, written in zip(events, *files, strict=True):
        assert (given.particles == written.particles) or event.showered
        assert len(written.particles) == len(given.particles) + event.n_splittings
    texts = Path("out.lhe").read_text().split("</event>")[:-1]
    assert [text.count("<unshowered/>") for text in texts] == (~events.showered).tolist()


def test_events_without_room_or_recoil_pass_unshowered_among_others():
    def event(*momenta):
        partons = [(4900101, 1, 1, 2, px, 0, 0, 5) for px in momenta]
        return [(11, -1, 0, 0, 0, 0, 9, 0), (-11, -1, 0, 0, 0, 0, -9, 0), *partons]

    Path("in.lhe").write_text(lhe_text([event(0, 0), event(300, -300), event(0)]))
    source = {"model": {"fermion_mass": 5}, "initial": {"lhe": "in.lhe", "q2": 100}}
    run = shower(source, "2 of 3 events pass unshowered.*the dark masses", backend="aer")
    assert run.events.showered.tolist() == [False, True, False]
    assert run.events.final_flavors[::2].tolist() == [[1, 1], [1]]
    assert final_total(run.events)[0] == pytest.approx([10, 2 * np.hypot(300, 5), 5])
    assert "passed unshowered: 2" in str(run.summary())
    assert len(run.event(1).plans()) >= 2
    with pytest.raises(qv.QvpsError, match="passed unshowered"):
        run.event(2).circuit()


def test_changed_masses_and_scales_that_are_too_low_are_named_with_their_keys():
    shower(shipped_input("mass-quiet"), r"8 dark partons.*from 10 to 0 GeV \(model\.fermion_mass")
    shower(
        shipped_input("below-lambda"), r"in 4 of the 4 events.*0\.288 GeV.*model\.lambda_d = 0\.2"
    )


def test_repeated_showers_are_named_once_they_pass_one_percent():
    initial = {"partons": ["chi1", "chi1bar"], "q2": 250_000}
    source = {"model": {"boson_mass": 50, "massive": False}, "initial": initial}
    shower(source, r"\d+ of 2000 events were showered again.*the dark masses", events=2000)


@pytest.mark.parametrize("particles", [{"fermion_ids": [52]}, {}, {"fermion_ids": [52, 53, 54]}])
def test_the_advice_on_ids_gives_a_card_that_works(particles):
    source = shipped_input("one-id", particles=particles)
    with pytest.raises(qv.QvpsError) as error:
        qv.run(source)
    advice = re.findall(r"(?:fermion_ids|g) = \[.*?\](?=, or|\.$)", str(error.value))
    assert len(advice) == 1 + bool(particles)
    for line, section in zip(advice, ("particles", "model"), strict=False):
        mended = source | {section: source[section] | tomllib.loads(line)}
        assert len(qv.run(mended, backend="classical", seed=1)) == 4


def test_the_command_line_says_each_thing_once():
    shipped_input("mass-quiet")
    Path("card.toml").write_text('[initial]\nlhe = "in.lhe"\n')
    result = qvps("run", "card.toml", "--backend", "classical")
    assert result.exit_code == 0
    assert result.output.count("warning:") == 1


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a disk that is always full")
def test_a_full_temporary_folder_is_one_message(monkeypatch):
    source = shipped_input("displaced")
    monkeypatch.setattr("tempfile.TemporaryFile", lambda: Path("/dev/full").open("w+b"))  # noqa: SIM115
    with pytest.raises(qv.RunStoppedError, match=r"No space left.*Set TMPDIR"):
        qv.run(source, backend="classical", output="run")
    assert not Path("run").exists()
