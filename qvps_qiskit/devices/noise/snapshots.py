"""The fake devices that qiskit-ibm-runtime ships, and the edits that users make to them."""

import math
from functools import cache, lru_cache

from qiskit.providers import BackendV2

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import suggestion
from qvps_qiskit.base.text import quoted
from qvps_qiskit.devices.fingerprint import changed_options, digest, same_target


@cache
def fake_device(name: str) -> BackendV2:
    """Return the snapshot of a device by its name. It is read once, so it must not be edited."""
    from qiskit_ibm_runtime import fake_provider

    known: dict[str, type] = {
        item.backend_name.removeprefix("fake_"): item
        for item in vars(fake_provider).values()
        if isinstance(getattr(item, "backend_name", None), str)
    }
    short = name.removeprefix("fake_").removeprefix("ibm_")
    if short not in known:
        raise QvpsError(
            f"There is no fake device {quoted(name)}. {suggestion(short, sorted(known))}"
        )
    return known[short]()


@lru_cache(maxsize=4)
def unequal_readout(device: BackendV2) -> dict[int, tuple[float, float]]:
    """Return the chances that ``measure`` misreads a 0 and a 1, for the qubits that have both.

    A target has only their mean. Where that was edited, the snapshot's two figures do not apply.
    """
    properties = device.properties()
    found = {}
    for (qubit,), measurement in device.target["measure"].items():
        figures = properties.qubit_property(qubit)
        if measurement and {"prob_meas1_prep0", "prob_meas0_prep1"} <= set(figures):
            flips = (figures["prob_meas1_prep0"][0], figures["prob_meas0_prep1"][0])
            if math.isclose(sum(flips) / 2, measurement.error or 0, rel_tol=1e-3):
                found[qubit] = flips
    return found


def is_snapshot(device: BackendV2) -> bool:
    """Return whether a fake device's target is still the one that its name stands for."""
    try:
        return same_target(device, fake_device(device.name))
    except QvpsError:
        return False


def own_options(device: BackendV2) -> dict[str, object]:
    """Return the simulator options that the user has set on a fake device."""
    options = changed_options(device)
    # When a fake device first runs a circuit, it puts a noise model among its options by itself.
    automatic = getattr(device, "_get_noise_model_from_backend_v2", lambda: None)
    if "noise_model" in options and digest(options["noise_model"]) == digest(automatic()):
        del options["noise_model"]
    return options
