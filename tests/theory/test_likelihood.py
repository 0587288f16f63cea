"""The likelihood against dense matrices and an ODE solver, which share no code with it."""

from functools import reduce
from itertools import product
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from scipy import integrate, optimize
from support.common import DATA, card, shipped_input

import qvps_qiskit as qv

FLAVOR_IDS = 4900100


class Direct:
    """A model with G = g · ln(μ²/Λ²)^−power, for Λ = 0.1."""

    def __init__(self, g, power=0.5, scale=1.0, interference=True, **more):
        self.g = np.array(g, dtype=complex)
        self.power = np.array(power)
        self.scale = scale
        self.coherent = interference
        self.paper = more.get("pair_state") == "paper"
        massive = more.get("massive", False)
        self.m2, self.big2 = (massive * more.get(k, 0) ** 2 for k in ("fermion_mass", "boson_mass"))

    def coupling(self, t, z, boson):
        mu2 = 0.01 + self.scale * t * z * (1 - z) ** 2 * (z if boson else 1)
        return self.g * np.log(np.asarray(mu2)[..., None, None] / 0.01) ** -self.power

    def kernel(self, t, z, boson):
        masses = (2 * self.m2 + self.big2) / (z * (1 - z) * t)
        plain = z * z + (1 - z) ** 2 + masses if boson else (1 + z * z) / (1 - z) - masses
        return plain / (8 * np.pi**2)

    def rate(self, log_t, boson):
        t = np.exp(log_t)
        zero = 0 * self.g
        low = 0.1 / np.sqrt(t)
        if low >= 0.5:
            return zero

        def kt2(z):
            rest = z * (1 - z) * self.big2 - self.m2
            rest = rest if boson else -((1 - z) ** 2) * self.m2 - z * self.big2
            return (z * (1 - z)) ** 2 * t + rest

        grid = np.linspace(low, 1 - low, 2001)
        values = kt2(grid)
        if values.max() <= 0:
            return zero
        inside = grid[values.argmax()]
        a, b = (
            end if kt2(end) >= 0 else optimize.brentq(kt2, end, inside) for end in grid[[0, -1]]
        )

        def integrand(x):
            z = 1 / (1 + np.exp(-x))
            g = self.coupling(t, z, boson)
            return np.moveaxis(g @ g, 0, -1) * self.kernel(t, z, boson) * z * (1 - z)

        return integrate.fixed_quad(integrand, np.log(a / (1 - a)), np.log(b / (1 - b)), n=60)[0]

    def wait(self, high, low, boson):
        size = len(self.g)

        def slope(log_t, flat):
            rate = self.rate(log_t, boson)
            if boson:
                return np.trace(rate) * flat
            rate = rate / 2 if self.coherent else np.diag(np.diag(rate))
            return (rate @ flat.reshape(size, size)).ravel()

        span = np.log([max(high, 0.04), max(low, 0.04)])
        start = np.eye(size, dtype=complex).ravel()
        solution = integrate.solve_ivp(slope, span, start, "DOP853", rtol=1e-9, atol=1e-12)
        return solution.y[:, -1].reshape(size, size)

    def line(self, particles, index, start):
        """Return a line's matrix, its final flavour, and the factor of all else below it."""
        here = particles[index]
        if here["status"] == 1:
            return self.wait(start, 0, False), abs(here["pdg_id"]) - FLAVOR_IDS - 1, 1.0
        t, z, first = self._splitting(particles, index)
        later, flavor, factor = self.line(particles, first, z * z * t)
        factor *= self.kernel(t, z, False) * self.boson(particles, first + 1, (1 - z) ** 2 * t)
        g = self.coupling(t, z, False)
        return (
            later @ (g if self.coherent else abs(g) ** 2) @ self.wait(start, t, False),
            flavor,
            factor,
        )

    def boson(self, particles, index, start):
        if particles[index]["status"] == 1:
            return self.wait(start, 0, True)[0, 0].real
        t, z, first = self._splitting(particles, index)
        g = self.coupling(t, z, True)
        g = g @ g * np.linalg.norm(g) / np.linalg.norm(g @ g) if self.paper else g
        lines = [(first, z * z * t), (first + 1, (1 - z) ** 2 * t)]
        below = self.cluster(particles, lines, g.ravel())
        return self.wait(start, t, True)[0, 0].real * self.kernel(t, z, True) * below

    def cluster(self, particles, lines, state):
        rows = []
        factor = 1.0
        for index, start in lines:
            matrix, flavor, rest = self.line(particles, index, start)
            rows.append(matrix[flavor].conj() if particles[index]["pdg_id"] < 0 else matrix[flavor])
            factor *= rest
        row = reduce(np.kron, rows)
        return factor * (abs(row @ state) ** 2 if self.coherent else (row @ abs(state) ** 2).real)

    @staticmethod
    def _splitting(particles, index):
        first = next(i for i, p in enumerate(particles) if p["parent"] == index)
        return particles[index]["q2"], particles[index]["split_z"], first


def small_events(run):
    """Events with no, one and three splittings, and one in which a boson split."""
    events = run.events
    pair = ak.any((events.particles.pdg_id == 4900022) & (events.particles.status == 11), axis=1)
    wanted = [*(events.n_splittings == n for n in (0, 1, 3)), pair & (events.n_splittings < 6)]
    return [int(np.flatnonzero(mask)[0]) for mask in wanted]


COMPLEX = [[2.0, 1j], [-1j, 1.5]]
TURNING = {"g": [[3.0, 1.5 + 1j], [1.5 - 1j, -1.0]], "power": [[0.5, 0.0], [0.0, 0.25]]}
MASSES = {"massive": True, "fermion_mass": 0.3, "boson_mass": 0.2}
MODELS = {
    "complex": {"g": COMPLEX, "scale": 0.5},
    "turning": TURNING,
    "conventional": TURNING | {"interference": False},
    "paper's pairs": {"g": COMPLEX, "pair_state": "paper"},
    "massive": TURNING | MASSES,
}


@pytest.mark.parametrize("name", MODELS)
def test_an_entangled_pair_has_the_likelihood_of_a_direct_product(name):
    state = np.array([0.6, 0.48j, 0, 0.64])
    model = MODELS[name]
    initial = {"partons": ["chi", "chibar", "A"], "state": state, "energy": 50, "q2": 100}
    run = qv.run({"model": model, "initial": initial}, backend="classical", events=3000, seed=1)
    values = run.log_likelihood()
    direct = Direct(**model)
    for number in small_events(run):
        particles = run.events.particles[number].to_list()
        density = direct.cluster(particles, [(0, 100), (1, 100)], state)
        assert values[number] == pytest.approx(
            np.log(density * direct.boson(particles, 2, 100)), abs=1e-5
        )


@pytest.mark.parametrize("interference", [True, False])
def test_another_model_on_a_matrix_product_from_circuits(interference):
    circuit = QuantumCircuit(3)
    circuit.u(1.0, 0.4, 0.2, 0)
    circuit.cx(0, 2)
    circuit.cry(0.8, 2, 1)
    initial = {"partons": ["chi", "chibar", "chi"], "circuit": circuit, "energy": 100, "q2": 100}
    run = qv.run({"initial": initial}, backend="aer", events=150, seed=1)
    model = TURNING | {"interference": interference}
    state = Statevector(circuit).reverse_qargs()
    values = run.log_likelihood(model)
    number = small_events(run)[2]
    lines = [(index, 100) for index in range(3)]
    density = Direct(**model).cluster(run.events.particles[number].to_list(), lines, state.data)
    assert values[number] == pytest.approx(np.log(density), abs=1e-5)


@pytest.mark.parametrize("state", [None, [0.6, 0.48j, 0, 0.64]])
def test_the_partons_of_a_file_start_at_their_own_scales(state):
    source = shipped_input(
        "weight-meanings", model={"g": COMPLEX, "fermion_mass": 10, "massive": False}
    )
    source["initial"] |= {"partons": ["chi", "chibar"], "state": state} if state else {}
    qv.run(source, backend="classical", seed=1, output="run")
    Path("in.lhe").unlink()
    run = qv.load("run")
    energy = 1058.3005244 / 2
    lines = [(index, 2 * energy * (energy + np.sqrt(energy**2 - 10**2))) for index in (3, 4)]
    particles = run.events.particles[0].to_list()
    state = np.array(state or [1, 0, 0, 0])
    density = Direct(COMPLEX).cluster(particles, lines, state)
    assert run.log_likelihood()[0] == pytest.approx(np.log(density), abs=1e-5)


def test_blocks_keep_a_very_strong_turning_coupling_exact():
    model = {"g": [[14.0, 3.0], [3.0, 1.0]], "power": [[0.5, 0.4], [0.4, 0.5]]}
    run = qv.run(backend="classical", events=2000, seed=1)
    number = small_events(run)[1]
    particles = run.events.particles[number].to_list()
    density = Direct(**model).cluster(particles, [(0, 100)], np.array([1, 0]))
    assert run.log_likelihood(model)[number] == pytest.approx(np.log(density), abs=1e-5)


def test_an_event_that_a_model_cannot_make_has_minus_infinity():
    run = qv.run(backend="classical", events=500, seed=1)
    flipped = ak.to_numpy(run.events.final_flavors[:, 0] == 2)
    assert flipped.any()
    assert np.isneginf(run.log_likelihood({"g": [[1, 0], [0, 2]]})[flipped]).all()


@pytest.mark.filterwarnings("ignore:The likelihood takes the events as free of noise")
def test_an_old_folder_without_starting_scales_is_refused_and_one_without_a_file_is_not():
    folders = {p.name: qv.load(p) for p in (DATA / "folders" / "v1").iterdir() if p.is_dir()}
    assert {bool(run.info["lhe"]) for run in folders.values()} == {True, False}
    for run in folders.values():
        if run.info["lhe"]:
            with pytest.raises(qv.QvpsError, match=r"nor its starting scales"):
                run.log_likelihood()
        elif not run.info["tally"].get("repeated"):
            assert len(run.log_likelihood()) == len(run)


def rotated(angle, alpha):
    cosine = np.cos(angle)
    sine = np.sin(angle)
    return {"alpha0": [0.5, alpha], "basis": [[cosine, sine], [sine, -cosine]]}


def test_the_pulls_of_a_fit_have_mean_0_and_width_1():
    """Each block of events is one experiment. Its fit is the top of a paraboloid near the truth."""
    experiments = 200
    steps = np.array([0.02, 0.05])
    run = qv.run(card("paper"), backend="classical", events=1000 * experiments, seed=1)
    points = np.array(list(product([-1, 0, 1], repeat=2)))
    truth = np.array([np.pi / 4, 2.0])
    sums = [
        run.log_likelihood(rotated(*truth + point * steps)).reshape(experiments, -1).sum(axis=1)
        for point in points
    ]
    x, y = points.T
    terms = np.column_stack([x, y, x * x / 2, x * y, y * y / 2, np.ones(9)])
    fitted = np.linalg.lstsq(terms, np.array(sums))[0].T
    covariance = np.linalg.inv(-fitted[:, [2, 3, 3, 4]].reshape(-1, 2, 2))
    offset = np.einsum("nij,nj->ni", covariance, fitted[:, :2])
    pulls = offset / np.sqrt(np.einsum("nii->ni", covariance))
    assert np.abs(pulls.mean(axis=0)).max() < 3.3 / np.sqrt(experiments)
    assert np.abs(pulls.std(axis=0) - 1).max() < 3.3 / np.sqrt(2 * experiments)
