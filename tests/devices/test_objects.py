"""A Qiskit backend object is known by what decides its results, and not by its name alone."""

import os
import pickle
import subprocess
import sys

import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support.common import same_events

import qvps_qiskit as qv
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.devices.fingerprint import fingerprint, passes_fingerprint

OTHER = "different backend object"


def misreading(chance):
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[1 - chance, chance], [chance, 1 - chance]]))
    return model


def run(device, output=None, **options):
    options = {"events": 3, "seed": 1, "fold": True, "workers": 1} | options
    return qv.run({"initial": {"q2": 1}}, backend=device, output=output, **options)


def edited_manila():
    device = FakeManilaV2()
    for properties in device.target["measure"].values():
        properties.error = 0.4
    return device


def test_noisy_and_clean_simulators_are_neither_resumed_nor_merged_as_one():
    noisy = AerSimulator(noise_model=misreading(0.1))
    run(AerSimulator(), "clean")
    run(noisy, "noisy", seed=2)
    for action in (
        lambda: run(noisy, "clean"),
        lambda: run(AerSimulator(noise_model=misreading(0.2)), "noisy", seed=2, events=5),
        lambda: qv.Submission("clean", backend=noisy),
        lambda: qv.merge("clean", "noisy", output="both"),
    ):
        with pytest.raises(qv.QvpsError, match=OTHER):
            action()
    alike = AerSimulator(noise_model=misreading(0.1), max_parallel_threads=1, shots=7)
    assert len(run(alike, "noisy", seed=2, events=5)) == 5


def test_fingerprints_follow_the_target_and_the_options():
    devices = [
        GenericBackendV2(3, seed=1),
        GenericBackendV2(3, seed=2),
        GenericBackendV2(3, seed=1, noise_info=False),
        AerSimulator(),
        AerSimulator(precision="single"),
        AerSimulator(matrix_product_state_max_bond_dimension=1),
    ]
    assert len(set(map(fingerprint, devices))) == len(devices)


@pytest.mark.long
def test_a_fingerprint_is_the_same_in_another_process():
    code = (
        "from qiskit.providers.fake_provider import GenericBackendV2\n"
        "from qiskit_aer import AerSimulator\n"
        "from qvps_qiskit.devices.fingerprint import fingerprint\n"
        "from qiskit.transpiler import generate_preset_pass_manager as preset\n"
        "from qvps_qiskit.devices.fingerprint import passes_fingerprint\n"
        "device = GenericBackendV2(3, seed=1)\n"
        "print(fingerprint(AerSimulator.from_backend(device)))\n"
        "print(passes_fingerprint(preset(2, device)))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    there = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    device = GenericBackendV2(3, seed=1)
    assert there.split() == [
        fingerprint(AerSimulator.from_backend(device)),
        passes_fingerprint(generate_preset_pass_manager(2, device)),
    ]


def test_the_edits_to_a_fake_device_take_effect():
    plain = run(FakeManilaV2(), "plain", events=20)
    edited = run(edited_manila(), "edited", events=20)
    assert not same_events(plain, edited)
    assert "edited" in edited.info["ran_on"]
    assert same_events(run("fake:manila", "plain", events=20), plain)
    for device, folder in ((edited_manila(), "plain"), ("fake:manila", "edited")):
        with pytest.raises(qv.QvpsError, match=OTHER):
            run(device, folder, events=20)
    with pytest.raises(qv.QvpsError, match="edited fake device"):
        qv.load("edited").event(0).circuit()
    in_a_worker = pickle.loads(pickle.dumps(choose_backend(edited_manila())))
    assert in_a_worker.compiler.calibration.figure("error", "measure", [0]) == 0.4


def test_a_fake_devices_own_noise_model_is_used_and_its_automatic_one_is_no_edit():
    device = FakeManilaV2()
    circuit = QuantumCircuit(1)
    circuit.measure_all()
    device.run(circuit, shots=1).result()
    assert choose_backend(device).fingerprint is None
    device.set_options(noise_model=NoiseModel())
    clean = run(device, events=20)
    device.set_options(noise_model=misreading(0.4))
    assert not same_events(run(device, events=20), clean)
