"""Our SU(N) shower against Pythia's own on the Snowmass benchmark: ``make dark-qcd``."""

import sys
import tempfile
from pathlib import Path

import awkward as ak
import numpy as np
import pyhepmc
from event_files import write_lhe
from hidden_valley import CARD, COMMON, QUARK_MASS, own_shower, write_snowmass
from matplotlib.figure import Figure
from support import mediators

import qvps_qiskit as qv
from qvps_qiskit.events.record import HIDDEN_VALLEY

ROOT = Path(__file__).parents[1]
GLUON = 4900021
BINS = {
    "gluons": np.arange(-0.5, 26),
    "mesons": np.arange(-0.5, 32),
    "meson energy (GeV)": np.geomspace(6, 500, 25),
    "1 − T of the mesons": np.linspace(0, 0.4, 21),
}


def thrust(momenta: np.ndarray) -> float:
    """Return the thrust of ``[particle, 3]``, by improving the axis from each particle's own."""
    axes = momenta
    for _ in range(6):
        axes = np.sign(axes @ momenta.T) @ momenta
    return np.linalg.norm(axes, axis=1).max() / np.linalg.norm(momenta, axis=1).sum()


def observables(gluons: list[int], mesons: list[np.ndarray]) -> list[np.ndarray]:
    """Return the values for each of `BINS`, from each event's ``[meson, (px, py, pz, E)]``."""
    counts = np.array([len(event) for event in mesons])
    thrusts = np.array([thrust(event[:, :3]) for event in mesons])
    return [np.array(gluons), counts, np.concatenate(mesons)[:, 3], 1 - thrusts]


def ours(card: qv.Card, folder: Path) -> list[np.ndarray]:
    """Shower here, and let Pythia make the mesons."""
    run = qv.run(card, backend="classical", seed=1, workers=1)
    print(f"showered again: {run.info['tally'].get('repeated', 0) / len(run):.2%}")
    particles = run.events.particles
    gluons = ak.sum((particles.pdg_id == GLUON) & (particles.status == 1), axis=1).tolist()
    (folder / "mesons.cmnd").write_text("\n".join(COMMON))
    run.export(folder / "out.hepmc", pythia=folder / "mesons.cmnd", overwrite=True, workers=1)
    mesons = []
    with pyhepmc.open(folder / "out.hepmc") as events:
        for event in events:
            found = event.numpy.particles
            momenta = np.column_stack([found.px, found.py, found.pz, found.e])
            mesons.append(momenta[(found.status == 1) & (np.abs(found.pid) > HIDDEN_VALLEY)])
    return observables(gluons, mesons)


def theirs(lhe: str, events: int) -> list[np.ndarray]:
    """Let Pythia do both."""
    pythia = own_shower(
        lhe, "HiddenValley:fragment = on", f"{mediators.MEDIATOR}:m0 = {mediators.MASS}"
    )
    gluons = []
    mesons = []
    for _ in range(events):
        if pythia.next():
            gluons.append(sum(p.id() == GLUON and p.isFinalPartonLevel() for p in pythia.event))
            final = [p for p in pythia.event if p.isFinal() and p.idAbs() > HIDDEN_VALLEY]
            mesons.append(np.array([(p.px(), p.py(), p.pz(), p.e()) for p in final]))
    return observables(gluons, mesons)


def write_higgs(name: str, events: int) -> qv.Card:
    """Write the decays of a Higgs boson of 125 GeV in the Z′'s place."""
    write_lhe(name, events, energy=62.5, mass=QUARK_MASS)
    path = Path(f"{name}.lhe")
    path.write_text(path.read_text().replace(" 4900023 ", "      25 "))
    return qv.Card.load(CARD).replace(initial={"lhe": path})


def write_mediators(name: str, events: int) -> qv.Card:
    """Write pairs of mediators of 1 TeV at 0.6 of the speed of light, each → e χ."""
    mediators.write_events(f"{name}.lhe", 0.6, events, mass=QUARK_MASS)
    return qv.Card.load(CARD).replace(initial={"lhe": f"{name}.lhe"})


PROCESSES = {"Z′": write_snowmass, "Higgs": write_higgs, "mediators": write_mediators}


def compare(process: str, events: int) -> dict[str, list[np.ndarray]]:
    """Print the means of both showers, and return their samples."""
    print(process)
    with tempfile.TemporaryDirectory() as scratch:
        name = str(Path(scratch, "in"))
        card = PROCESSES[process](name, events)
        samples = {"ours": ours(card, Path(scratch)), "Pythia": theirs(f"{name}.lhe", events)}
    for what, own, other in zip(BINS, *samples.values(), strict=True):
        means = [f"{x.mean():.4g} ± {x.std() / np.sqrt(len(x)):.2g}" for x in (own, other)]
        difference = own.mean() / other.mean() - 1
        print(f"  {what}: ours {means[0]}, Pythia {means[1]}, {difference:+.1%}", flush=True)
    return samples


def draw(samples: dict[str, list[np.ndarray]]) -> None:
    """Draw the plot of the docs."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    for label, sample in samples.items():
        for axes, (what, edges), values in zip(panels, BINS.items(), sample, strict=True):
            counts, _ = np.histogram(values, edges)
            total = len(sample[1])
            color = axes.stairs(counts / total, edges, label=label).get_edgecolor()
            centres = (edges[1:] + edges[:-1]) / 2
            axes.errorbar(centres, counts / total, np.sqrt(counts) / total, fmt="none", color=color)
            axes.set(xlabel=what, ylabel="entries an event")
    panels[0].legend(frameon=False)
    panels[2].set_xscale("log")
    panels[3].set_yscale("log")
    figure.savefig(ROOT / "docs" / "images" / "dark-qcd.png", dpi=200)


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    draw(compare("Z′", size))
    compare("Higgs", size)
    compare("mediators", size)
