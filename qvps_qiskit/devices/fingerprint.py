"""A hash of what decides the results of a Qiskit backend object, the same in every process.

It covers the target, which has the couplings, errors, durations and lifetimes, and the options
that are not at their defaults, among them a simulator's noise model.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from numbers import Number

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel, RelaxationNoisePass

# We set the shots, the memory and the seed ourselves. The rest share out the work, or let us in.
_WITHOUT_EFFECT = re.compile(
    r"^(shots|memory|seed_simulator|executor|device|max_memory_mb|max_job_size|max_shot_size)$"
    r"|parallel|thread|blocking|fusion|token|key|password|secret",
    re.IGNORECASE,
)


def fingerprint(device: BackendV2) -> str:
    """Return the hash of a backend object."""
    return digest([_target_figures(device.target), changed_options(device)])


def same_target(one: BackendV2, other: BackendV2) -> bool:
    """Return whether two backends have the same couplings and calibration."""
    return _target_figures(one.target) == _target_figures(other.target)


def changed_options(device: BackendV2) -> dict[str, object]:
    """Return the options that can change a result, and that are not at their defaults."""
    defaults = dict(device._default_options() or {})
    return {
        name: value
        for name, value in dict(device.options or {}).items()
        if not _WITHOUT_EFFECT.search(name) and _as_json(value) != _as_json(defaults.get(name))
    }


def digest(value: object) -> str:
    """Return the hash of some settings."""
    return hashlib.sha256(json.dumps(_as_json(value), sort_keys=True).encode()).hexdigest()


def _target_figures(target: Target) -> object:
    """The number of qubits is left out, since a simulator's follows the machine's memory."""
    standard = get_standard_gate_name_mapping()
    instructions = {}
    for name in target.operation_names:
        figures = {
            qubits: _attributes(properties, "error", "duration")
            for qubits, properties in target[name].items()
            if qubits is not None
        }
        # A simulator's own instructions come and go with its releases, and we use none of them.
        if figures or name in standard:
            instructions[name] = figures
    lifetimes = [_attributes(qubit, "t1", "t2") for qubit in target.qubit_properties or ()]
    return _as_json([instructions, lifetimes, target.dt])


def _attributes(item: object, *names: str) -> list[object]:
    return [getattr(item, name, None) for name in names]


def _noise_figures(model: NoiseModel) -> object:
    """Each error's id is drawn at random, and the order in which they were added means nothing."""
    errors = [digest(error | {"id": None}) for error in model.to_dict()["errors"]]
    # These add the relaxation during delays, which the dictionary leaves out.
    passes = getattr(model, "_custom_noise_passes", [])
    return [sorted(errors), _as_json(passes)]


def _as_json(value: object) -> object:
    """Return a value as JSON can hold it. An unknown object counts by its type alone."""
    match value:
        case None | str():
            return value
        case np.ndarray() if np.issubdtype(value.dtype, np.inexact):
            # The last digits of a computed channel depend on the machine's linear algebra.
            without_negative_zeros = value.round(12) + 0
            return _as_json(without_negative_zeros.tolist())
        case np.ndarray() | np.generic():
            return _as_json(value.tolist())
        case Number():
            return format(value, ".12g")
        case Mapping():
            return {str(key): _as_json(item) for key, item in value.items()}
        case list() | tuple():
            return [_as_json(item) for item in value]
        case NoiseModel():
            return _noise_figures(value)
        case RelaxationNoisePass():
            return _as_json(_attributes(value, "_t1s", "_t2s", "_p1s"))
    return type(value).__qualname__
