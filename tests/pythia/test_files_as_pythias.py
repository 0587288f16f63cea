"""Our files say what Pythia's own would, and Pythia reads them as it reads its own."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA
from support.hepmc import read
from support.jobs import PHOTON, by_us, job, shower, started_pythia

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = [
    pytest.mark.usefixtures("in_this_process"),
    pytest.mark.filterwarnings("ignore:The mediators radiate too little"),
    pytest.mark.filterwarnings("ignore:The dark particles .* have decays"),
]

READER = "Beams:frameType = 4\nBeams:LHEF = out.lhe\nPartonLevel:all = off\n"
WITH_SCALES = "Beams:setProductionScalesFromLHEF = on"


def read_by_pythia(*lines):
    """Yield Pythia after each event of out.lhe."""
    pythia = started_pythia(job(READER, "reader.cmnd"), *lines)
    while pythia.next():
        yield pythia


def attribute(event, name):
    return event.attributes[name].astype(float)


def test_dark_particles_have_pythias_status_codes():
    sample = by_us(shower(job("include = zprime.cmnd\n4900022:tau0 = 50"), events=20, seed=1))
    codes = np.concatenate([event.status[event.pdg_id == PHOTON] for event in sample.events])
    assert set(codes) == {51}
    assert all(2 in event.status[np.abs(event.pdg_id) > 100] for event in sample.events)


@pytest.mark.parametrize("pythia", [True, False])
def test_a_jobs_events_name_their_process_scales_and_partons(pythia):
    card = job("include = biased.cmnd\nHadronLevel:all = off\nSigmaProcess:renormMultFac = 4")
    shower(card, events=10, seed=1).export("out.hepmc", pythia=pythia)
    alone = started_pythia(card, "PartonLevel:all = off")
    assert alone.next()
    info = alone.infoPython()
    proton = alone.getPDFPtr(2212)
    for event in read("out.hepmc"):
        pdf = event.pdf_info
        assert attribute(event, "signal_process_id") == info.code()
        assert attribute(event, "event_scale") == pytest.approx(2 * pdf.scale, rel=0.02)
        assert 0.05 < attribute(event, "alphaQCD") < 0.12
        assert attribute(event, "alphaQED") == pytest.approx(1 / 125, rel=0.03)
        assert (pdf.parton_id1, pdf.parton_id2) == (21, 21)
        assert pdf.xf1 == pytest.approx(proton.xf(21, pdf.x1, pdf.scale**2))
        assert pdf.xf2 == pytest.approx(proton.xf(21, pdf.x2, pdf.scale**2))


def test_a_files_events_have_what_pythia_reports_of_them():
    job("")
    shower("scales.cmnd", seed=1).export("out.hepmc", pythia=True)
    alone = started_pythia("skip.cmnd", "Beams:nSkipLHEFatInit = 0", "PartonLevel:all = off")
    for event in read("out.hepmc"):
        assert alone.next()
        info = alone.infoPython()
        pdf = event.pdf_info
        ours = [pdf.parton_id1, pdf.parton_id2, pdf.x1, pdf.x2, pdf.scale, pdf.xf1]
        theirs = [
            info.id1pdf(),
            info.id2pdf(),
            info.x1pdf(),
            info.x2pdf(),
            info.QFac(),
            info.pdf1(),
        ]
        assert ours == pytest.approx(theirs)
        names = ("signal_process_id", "event_scale", "alphaQCD", "alphaQED")
        reported = [info.code(), info.QRen(), info.alphaS(), info.alphaEM()]
        assert [attribute(event, name) for name in names] == pytest.approx(reported)


@pytest.mark.slow
def test_the_weights_of_uncertainty_bands_come_through_beside_ours():
    job("include = biased.cmnd\nHadronLevel:all = off\nUncertaintyBands:doVariations = on")
    card = {"initial": {"pythia": "job.cmnd"}, "variations": {"weak": {"g": [[1.7]]}}}
    run = shower(card, events=120, seed=1)
    run.export("out.hepmc", pythia=True)
    events = read("out.hepmc")
    alone = started_pythia("job.cmnd")
    assert alone.next()
    theirs = list(alone.infoPython().weightNameVector())[1:]
    assert "alphashi" in theirs
    assert list(events[0].weight_names) == ["Default", "weak", *theirs]
    weights = np.array([list(event.weights) for event in events])
    assert weights[:, 0] == pytest.approx(run.events.weight.to_numpy())
    factors = np.array([event.weight("alphashi") for event in events]) / weights[:, 0]
    assert factors.std() > 0.05
    # Their tail is too long for a test of their mean.
    expected = []
    while len(expected) < len(events):
        if alone.next():
            values = alone.infoPython().weightValueVector()
            expected.append(values[1 + theirs.index("alphashi")] / values[0])
    assert stats.ks_2samp(factors, expected).pvalue > ALPHA
    section = events[-1].cross_section
    assert section.xsec("alphashi") == pytest.approx(section.xsec())


def test_pythia_reads_the_weights_of_a_biased_job():
    job("")
    run = shower("biased.cmnd", events=50, seed=1)
    run.export("out.lhe")
    run.export("out.hepmc")
    weights = np.array([pythia.infoPython().weight() for pythia in read_by_pythia()])
    ours = run.events.weight.to_numpy()
    assert weights / weights.mean() == pytest.approx(ours / ours.mean())
    assert weights.mean() == pytest.approx(read("out.hepmc")[0].cross_section.xsec())


def test_pythia_reads_a_target_at_rest():
    job("")
    shower("fixed-target.cmnd", events=10, seed=1).export("out.lhe")
    assert sum(1 for _ in read_by_pythia("PartonLevel:all = on", "PartonLevel:MPI = off")) == 10


def with_jet(scales):
    """Give higgs-jet.lhe's events a line of scales, for the Higgs boson and the gluon."""
    text = Path("higgs-jet.lhe").read_text().replace('version="3.0"', 'version="1.0"')
    Path("higgs-jet.lhe").write_text(text.replace("</event>", f"{scales}\n</event>"))


@pytest.mark.parametrize("variations", [{}, {"weak": {"g": [[1.7]]}}], ids=["line", "tag"])
def test_added_particles_take_the_scale_of_the_one_that_they_stem_from(variations):
    job("")
    text = Path("scales.lhe").read_text().replace("# 1000. 1000.", "# 900. 800.")
    Path("scales.lhe").write_text(text)
    run = shower({"initial": {"pythia": "scales.cmnd"}, "variations": variations}, seed=1)
    run.export("out.lhe")
    found = []
    for pythia in read_by_pythia(WITH_SCALES):
        assert pythia.process.scale() == 1000
        final = [p for p in pythia.process if abs(p.id()) in (4900101, PHOTON)]
        assert [p.scale() for p in final[:2]] == [900, 800]
        found.append([p.scale() for p in final[2:]])
    assert list(map(len, found)) == run.events.n_splittings.tolist()
    assert set().union(*found) == {900, 800}


@pytest.mark.filterwarnings("ignore:The first order")
def test_a_jets_scale_survives_the_decays_and_limits_its_shower_in_the_export():
    card = job(
        "include = u1.inc\nBeams:frameType = 4\nBeams:LHEF = higgs-jet.lhe\n25:onMode = off\n"
        "25:addChannel = 1 1 100 4900101 -4900101\nPartonLevel:ISR = off\nHadronLevel:all = off\n"
        f"Main:numberOfEvents = 20\n{WITH_SCALES}\n"
    )
    with_jet("# 500. 0.01")
    run = shower(card, seed=1)
    run.export("out.lhe")
    scales = [
        [p.scale() for p in pythia.process if p.id() == 21]
        for pythia in read_by_pythia(WITH_SCALES)
    ]
    assert [own[-1] for own in scales] == [0.01] * 20
    # From so low a scale the gluon cannot radiate.
    assert not any(51 in event.status[event.pdg_id == 21] for event in by_us(run).events)


def test_a_tag_of_scales_gains_the_added_particles():
    job("")
    text = Path("scales.lhe").read_text().replace('version="1.0"', 'version="3.0"')
    tag = '<scales pt_clust_4="900" pt_clust_5="800"></scales>'
    Path("scales.lhe").write_text(text.replace("# 1000. 1000.", tag))
    run = shower("scales.cmnd", seed=1)
    run.export("out.lhe")
    tags = re.findall("<scales[^>]*>", Path("out.lhe").read_text())
    assert [tag.count("pt_clust") - 2 for tag in tags] == run.events.n_splittings.tolist()
    for pythia in read_by_pythia(WITH_SCALES):
        assert {p.scale() for p in pythia.process if p.id() == PHOTON} <= {900, 800}
