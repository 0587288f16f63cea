"""The Snowmass benchmark as an LHE file, and Pythia's own shower of it."""

import time

import pythia8mc
from event_files import write_lhe
from measuring import EXAMPLES

import qvps_qiskit as qv

CARD = EXAMPLES / "snowmass.toml"
QUARK_MASS = 10.12
# Both leave the mesons undecayed, and no electron radiates.
COMMON = (
    *(EXAMPLES / "snowmass.cmnd").read_text().splitlines(),
    *(f"{name} = off" for name in ("PDF:lepton", "PartonLevel:ISR", "HadronLevel:Decay")),
    "TimeShower:QEDshowerByL = off",
)


def write_snowmass(name: str, events: int) -> qv.Card:
    """Write e⁺e⁻ → Z′ → χχ̄ at 1 TeV to NAME.lhe, and return the benchmark's card for it."""
    write_lhe(name, events, energy=500.0, mass=QUARK_MASS)
    return qv.Card.load(CARD).replace(initial={"lhe": f"{name}.lhe"})


def own_shower(lhe: str, *more: str) -> pythia8mc.Pythia:
    """Return a Pythia that gives a file's events its Hidden Valley SU(N) shower."""
    model = qv.Card.load(CARD).model
    valley = {"Ngauge": model.colors, "nFlav": 3, "FSR": "on", "alphaOrder": 1}
    valley |= {"setLambda": "on", "Lambda": model.lambda_c, "pTminFSR": model.kt_min}
    pythia = pythia8mc.Pythia("", False)
    for setting in (
        *("Print:quiet = on", "Beams:frameType = 4", f"Beams:LHEF = {lhe}"),
        f"4900101:m0 = {QUARK_MASS}",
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
