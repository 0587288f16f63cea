"""A small sample for MLM matching: u ū → Z′ → χχ̄ at the LHC, with no gluon or one."""

from pathlib import Path

import numpy as np

from qvps_qiskit.events.lorentz import boost

MASS = 300.0
CROSS_SECTION = 2.0
RUN_CARD = "1 = ickkw\n25 = xqcut\n4 = maxjetflavor\n1.0 = alpsfact\n"
#: The rest of the collision is off only to save time.
COMMON = (
    "PartonLevel:MPI = off\nPartonLevel:Remnants = off\nCheck:event = off\n"
    "JetMatching:nJetMax = 1\nJetMatching:coneRadius = 1\nJetMatching:etaJetMax = 5\n"
)
MATCHING = COMMON + "JetMatching:merge = on\nJetMatching:setMad = off\nJetMatching:qCut = 25\n"


def _line(head, momentum, mass=0.0):
    energy, px, py, pz = momentum
    return f"{head} {px:.12g} {py:.12g} {pz:.12g} {energy:.12g} {mass} 0 9\n"


def _event(rng, has_jet, quark_mass):
    pt = 20 + rng.exponential(30) if has_jet else 0.0
    gluon = np.array([pt, pt, 0, 0])
    boson = np.array([np.hypot(MASS, pt), -pt, 0, 0])
    half = (gluon[0] + boson[0]) / 2
    axis = rng.normal(size=3)
    axis *= np.sqrt(MASS**2 / 4 - quark_mass**2) / np.linalg.norm(axis)
    quark = boost(np.append(MASS / 2, axis)[:, None], boson[:, None] / MASS)[:, 0]
    lines = [
        _line("2 -1 0 0 501 0", [half, 0, 0, half]),
        _line(f"-2 -1 0 0 0 {501 + has_jet}", [half, 0, 0, -half]),
        _line("4900023 2 1 2 0 0", boson, MASS),
        _line("4900101 1 3 3 0 0", quark, quark_mass),
        _line("-4900101 1 3 3 0 0", boson - quark, quark_mass),
    ]
    if has_jet:
        lines.append(_line("21 1 1 2 501 502", gluon))
        lines.append(f'<scales pt_clust_6="{pt:.3f}"></scales>\n')
    head = f"<event>\n{5 + has_jet} 1 {CROSS_SECTION} {MASS} 0.0078 0.118\n"
    weights = f'<rwgt>\n<wgt id="jets">{1 + 4 * has_jet}</wgt>\n</rwgt>\n'
    return head + "".join(lines) + weights + "</event>\n"


def write_matched(name, events, quark_mass=0.0, run_card=RUN_CARD):
    """Every second event has a gluon, and five times the weight ``jets``."""
    rng = np.random.default_rng(1)
    Path(name).write_text(
        f'<LesHouchesEvents version="3.0">\n<header>\n<MGRunCard>\n{run_card}</MGRunCard>\n'
        '<initrwgt>\n<weight id="jets">jets</weight>\n</initrwgt>\n</header>\n'
        f"<init>\n2212 2212 6500 6500 0 0 0 0 -4 1\n{CROSS_SECTION} 0.01 2 1\n</init>\n"
        + "".join(_event(rng, number % 2, quark_mass) for number in range(events))
        + "</LesHouchesEvents>\n"
    )


def pythia_alone(name, card, hook=None):
    """Yield Pythia after each event of a file that it accepts."""
    import pythia8mc

    pythia = pythia8mc.Pythia("", False)
    ours = ["Print:quiet = on", "Beams:frameType = 4", f"Beams:LHEF = {name}"]
    for line in [*card.splitlines(), *ours]:
        assert pythia.readString(line)
    if hook:
        pythia.setUserHooksPtr(hook)
    assert pythia.init()
    while True:
        if pythia.next():
            yield pythia
        elif pythia.infoPython().atEndOfFile():
            return
