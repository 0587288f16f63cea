"""Jobs whose settings and particle lines are drawn at random, against Pythia alone.

Each job must give Pythia's sample or be refused before any event, and only one with a line of
`IMPOSSIBLE` may be refused. The null hypothesis is that all means agree. It is rejected at four
errors, beyond 20% for what depends on the dark shower and 6% for the rest.
"""

import math

import numpy as np
import pytest
from support.common import long_case
from support.jobs import GLUON, MESONS, PHOTON, agree, by_pythia, by_us, job, number_of, shower

import qvps_qiskit as qv

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.usefixtures("in_this_process")

EVENTS = 250
ZPRIME = """HiddenValley:ffbar2Zv = on
4900023:m0 = 300
4900023:mMin = 280
4900023:onMode = off
4900023:onIfAny = 4900101
"""
BEAMS = [
    "Beams:idA = 11\nBeams:idB = -11\nBeams:eCM = 300",
    "Beams:idA = -13\nBeams:idB = 13\nBeams:eCM = 300\nPDF:lepton = off",
    "Beams:idA = 11\nBeams:idB = -11\nBeams:frameType = 2\nBeams:eA = 225\nBeams:eB = 100",
    "Beams:idB = -2212\nBeams:eCM = 1960\nPartonLevel:MPI = off",
    "Beams:idA = -211\nBeams:frameType = 2\nBeams:eA = 1e6\nBeams:eB = 0\nPartonLevel:MPI = off",
]
PHOTONS = """HiddenValley:Ngauge = 1
HiddenValley:FSR = on
HiddenValley:alphaFSR = 0.25
4900101:m0 = 2
4900022:m0 = 0.6
4900022:oneChannel = 1 1 91 13 -13
"""
GLUONS = """HiddenValley:FSR = on
HiddenValley:fragment = on
HiddenValley:nFlav = 2
HiddenValley:alphaFSR = 0.2
HiddenValley:pTminFSR = 2
4900101:m0 = 2
4900111:m0 = 4
4900211:m0 = 4
4900113:m0 = 5
4900213:m0 = 5
4900111:oneChannel = 1 1 91 13 -13
"""
SETTINGS = [
    "PartonLevel:FSR = off",
    "PartonLevel:FSRinResonances = off",
    "PartonLevel:FSRinProcess = off",
    "PartonLevel:ISR = off",
    "HiddenValley:FSR = off",
    "HiddenValley:alphaFSR = 0.12",
    "HiddenValley:pTminFSR = 4",
    "HiddenValley:spinFv = 2",
    "HadronLevel:all = off",
    "HadronLevel:Hadronize = off",
    "HadronLevel:Decay = off",
    "ParticleDecays:limitTau0 = on\nParticleDecays:tau0Max = 1",
    "ParticleDecays:limitRadius = on\nParticleDecays:rMax = 20",
    "ParticleDecays:FSRinDecays = off",
    "TimeShower:QEDshowerByL = off",
    "TimeShower:MEafterFirst = off",
    "TimeShower:pTmaxMatch = 2",
    "SpaceShower:pTmaxMatch = 1\nSigmaProcess:factorMultFac = 0.1",
    "Tune:ee = 3",
    "Tune:pp = 5",
    "PDF:pSet = 8",
    "SigmaProcess:Kfactor = 1.7",
    "PhaseSpace:mHatMin = 295",
    "Beams:allowVertexSpread = on\nBeams:sigmaTime = 3\nBeams:offsetTime = 20",
    "StringZ:aLund = 1.5",
    "UncertaintyBands:doVariations = on",
    "Merging:doKTMerging = on\nMerging:doKTMerging = off",
    "Next:numberCount = 0",
    "4900023:mWidth = 3",
    "4900023:onIfAny = 4900103",
    "4900023:onIfMatch = 1 -1",
    "4900101:mWidth = 0.1\n4900101:mMin = 1.8\n4900101:mMax = 2.2",
    "4900101:m0 = 6",
    "111:mayDecay = off",
]
OF_PHOTONS = [
    "4900022:tau0 = 5",
    "4900022:mayDecay = off",
    "4900022:all = gammav void 3 0 0 1.5 0 0 0 0.5",
    "4900022:addChannel = 1 2 0 211 -211",
    "4900022:addChannel = 1 1 91 11 -11\n4900022:addChannel = 1 5 0 15 -15",
    "4900022:addChannel = 1 3 91 11 -11\n4900022:0:bRatio = 0.5",
    "4900022:m0 = 0.3",
    "HiddenValley:fragment = on",
    "HiddenValley:alphaOrder = 1",
    "4910002:new = long void 1 0 0 0.25 0 0 0 9\n4910002:oneChannel = 1 1 0 11 -11\n"
    "4900022:addChannel = 1 1 0 4910002 22",
]
OF_GLUONS = [
    "HiddenValley:fragment = off",
    "HiddenValley:Ngauge = 2",
    "HiddenValley:nFlav = 4",
    "HiddenValley:alphaOrder = 1\nHiddenValley:setLambda = on\nHiddenValley:Lambda = 1.5",
    "HiddenValley:alphaOrder = 2",
    "HiddenValley:alphaOrder = 3",
    "HiddenValley:probVector = 0.2",
    "HiddenValley:probDiquark = 0.2",
    "HiddenValley:separateFlav = on",
    "HiddenValley:setabsigma = 2\nHiddenValley:bLund = 0.3\nHiddenValley:sigmaLund = 1",
    "HiddenValley:rFact = {1,1,1,1,1,1,1,1}",
    "4900111:tau0 = 8",
    "4900111:mayDecay = off",
    "4900113:addChannel = 1 1 91 3 -3",
    "4900113:m0 = 11\n4900113:addChannel = 1 1 0 4900211 -4900211",
    "4900022:m0 = 1\n4900022:tau0 = 2\n4900022:onMode = on\n"
    "4900111:addChannel = 1 1 0 4900022 4900022",
]
IMPOSSIBLE = [
    "HiddenValley:spinFv = 1",
    "TimeShower:MEcorrections = off",
    "Beams:allowMomentumSpread = on",
    "PartonShowers:model = 2",
    "ResonanceDecayFilter:filter = on",
    "SecondHard:generate = on",
    "Merging:doPTLundMerging = on",
]
OF_THE_SHOWER = {
    "dark photons": number_of(PHOTON, final=True),
    "dark gluons": number_of(GLUON, final=True),
    "dark mesons": number_of(*MESONS),
    "stable dark mesons": number_of(*MESONS, final=True),
    "dark baryons": number_of(4901114, 4902114),
    "muons": number_of(13, final=True),
    "electrons": number_of(11, final=True),
    "photons": number_of(22, final=True),
    "pions": number_of(211, 111, final=True),
    "late leptons": lambda event: np.sum(
        np.isin(np.abs(event.pdg_id), (11, 13)) & (event.time > 50)
    ),
}
OF_THE_REST = {
    "dark quarks": number_of(4900101, 4900102, final=True),
    "third flavours": lambda event: np.any(event.pdg_id == 4900103),
    "the resonance's mass": lambda event: event.mass[event.pdg_id == 4900023][-1],
    "the resonance's pT": lambda event: event.pt[event.pdg_id == 4900023][-1],
    "the collision's time": lambda event: event.time[event.pdg_id == 4900023][-1],
    "dark particles with the code 2": lambda event: np.sum(event.status[event.pdg_id > 4e6] == 2),
}


def drawn_lines(seed):
    rng = np.random.default_rng(seed)
    model, own = [(PHOTONS, OF_PHOTONS), (GLUONS, OF_GLUONS)][seed % 2]
    extras = [*rng.choice(SETTINGS, 3, replace=False), *rng.choice(own, 2, replace=False)]
    if rng.random() < 0.1:
        extras.append(rng.choice(IMPOSSIBLE))
    return [rng.choice(BEAMS), ZPRIME, model, *rng.permutation(extras)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(4), *map(long_case, range(4, 30))])
def test_a_drawn_job_gives_pythias_sample_or_is_refused(seed):
    lines = drawn_lines(seed)
    card = job("\n".join(lines))
    print("\n".join([lines[0], *lines[3:]]))
    try:
        run = shower(card, events=EVENTS, seed=1)
    except qv.QvpsError:
        assert set(lines) & set(IMPOSSIBLE)
        return
    ours = by_us(run)
    theirs = by_pythia(card, EVENTS)
    assert len(ours.events) >= 0.99 * len(theirs.events)
    error = math.hypot(ours.error, theirs.error, 1e-3 * theirs.cross_section)
    assert abs(ours.cross_section - theirs.cross_section) < 4 * error
    for share, observables in ((0.2, OF_THE_SHOWER), (0.06, OF_THE_REST)):
        for name, observable in observables.items():
            means = (ours.mean(observable), theirs.mean(observable))
            assert agree(ours, theirs, observable, share), (name, means)
