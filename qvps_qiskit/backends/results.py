"""The bits in whatever a user got from running circuits: Qiskit's results, or bit strings."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import PrimitiveResult, SamplerPubResult
from qiskit.result import Result

from qvps_qiskit.backends.aer import bits_of_strings
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import quoted

_EXPECTED = "result: expected a sampler's PrimitiveResult, a backend's Result, or bit strings"


class Readings(NamedTuple):
    """What one circuit read, as ``bits[shot, clbit]``, and its metadata if those came back."""

    bits: BoolArray
    metadata: Mapping[str, Any] = {}


def shots_of(result: object, widths: Sequence[int]) -> list[BoolArray]:
    """Return ``[shot, clbit]`` for each of some circuits, which have ``widths`` bits."""
    return [readings.bits for readings in readings_of(result, widths)]


def readings_of(result: object, widths: Sequence[int]) -> list[Readings]:
    """Return what each circuit read, and refuse a result for other circuits.

    A list has an entry for each circuit, or results that follow one another. For a single circuit
    it may have a string for each shot.
    """
    if len(widths) == 1 and _is_list_of_strings(result):
        result = [result]
    entries = list(result) if _is_list(result) else [result]  # type: ignore[call-overload]
    found = [readings for entry in entries for readings in _of_entry(entry)]
    if len(found) != len(widths):
        raise QvpsError(f"result: it is for {len(found)} circuits, but there are {len(widths)}.")
    for number, (readings, width) in enumerate(zip(found, widths, strict=True)):
        if readings.bits.shape[1] != width:
            raise QvpsError(
                f"result: it has {readings.bits.shape[1]} bits for circuit {number} (counted from "
                f"0), which reads {width}. Keep the circuits' order and their classical registers."
            )
    return found


def _is_list(item: object) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _is_list_of_strings(item: Any) -> bool:
    return _is_list(item) and len(item) > 0 and all(isinstance(shot, str) for shot in item)


def _of_entry(entry: Any) -> list[Readings]:
    if isinstance(entry, PrimitiveResult):
        return [readings for pub in entry for readings in _of_entry(pub)]
    if isinstance(entry, SamplerPubResult):
        return [_of_pub(entry)]
    if isinstance(entry, Result):
        if not entry.success:
            raise QvpsError(f"result: its job failed ({entry.status}).")
        return [_of_experiment(entry, index) for index in range(len(entry.results))]
    if isinstance(entry, Mapping):
        return [Readings(_of_strings(_expanded(entry)))]
    if isinstance(entry, str) or _is_list_of_strings(entry):
        return [Readings(_of_strings([entry] if isinstance(entry, str) else entry))]
    hint = ". For a job, pass job.result()" if hasattr(entry, "result") else ""
    raise QvpsError(f"{_EXPECTED}, not {quoted(entry)}{hint}.")


def _of_pub(pub: SamplerPubResult) -> Readings:
    if pub.data.size != 1 or not len(pub.data):
        raise QvpsError("result: each circuit must be run by itself, and read some bits.")
    # A provider need not keep the order of the registers. Ours are e and then flavor.
    names = sorted(pub.data, key=lambda name: name.startswith("flavor"))
    bits = np.concatenate([pub.data[name].to_bool_array("little") for name in names], axis=-1)
    return Readings(bits.reshape(-1, bits.shape[-1]), pub.metadata.get("circuit_metadata") or {})


def _of_experiment(result: Result, index: int) -> Readings:
    header = result.results[index].header or {}
    # Some backends leave out leading zeros.
    width = header.get("memory_slots", 0)
    shots = [shot.replace(" ", "").zfill(width) for shot in shot_strings(result, index)]
    return Readings(_of_strings(shots), header.get("metadata") or {})


def shot_strings(result: Result, index: int) -> list[str]:
    """Return what each shot of a circuit has read. From counts, equal shots come together."""
    data = result.data(index)
    if data.get("memory"):
        return list(result.get_memory(index))
    if not data.get("counts"):
        raise QvpsError("The backend returned neither the shots of a circuit nor their counts.")
    return _expanded(result.get_counts(index))


def _expanded(counts: Mapping[Any, Any]) -> list[str]:
    if not all(isinstance(count, int | np.integer) for count in counts.values()):
        raise QvpsError(f"{_EXPECTED} with whole counts, not {quoted(counts)}.")
    return [str(shot) for shot, count in counts.items() for _ in range(count)]


def _of_strings(shots: Sequence[str]) -> BoolArray:
    plain = [shot.replace(" ", "") for shot in shots]
    for shot in plain:
        if not shot or shot.strip("01"):
            raise QvpsError(f"result: {quoted(shot)} is no string of the bits 0 and 1.")
    if len(set(map(len, plain))) != 1:
        raise QvpsError("result: the shots of a circuit must be strings of one length.")
    return bits_of_strings(plain)
