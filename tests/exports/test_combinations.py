"""What Pythia does with exports that combine headers, weights, ids, decays and merges at random."""

from dataclasses import dataclass
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from support.common import lhe_text, pythia_events
from support.headers import LAYOUTS, slha_header

import qvps_qiskit as qv

pytestmark = pytest.mark.filterwarnings("ignore:.*(showered again|weights for the variation)")
IDS = [
    ([4900101, 4900102], 4900022),
    ([5000521, 5000522], 5000022),
    ([52, 9000007], 1023),
    ([4900101, 777], 32),
]
EVENTS = 20
BOSON_MASS = 0.4
CTAU = 10.0


@dataclass
class Case:
    layout: str
    ids: list
    boson: int
    decays: str
    masses_in_card: bool
    input_weights: bool
    variations: bool
    reweighted: bool
    merged: bool

    @classmethod
    def drawn(cls, number):
        rng = np.random.default_rng(number)
        ids, boson = IDS[rng.integers(len(IDS))]
        decays = rng.choice(["card", "header", "both", "none"], p=[0.3, 0.4, 0.2, 0.1])
        layout = list(LAYOUTS)[number % len(LAYOUTS)]
        return cls(layout, ids, boson, str(decays), *(rng.random(5) < 0.5).tolist())


def write_input(case, path, rng):
    masses = f"BLOCK MASS\n {case.boson} {BOSON_MASS}\n {case.ids[0]} 0.3\n {case.ids[1]} 0.3\n"
    table = f"DECAY {case.boson} 1.97327e-14\n 1.0 2 11 -11\n"
    header = slha_header(case.layout, masses, table if case.decays in ("header", "both") else "")
    events = []
    for _ in range(EVENTS):
        direction = rng.normal(size=3)
        momentum = np.sqrt(500**2 - 0.3**2) * direction / np.linalg.norm(direction)
        beams = [(11, -1, 0, 0, 0, 0, 500, 0), (-11, -1, 0, 0, 0, 0, -500, 0)]
        pair = [(sign * case.ids[0], 1, 1, 2, *(sign * momentum), 0.3) for sign in (1, -1)]
        events.append(beams + pair)
    if case.input_weights and "initrwgt" not in header:
        header += "\n<initrwgt>\n<weight id='a'>mur=2</weight>\n</initrwgt>"
    text = lhe_text(events, header)
    if "initrwgt" in header:
        text = text.replace("</event>", "<rwgt>\n<wgt id='a'>1.25</wgt>\n</rwgt>\n</event>")
    Path(path).write_text(text)


def shower(case, name, seed):
    write_input(case, f"{name}.lhe", np.random.default_rng(seed))
    card = qv.Card(
        model={"alpha0": [1, 4], "massive": True},
        initial={"lhe": f"{name}.lhe"},
        particles={"fermion_ids": case.ids, "boson_id": case.boson},
    )
    if case.masses_in_card:
        card = card.replace(model={"fermion_mass": 0.3, "boson_mass": BOSON_MASS})
    if case.decays in ("card", "both"):
        card = card.replace(particles={"boson_decays": [[1, 13, -13]], "boson_ctau": CTAU})
    if case.variations:
        card = card.replace(variations={"up": {"scale": 1.1}})
    return qv.run(card, backend="classical", seed=seed, output=name)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(LAYOUTS)))
def test_pythia_takes_every_event_with_its_masses_decays_and_weights(number):
    case = Case.drawn(number)
    run = shower(case, "a", 1)
    if case.merged:
        run = qv.merge(run, shower(case, "b", 2), output="all")
    if case.reweighted:
        run = run.reweighted({"scale": 0.9})
    run.export("out.lhe")

    events = run.events
    final = events.particles[events.particles.status == 1]
    lepton = {"card": 13, "both": 13, "header": 11, "none": None}[case.decays]
    lengths = []
    weights = []
    seen = 0
    settings = ("PDF:lepton = off", "PartonLevel:all = off")
    for ours, pythia in zip(final, pythia_events("out.lhe", *settings), strict=True):
        record = pythia.process
        bosons = [p for p in record if p.id() == case.boson]
        assert len(bosons) == ak.sum(ours.pdg_id == case.boson)
        assert [p.m() for p in bosons] == pytest.approx([BOSON_MASS] * len(bosons))
        if lepton is None:
            assert all(p.isFinal() for p in bosons)
        else:
            daughters = [record[p.daughter1()] for p in bosons]
            assert [p.idAbs() for p in daughters] == [lepton] * len(bosons)
            lengths += [d.tProd() * p.m() / p.e() for p, d in zip(bosons, daughters, strict=True)]
        fermions = [p.id() for p in record if p.isFinal() and p.idAbs() in case.ids]
        assert sorted(fermions) == sorted(ours.pdg_id[ours.pdg_id != case.boson].tolist())
        weights.append(list(pythia.infoPython().weightValueVector()))
        seen += len(bosons)

    assert seen > 20
    if lepton is not None:
        # The mean of N exponential lengths has the relative error 1/√N.
        assert np.mean(lengths) == pytest.approx(CTAU, rel=4 / np.sqrt(seen))
    expected = [events.weight.to_numpy(), *events.weights.to_numpy().T]
    if case.variations and not case.reweighted:
        expected.append(expected[0] * events.variations.up.to_numpy())
    weights = np.array(weights).T
    assert weights / weights[0, 0] == pytest.approx(np.array(expected) / expected[0][0])
