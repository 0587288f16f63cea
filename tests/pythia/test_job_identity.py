"""When two runs of Pythia jobs are the same run, or samples of one thing."""

from pathlib import Path

import pytest
from support.jobs import job, shower

import qvps_qiskit as qv

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.usefixtures("in_this_process")

ZPRIME = "include = zprime.cmnd\n"
FROM_FILE = "include = u1.inc\nBeams:frameType = 4\n"


def test_a_run_keeps_its_size_until_the_card_or_the_command_asks_for_another():
    shower(job(ZPRIME), events=20, output="run")
    assert len(shower(job(ZPRIME), output="run")) == 20
    assert len(shower(job(ZPRIME + "Main:numberOfEvents = 40"), output="run")) == 40
    assert len(shower("job.cmnd", events=50, output="run")) == 50
    assert len(shower("job.cmnd", output="run")) == 50
    with pytest.raises(qv.QvpsError, match="different number of events"):
        shower(job(ZPRIME + "Main:numberOfEvents = 30"), output="run")


def test_a_changed_seed_is_another_run():
    shower(job(ZPRIME + "Random:seed = 3"), events=20, output="run")
    with pytest.raises(qv.QvpsError, match="different seed"):
        shower(job(ZPRIME + "Random:seed = 4"), output="run")
    shower("job.cmnd", events=20, seed=9, output="other")
    assert shower("job.cmnd", output="other").info["seed"] == 9


@pytest.mark.slow
def test_a_part_of_a_long_file_of_hard_events_gives_no_warning():
    assert len(shower(job(ZPRIME), events=9100, seed=1)) == 9100


def test_runs_merge_by_the_content_of_their_spectra_and_not_by_the_name():
    for seed, (name, width) in enumerate([("a", 20), ("b", 20), ("a", 30)], start=1):
        Path(f"{name}.slha").write_text(f"# {seed}\nBLOCK MASS\n 4900023 {900 + width}\n")
        shower(job(ZPRIME + f"SLHA:file = {name}.slha"), events=10, seed=seed, output=str(seed))
    assert len(qv.merge("1", "2", output="same")) == 20
    with pytest.raises(qv.QvpsError, match="content of its Pythia card"):
        qv.merge("1", "3", output="unlike")


def test_runs_of_several_files_or_of_the_parts_of_one_merge():
    job("")
    opening, *events = Path("scales.lhe").read_text().split("<event>")
    Path("last.lhe").write_text("<event>".join([opening, *events[10:]]))
    parts = [
        "scales.lhe",
        "scales.lhe\nBeams:nSkipLHEFatInit = 5\nNext:numberCount = 0",
        "last.lhe",
    ]
    for seed, part in enumerate(parts):
        shower(job(f"{FROM_FILE}Beams:LHEF = {part}"), events=5, seed=seed, output=str(seed))
    merged = qv.merge("0", "1", "2", output="all")
    assert len(set(merged.events.fingerprint.tolist())) == 15
    assert merged.export("all.hepmc", pythia=True) == 15


def test_an_edit_to_an_included_file_is_read():
    job("HiddenValley:alphaFSR = 0.25\n", "coupling.inc")
    card = job(ZPRIME + "include = coupling.inc")
    before = qv.Card.load(card).model.g[0][0]
    Path("coupling.inc").write_text("HiddenValley:alphaFSR = 1.00\n")
    assert qv.Card.load(card).model.g[0][0] == pytest.approx(2 * before)
