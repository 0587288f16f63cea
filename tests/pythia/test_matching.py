"""MLM matching, against Pythia alone."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA
from support.hepmc import shower
from support.matched import COMMON, CROSS_SECTION, MATCHING, RUN_CARD, pythia_alone, write_matched
from support.pythia import with_card

import qvps_qiskit as qv

pythia8mc = pytest.importorskip("pythia8mc")
pytestmark = pytest.mark.filterwarnings("ignore::qvps_qiskit.QvpsWarning")

PARTONS = "HadronLevel:all = off\n"
COLORS = {"colors": 3, "lambda_c": 2.0, "flavors": 2, "massive": True, "fermion_mass": 2.0}


def matched_run(events, run_card=RUN_CARD, **sections):
    write_matched("in.lhe", events, 2.0 if "model" in sections else 0.0, run_card)
    return shower({"initial": {"lhe": "in.lhe"}} | sections)


@pytest.mark.slow
@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("sections", [{}, {"model": COLORS}])
def test_as_many_events_pass_as_in_pythia_alone(sections):
    """The null hypothesis: the dark shower changes the efficiency of neither multiplicity."""
    count = 500
    run = matched_run(count, **sections)
    quick = "HadronLevel:Decay = off\nPartonLevel:Remnants = on\n" if sections else PARTONS
    events, said = with_card(run, MATCHING + quick)
    hook = pythia8mc.JetMatchingMadgraph()
    alone = pythia_alone("in.lhe", MATCHING + PARTONS, hook)
    theirs = np.bincount([pythia.process.size() - 8 for pythia in alone])
    ours = np.bincount([event.event_number % 2 for event in events])
    for kept in zip(ours, theirs, strict=True):
        assert 0.1 < kept[0] / (count / 2) < 0.9
        assert stats.fisher_exact([kept, count // 2 - np.array(kept)]).pvalue > ALPHA

    assert "rejected" not in said
    assert f"kept {len(events)} of {count} events" in said
    section = events[-1].cross_section
    assert section.xsec(0) == pytest.approx(CROSS_SECTION * len(events) / count)
    assert section.xsec(1) == pytest.approx((ours[0] + 5 * ours[1]) / count)
    share = len(events) / count
    binomial = CROSS_SECTION * np.sqrt(share * (1 - share) / count)
    assert section.xsec_err(0) == pytest.approx(np.hypot(binomial, 0.01 * share), rel=1e-3)


@pytest.mark.usefixtures("in_this_process")
def test_the_header_gives_the_cut_and_overridden_lines_are_named():
    run = matched_run(20)
    with_card(run, MATCHING + PARTONS + "JetMatching:nQmatch = 4\n")
    expected = Path("out.hepmc").read_bytes()
    _, said = with_card(run, COMMON + PARTONS + "JetMatching:setMad = on\nJetMatching:qCut = 60\n")
    assert re.search("qCut = 60.: JetMatching:setMad takes 25", said)
    assert Path("out.hepmc").read_bytes() == expected
    events, said = with_card(run, COMMON + PARTONS)
    assert re.search("nJetMax = 1.: it needs JetMatching:merge = on", said)
    assert len(events) == 20


@pytest.mark.usefixtures("in_this_process")
def test_dark_particles_are_no_jets_even_if_all_else_is_clustered():
    """Without a Z′ they are in the hard process, and Pythia takes an unknown id for visible."""
    kept = []
    for photon in (4900022, 5000022):
        write_matched("in.lhe", 30)
        text = re.sub(r"4900023 2 .*\n", "", Path("in.lhe").read_text())
        text = text.replace(" 1 3 3 ", " 1 1 2 ").replace("<event>\n5", "<event>\n4")
        Path("in.lhe").write_text(text.replace("<event>\n6", "<event>\n5"))
        run = shower({"initial": {"lhe": "in.lhe"}, "particles": {"boson_id": photon}})
        events, _ = with_card(run, MATCHING + PARTONS + "JetMatching:jetAllow = 2\n")
        kept.append([event.event_number for event in events])
    assert kept[0] == kept[1]


@pytest.mark.long
def test_the_file_is_the_same_for_any_workers():
    run = matched_run(120)
    with_card(run, MATCHING + PARTONS, workers=1)
    run.export("two.hepmc.gz", pythia="my.cmnd", workers=2)
    assert gzip.decompress(Path("two.hepmc.gz").read_bytes()) == Path("out.hepmc").read_bytes()


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize(
    ("card", "run_card", "cause"),
    [
        ("Merging:doKTMerging = on", RUN_CARD, "CKKW-L.*export to a .lhe file"),
        (MATCHING + "JetMatching:doFxFx = on", RUN_CARD, "FxFx.*export to a .lhe file"),
        (MATCHING + "JetMatching:scheme = 2", RUN_CARD, "Alpgen.*export to a .lhe file"),
        ("JetMatching:merge = on", RUN_CARD, "Set JetMatching:nJetMax"),
        (COMMON + "JetMatching:setMad = on", "1 = ickkw\n", "no MadGraph run card with xqcut"),
        (COMMON + "JetMatching:setMad = on", RUN_CARD.replace("1 = i", "0 = i"), "ickkw = 0"),
    ],
    ids=["CKKW-L", "FxFx", "Alpgen", "nJetMax", "no cut", "unmatched"],
)
def test_what_cannot_be_matched_is_refused_with_advice(card, run_card, cause):
    with pytest.raises(qv.QvpsError, match=cause):
        with_card(matched_run(2, run_card), card)
