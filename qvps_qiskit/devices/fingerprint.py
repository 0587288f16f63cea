"""A hash of what decides the results of a user's Qiskit object, the same in every process.

For a backend it covers the target, which has the couplings, errors, durations and lifetimes, and
the options that are not at their defaults, among them a simulator's noise model. For a sampler or a
pass it covers the class and what the constructor was given.
"""

import hashlib
import inspect
import json
import re
from collections.abc import Mapping
from enum import Enum
from numbers import Number
from typing import Any

import numpy as np
from qiskit.circuit import Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.passmanager import BaseController
from qiskit.providers import BackendV2
from qiskit.transpiler import CouplingMap, Layout, PassManager, Target
from qiskit_aer.noise import NoiseModel, RelaxationNoisePass

# We set the shots, the memory and the seed ourselves. The rest share out the work, or let us in.
_WITHOUT_EFFECT = re.compile(
    r"^(shots|memory|seed_simulator|executor|device|max_memory_mb|max_job_size|max_shot_size)$"
    r"|parallel|thread|blocking|fusion|token|key|password|secret",
    re.IGNORECASE,
)
# The run decides these for a sampler.
_SET_BY_THE_RUN = re.compile(r"^(default_shots|seed|seed_simulator)$")
_CREDENTIAL = re.compile(r"token|api_?key|password|secret", re.IGNORECASE)
# Objects within a sampler's or a pass's settings are followed so far.
_DEPTH = 8


def fingerprint(device: BackendV2, options: Mapping[str, object] | None = None) -> str:
    """Return the hash of a backend object, with its changed ``options`` if they are known."""
    options = changed_options(device) if options is None else options
    return digest([_target_figures(device.target), options])


def passes_fingerprint(manager: PassManager) -> str:
    """Return the hash of a pass manager."""
    return digest(_passes(manager.to_flow_controller()))


def _passes(task: object) -> object:
    if isinstance(task, BaseController):
        return [type(task).__name__, [_passes(inner) for inner in getattr(task, "tasks", ())]]
    return _described(task, _DEPTH, _CREDENTIAL)


def settings_of(sampler: object) -> object:
    """Return a sampler's settings, without its seed and its number of shots."""
    ignored = re.compile(f"{_SET_BY_THE_RUN.pattern}|{_CREDENTIAL.pattern}", re.IGNORECASE)
    return _described(sampler, _DEPTH, ignored)


def _described(value: object, depth: int, ignored: re.Pattern[str]) -> object:
    """Return any value as one that `digest` takes, without the settings that are ``ignored``."""

    def inner(item: object) -> object:
        return _described(item, depth - 1, ignored) if depth else None

    match value:
        case None | str() | Number() | np.ndarray() | np.generic() | NoiseModel():
            return value
        case Enum():
            return value.name
        case BackendV2():
            return value.name
        case Target():
            # Errors are left out: a pass manager must stay the same when a calibration drifts.
            return {name: sorted(map(str, value[name])) for name in value.operation_names}
        case Instruction() if not value.mutable:
            return value.name
        case CouplingMap():
            return sorted(value.get_edges())
        case Layout():
            return list(value.get_virtual_bits().values())
        case Mapping():
            return {key: inner(item) for key, item in value.items() if not ignored.search(str(key))}
        case list() | tuple() if all(isinstance(item, str) for item in value):
            # Lists of gates' names are made from sets, whose order differs between processes.
            return sorted(value)
        case list() | tuple():
            return [inner(item) for item in value]
        case set() | frozenset():
            return sorted(digest(inner(item)) for item in value)
    if inspect.isroutine(value) or inspect.isclass(value):
        return value.__qualname__
    return [type(value).__qualname__, inner(_arguments(value))]


def _arguments(item: object) -> dict[str, object]:
    """Return the attributes that hold what an object was made with, and not its caches."""
    held = {name.lstrip("_"): value for name, value in getattr(item, "__dict__", {}).items()}
    held.pop("hash", None)  # Qiskit gives every pass one, which differs between processes.
    held.pop("property_set", None)
    names = set(inspect.signature(type(item).__init__).parameters) - {"self"}
    is_qiskits = str(type(item).__module__).startswith("qiskit")
    if not is_qiskits and not names <= set(held):
        # There is no telling under which names the arguments are kept.
        return held
    arguments = {name: value for name, value in held.items() if name in names}
    if is_qiskits and type(item).__name__ == "PadDynamicalDecoupling":
        arguments = _as_before_use(arguments)
    return arguments


def _as_before_use(decoupling: dict[str, Any]) -> dict[str, object]:
    """A decoupling pass rewrites its gates, and fills in their spacings, when it first runs.

    That of Runtime has a list of sequences, and that of Qiskit has one.
    """
    arguments = dict(decoupling)
    sequences = arguments.pop("dd_sequences", None) or [arguments.pop("dd_sequence")]
    spacings = arguments.pop("spacings", None) or [arguments.pop("spacing", None)]
    alternates = arguments.pop("alt_spacings", None) or []
    usual: list[object] = [None]
    usual_alternates = []
    for sequence in sequences:
        step = 1 / len(sequence)
        usual.append([step / 2, *[step] * (len(sequence) - 1), step / 2])
        usual_alternates.append([*[step] * len(sequence), 0])
    arguments["gates"] = [[[gate.name, gate.params] for gate in gates] for gates in sequences]
    arguments["spacings"] = [each for each in spacings if each not in usual]
    arguments["alternates"] = [each for each in alternates if each not in usual_alternates]
    return arguments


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
