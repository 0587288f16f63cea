"""The content of a run's run.json. docs/outputs.md explains each key."""

import json
from pathlib import Path
from typing import Any, Final, Literal, TypedDict

from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.cards.spec import Spec

FORMAT_VERSION = 5
INFO_FILE = "run.json"
DRY_RUN: Final = "dry run"

#: A record that another part writes and reads back, and that a run only stores.
Record = dict[str, Any]


class StageInfo(TypedDict):
    """A stretch of a run that was asked for at once.

    Attributes:
        events: Its number of events.
        chunk: The size of its chunks.
        q2: The highest starting scale up to its end, which set the range of its tables.
    """

    events: int
    chunk: int
    q2: float | None


class SourceInfo(TypedDict):
    """What a merged run keeps of each run that went into it."""

    seed: int | None
    events: int
    inputs_sha256: str
    lhe_digest: str | None


class Superseded(TypedDict):
    """Why today's release cannot go on with an older run.

    Attributes:
        reason: What the run's release did otherwise, as a sentence.
        release: The last release that goes on with it.
        same_rates: Whether today's prediction and likelihood still hold for its events.
    """

    reason: str
    release: str
    same_rates: bool


class RunInfo(TypedDict):
    """run.json, in today's format. A merged run has no seed."""

    format_version: int
    begun_in_version: int
    superseded: Superseded | None
    state: Literal["unfinished", "finished", "dry run"]
    card: Spec
    inputs_sha256: str
    lhe: Record | None
    seed: int | None
    events: int
    shots_per_plan: int
    chunk: int
    earlier: list[StageInfo]
    merged: list[SourceInfo]
    schedule: str
    steps: int | None
    fold: bool
    tiles: int | Literal["auto"]
    mitigate: bool
    control: bool
    step_error: float | None
    backend: str
    profile: Record
    backend_fingerprint: str | None
    pass_manager_fingerprint: str | None
    device: str | None
    account: str | None
    instance: str | None
    ran_on: str
    versions: dict[str, str]
    tally: dict[str, int]
    job_tag: str | None
    jobs: list[Record]


def write_info(folder: Path, info: RunInfo) -> None:
    """Write a folder's run.json, which then has today's format whichever it was read from."""
    info["format_version"] = FORMAT_VERSION
    write_bytes(folder / INFO_FILE, json.dumps(info, indent=1).encode() + b"\n")
