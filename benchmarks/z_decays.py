"""Z decays to hadrons, from our shower with Pythia's strings, and from Pythia alone."""

from collections.abc import Iterator

import numpy as np
import pythia8mc
from event_shapes import Observables, measure

import qvps_qiskit as qv

Z_MASS = 91.1876
# The quarks d, u, s, c and b have the ids 1 to 5, and these shares of the decays.
SHARES = (0.22, 0.17, 0.22, 0.17, 0.22)
STRANGE = 3
BOTTOM = 5
GLUON = 21
QCD = qv.Model(
    colors=3,
    flavors=5,
    fermion_mass=[0.33, 0.33, 0.5, 1.5, 4.8],
    massive=True,
    loops=2,
    cmw=True,
    alpha_c=0.118,
    alpha_scale=Z_MASS,
    # This cut is the only number that is tuned here.
    kt_min=0.6,
    # The limits on z that Λ sets then lie outside those of the cut.
    lambda_d=0.1,
)
DARK_IDS = 4900100
DARK_GLUON = 4900021
# Pythia's status for an outgoing parton, and the number above which its colour tags start.
OUTGOING = 23
TAG_OFFSET = 100


def start_pythia(seed: int, *settings: str) -> pythia8mc.Pythia:
    """Return a Pythia with its default tune, in which K⁰_S and hyperons decay."""
    pythia = pythia8mc.Pythia("", False)
    for setting in ("Print:quiet = on", "Random:setSeed = on", f"Random:seed = {seed}", *settings):
        if not pythia.readString(setting):
            raise RuntimeError(f"Pythia does not understand {setting!r}.")
    if not pythia.init():
        raise RuntimeError("Pythia did not start.")
    return pythia


def showers(model: qv.Model, quark: int, events: int, seed: int) -> Iterator[list[dict]]:
    """Yield the final partons of each decay to one kind of quark."""
    initial = qv.Initial(
        partons=[f"chi{quark}", f"chi{quark}bar"],
        energy=Z_MASS / 2,
        q2="coherent",
        matrix_element="vector",
    )
    card = qv.Card(model=model, initial=initial)
    run = qv.run(card, backend="classical", events=events, seed=seed, workers=1)
    particles = run.events.particles
    fields = ["pdg_id", "dark_color", "dark_anticolor", "px", "py", "pz", "energy"]
    yield from particles[particles.status == 1][fields].to_list()


def qcd_id(dark_id: int) -> int:
    """Return the id of the quark or gluon for which a dark parton stands."""
    if dark_id == DARK_GLUON:
        return GLUON
    return dark_id - DARK_IDS if dark_id > 0 else dark_id + DARK_IDS


def fill(event: pythia8mc.Event, partons: list[dict]) -> None:
    """Put partons into Pythia's record, with their dark colour as QCD's."""
    event.reset()
    for parton in partons:
        lines = (parton["dark_color"], parton["dark_anticolor"])
        tags = [line + TAG_OFFSET if line else 0 for line in lines]
        momentum = pythia8mc.Vec4(parton["px"], parton["py"], parton["pz"], parton["energy"])
        mass = max(momentum.mCalc(), 0.0)
        event.append(qcd_id(parton["pdg_id"]), OUTGOING, *tags, momentum, mass)


def as_sample(quarks: list[int], rows: list[Observables]) -> dict[str, np.ndarray]:
    """Return a column for each observable, and the column ``quark`` with the id that the Z made."""
    columns = dict(zip(Observables._fields, np.array(rows).T, strict=True))
    return columns | {"quark": np.array(quarks)}


def ours(events: int, seed: int, model: qv.Model = QCD) -> dict[str, np.ndarray]:
    """Shower here, and let Pythia make and decay the hadrons."""
    pythia = start_pythia(seed, "ProcessLevel:all = off")
    rng = np.random.default_rng(seed)
    quarks = []
    rows = []
    for quark, count in enumerate(rng.multinomial(events, SHARES).tolist(), start=1):
        for partons in showers(model, quark, count, int(rng.integers(2**31))):
            fill(pythia.event, partons)
            if not pythia.next():
                raise RuntimeError("Pythia made no hadrons from one of our showers.")
            quarks.append(quark)
            rows.append(measure(pythia.event))
    return as_sample(quarks, rows)


def theirs(events: int, seed: int) -> dict[str, np.ndarray]:
    """Let Pythia do everything, with no radiation from the beams."""
    pythia = start_pythia(
        seed,
        "Beams:idA = 11",
        "Beams:idB = -11",
        f"Beams:eCM = {Z_MASS}",
        "PDF:lepton = off",
        "WeakSingleBoson:ffbar2gmZ = on",
        "23:onMode = off",
        "23:onIfAny = 1 2 3 4 5",
    )
    quarks = []
    rows = []
    for _ in range(events):
        if not pythia.next():
            raise RuntimeError("Pythia rejected an event of its own.")
        quarks.append(pythia.process.back().idAbs())
        rows.append(measure(pythia.event))
    return as_sample(quarks, rows)
