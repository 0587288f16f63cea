"""Compare photon angles and thrust with the first order and with Pythia: ``make angles``."""

import tempfile
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import awkward as ak
import numpy as np
import pythia8mc
import vector
from matplotlib.axes import Axes
from support import zprime

import qvps_qiskit as qv
from qvps_qiskit.base.figures import Picture, save
from qvps_qiskit.base.tables import TextTable

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "angles.png"
EVENTS = 200_000
ANGLE_EDGES = np.array([5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 120])
THRUST_EDGES = np.array([0.01, 0.03, 0.07, 0.12, 0.18, 0.24, 1 / 3])
LEAST_ANGLES = (10, 30, 60)


class Sample(NamedTuple):
    """The isolation of each hard photon in degrees, and 1 − T of each event."""

    angles: np.ndarray
    thrust: np.ndarray


def one_minus_thrust(final: ak.Array) -> np.ndarray:
    """Return 1 − T. The axis is refined from each signed sum of two of the hardest particles."""
    final = final[ak.argsort(final.energy, ascending=False)]
    width = int(ak.max(ak.num(final)))
    columns = [ak.fill_none(ak.pad_none(final[name], width), 0.0) for name in ("px", "py", "pz")]
    momenta = np.stack([column.to_numpy() for column in columns], axis=-1)
    longest = np.zeros(len(momenta))
    for first, second in combinations(range(4), 2):
        for sign in (1, -1):
            axis = momenta[:, first] + sign * momenta[:, second]
            for _ in range(4):
                sides = np.sign(np.einsum("npc,nc->np", momenta, axis))
                axis = np.einsum("np,npc->nc", sides, momenta)
            longest = np.maximum(longest, np.linalg.norm(axis, axis=1))
    return 1 - longest / np.linalg.norm(momenta, axis=2).sum(axis=1)


def sample_of(final: ak.Array, fermions: list[ak.Array]) -> Sample:
    """Return the observables of some final particles."""
    photons = final[final.pdg_id == zprime.BOSON]
    return Sample(zprime.isolation(photons, fermions), one_minus_thrust(final))


def ours(card: dict, **initial: str) -> Sample:
    """Shower the decays, with some keys of the card's [initial]."""
    card = qv.Card(**card).replace(initial=initial)
    particles = qv.run(card, backend="classical", seed=1, workers=1).events.particles
    return sample_of(particles[particles.status == 1], zprime.line_ends(particles))


def pythias(path: Path) -> Sample:
    """Shower the same decays with Pythia's Hidden Valley U(1), at the same fixed coupling."""
    pythia = pythia8mc.Pythia("", False)
    for setting in (
        "Print:quiet = on",
        "Beams:frameType = 4",
        f"Beams:LHEF = {path}",
        "PDF:lepton = off",
        "PartonLevel:ISR = off",
        "HadronLevel:all = off",
        "HiddenValley:Ngauge = 1",
        "HiddenValley:FSR = on",
        "HiddenValley:pTminFSR = 0.1",
        f"HiddenValley:alphaFSR = {zprime.COUPLING}",
        "4900101:m0 = 0",
        "4900022:m0 = 0",
    ):
        if not pythia.readString(setting):
            raise RuntimeError(f"Pythia does not understand {setting!r}.")
    pythia.init()
    events = []
    for _ in range(EVENTS):
        if not pythia.next():
            raise RuntimeError("Pythia rejected an event.")
        found = [p for p in pythia.event if p.isFinal()]
        events.append([(p.id(), p.px(), p.py(), p.pz(), p.e()) for p in found])
    fields = dict(zip(("pdg_id", "px", "py", "pz", "energy"), ak.unzip(events), strict=True))
    final = ak.zip(fields, with_name="Momentum4D", behavior=vector.backends.awkward.behavior)
    return sample_of(final, [final[final.pdg_id == i][:, 0] for i in (4900101, -4900101)])


def draw(
    axes: Axes, ratio: Axes, edges: np.ndarray, exact: np.ndarray, values: dict[str, np.ndarray]
) -> None:
    """Draw one observable for each shower, with its ratio to the first order below."""
    widths = np.diff(edges)
    middles = edges[:-1] + widths / 2
    axes.stairs(exact / widths, edges, baseline=None, color="black", label="first order")
    ratio.axhline(1, color="black", linewidth=0.8)
    for (label, entries), marker in zip(values.items(), "osv^", strict=True):
        counts = np.histogram(entries, edges)[0]
        style = {"fmt": marker, "markersize": 4, "label": label}
        for panel, unit in ((axes, widths), (ratio, exact)):
            panel.errorbar(middles, counts / EVENTS / unit, counts**0.5 / EVENTS / unit, **style)
    axes.set_yscale("log")
    axes.set_ylim(bottom=(exact / widths).min() / 30)
    ratio.set(ylim=(-0.05, 1.3), ylabel="over first order")


def main() -> None:
    """Write the picture, and print the rates."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "zprime.lhe")
        card = zprime.write_card(EVENTS, path)
        samples = {
            "ours": ours(card),
            "Pythia's Hidden Valley": pythias(path),
            'ours, matrix_element = "none"': ours(card, matrix_element="none"),
            'ours, q2 = "energy"': ours(card, q2="energy"),
        }
    weight, energy, angle, thrust = zprime.first_order(4000)
    hard = weight * (energy > zprime.HARD_PHOTON)
    exact_thrust = np.histogram(thrust, THRUST_EDGES, weights=weight)[0]

    figure = Picture(10, 5, layout="constrained")
    top, bottom = figure.subplots(2, 2, sharex="col", height_ratios=(2, 1))
    angles = {label: sample.angles for label, sample in samples.items()}
    draw(top[0], bottom[0], ANGLE_EDGES, np.histogram(angle, ANGLE_EDGES, weights=hard)[0], angles)
    thrusts = {label: sample.thrust for label, sample in samples.items()}
    draw(top[1], bottom[1], THRUST_EDGES, exact_thrust, thrusts)
    top[0].set_ylabel("photons above 50 GeV, an event and degree")
    top[1].set_ylabel("dP/dT")
    bottom[0].set_xlabel("angle to the nearer fermion, in degrees")
    bottom[1].set_xlabel("1 − T")
    top[0].legend(frameon=False)
    save(figure, PICTURE, overwrite=True)

    rows = [["first order", *(f"{hard[angle > least].sum():.4f}" for least in LEAST_ANGLES)]]
    for label, values in angles.items():
        rows.append([label, *(f"{np.sum(values > least) / EVENTS:.4f}" for least in LEAST_ANGLES)])
    print(TextTable("Photons an event beyond an angle", ["", *map(str, LEAST_ANGLES)], rows))
    for label, values in thrusts.items():
        ratios = np.histogram(values, THRUST_EDGES)[0] / EVENTS / exact_thrust
        print(f"1 − T over the first order, {label}: {ratios.round(2)}")


if __name__ == "__main__":
    main()
