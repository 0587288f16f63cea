"""Our SU(N) shower against Pythia's own on the Snowmass benchmark: ``make dark-qcd``."""

import sys
import tempfile
import time
from pathlib import Path

import awkward as ak
import numpy as np
import pyhepmc
import pythia8mc
from event_files import write_lhe
from matplotlib.figure import Figure

import qvps_qiskit as qv

ROOT = Path(__file__).parents[1]
CARD = ROOT / "examples" / "snowmass.toml"
GLUON = 4900021
# Both leave the mesons undecayed, and the beams do not radiate.
COMMON = (
    *(ROOT / "examples" / "snowmass.cmnd").read_text().splitlines(),
    *(f"{name} = off" for name in ("PDF:lepton", "PartonLevel:ISR", "HadronLevel:Decay")),
)
BINS = {
    "gluons": np.arange(-0.5, 26),
    "mesons": np.arange(-0.5, 32),
    "meson energy (GeV)": np.geomspace(6, 500, 25),
    "1 − T of the mesons": np.linspace(0, 0.4, 21),
}


def write_snowmass(name: str, events: int) -> qv.Card:
    """Write e⁺e⁻ → Z′ → χχ̄ at 1 TeV to NAME.lhe, and return the benchmark's card for it."""
    write_lhe(name, events, energy=500.0, mass=10.12)
    return qv.Card.load(CARD).replace(initial={"lhe": f"{name}.lhe"})


def own_shower(lhe: str, *more: str) -> pythia8mc.Pythia:
    """Return a Pythia that gives a file's events its Hidden Valley SU(N) shower."""
    model = qv.Card.load(CARD).model
    valley = {"Ngauge": model.colors, "nFlav": 3, "FSR": "on", "alphaOrder": 1}
    valley |= {"setLambda": "on", "Lambda": model.lambda_c, "pTminFSR": model.kt_min}
    pythia = pythia8mc.Pythia("", False)
    for setting in (
        *("Print:quiet = on", "Beams:frameType = 4", f"Beams:LHEF = {lhe}", "4900101:m0 = 10.12"),
        *(f"HiddenValley:{name} = {value}" for name, value in valley.items()),
        *COMMON,
        *more,
    ):
        if not pythia.readString(setting):
            raise RuntimeError(f"Pythia does not understand {setting!r}.")
    pythia.init()
    return pythia


def pythia_shower_seconds(lhe: str, events: int) -> float:
    """Return Pythia's time to read and shower one event. It makes no hadrons and writes nothing."""
    pythia = own_shower(lhe, "HadronLevel:all = off", "Check:event = off")
    start = time.perf_counter()
    for _ in range(events):
        if not pythia.next():
            raise RuntimeError("Pythia rejected an event.")
    return (time.perf_counter() - start) / events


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
    run = qv.run(card, backend="classical", seed=1)
    particles = run.events.particles
    gluons = ak.sum((particles.pdg_id == GLUON) & (particles.status == 1), axis=1).tolist()
    (folder / "mesons.cmnd").write_text("\n".join(COMMON))
    run.export(folder / "out.hepmc", pythia=folder / "mesons.cmnd")
    mesons = []
    with pyhepmc.open(folder / "out.hepmc") as events:
        for event in events:
            found = event.numpy.particles
            momenta = np.column_stack([found.px, found.py, found.pz, found.e])
            mesons.append(momenta[found.status == 1])
    return observables(gluons, mesons)


def theirs(lhe: str, events: int) -> list[np.ndarray]:
    """Let Pythia do both."""
    pythia = own_shower(lhe, "HiddenValley:fragment = on")
    gluons = []
    mesons = []
    for _ in range(events):
        if pythia.next():
            gluons.append(sum(p.id() == GLUON and p.isFinalPartonLevel() for p in pythia.event))
            final = [(p.px(), p.py(), p.pz(), p.e()) for p in pythia.event if p.isFinal()]
            mesons.append(np.array(final))
    return observables(gluons, mesons)


def main(events: int) -> None:
    """Print the means, and draw the plot of the docs."""
    with tempfile.TemporaryDirectory() as scratch:
        name = str(Path(scratch, "in"))
        card = write_snowmass(name, events)
        samples = {"ours": ours(card, Path(scratch)), "Pythia": theirs(f"{name}.lhe", events)}
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    for label, sample in samples.items():
        for axes, (what, edges), values in zip(panels, BINS.items(), sample, strict=True):
            error = values.std() / np.sqrt(len(values))
            print(f"{label}, {what}: {values.mean():.4g} ± {error:.2g}")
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
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20_000)
