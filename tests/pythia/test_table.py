"""Pythia's table of particles after our set-up, against Pythia alone after the same lines."""

from pathlib import Path

import numpy as np
import pytest
from support.pythia import MESON_MASSES, PHOTON, pair_run

from qvps_qiskit.api.exporting import source_of
from qvps_qiskit.exports.hepmc.writer import HepmcWriter
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.stage import PythiaStage

pythia8mc = pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.usefixtures("in_this_process")

MASSES = [
    "",
    "m0 = 18",
    "all = x void 3 0 0 17 0 0 0 2",
    "m0 = 19|mWidth = 0.1|mMin = 18|mMax = 20",
]
CHANNELS = [
    "",
    "oneChannel = 1 1 91 11 -11",
    "oneChannel = 1 0.6 91 11 -11|addChannel = 1 0.4 91 13 -13",
    "addChannel = 1 0.4 0 22 111",
    "addChannel = on 0.4 0 22 111|rescaleBR = 0.5",
    "onMode = off|onIfMatch = 11 -11",
    "onMode = on|offIfAny = 1 2 3 4 5 15",
    "onIfAll = 13 13|addChannel = 1 1 0 22 22|offIfMatch = 22 22",
    "oneChannel = 0 1 0 22 22|0:onMode = 1|0:bRatio = 0.3|0:products = 11 -11",
]
LIFETIMES = ["", "tau0 = 3", "tau0 = 2e3", "mayDecay = off", "tau0 = 1|mayDecay = on"]


def random_lines(pdg_id, rng):
    ways = [rng.choice(ways) for ways in (MASSES, CHANNELS, LIFETIMES)]
    lines = "|".join(rng.permutation(ways)).split("|")
    return [f"{pdg_id}:{line}" for line in lines if line]


def entry_of(pythia, pdg_id):
    entry = pythia.particleData.particleDataEntryPtr(pdg_id)
    channels = [entry.channel(number) for number in range(entry.sizeChannels())]
    rows = [(c.onMode(), c.bRatio(), c.meMode(), [*map(c.product, range(8))]) for c in channels]
    sizes = (entry.m0(), entry.mWidth(), entry.mMin(), entry.mMax(), entry.tau0())
    return sizes, entry.mayDecay(), entry.isResonance(), rows


def ours(run, lines):
    source = source_of(run._stored)
    card = PythiaCard("my.cmnd", "\n".join(lines))
    return PythiaStage(source, HepmcWriter(source), card, Path())._instance.pythia


def alone(lines):
    pythia = pythia8mc.Pythia("", False)
    for line in ["Print:quiet = on", "ProcessLevel:all = off", *lines]:
        assert pythia.readString(line)
    assert pythia.init()
    return pythia


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "ids"),
    [
        ("photon", {"boson_mass": 7}, [PHOTON, 333]),
        ("color", {"boson_mass": 7}, [PHOTON, 4900111, 4900213, 4901114, 333]),
    ],
)
def test_the_table_is_that_of_pythia_alone(name, model, ids):
    run = pair_run(name, events=1, model=model)
    rng = np.random.default_rng(1)
    for _ in range(25):
        lines = MESON_MASSES.splitlines()
        for pdg_id in ids:
            lines += random_lines(pdg_id, rng)
        found = ours(run, lines)
        expected = alone([f"{PHOTON}:m0 = 7", *lines])
        for pdg_id in ids:
            assert entry_of(found, pdg_id) == entry_of(expected, pdg_id), lines
