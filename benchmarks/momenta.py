"""What the correction to the first order costs. It is a part of ``make bench``."""

import shutil
from collections.abc import Iterator
from functools import partial

import numpy as np
from event_files import write_lhe
from hidden_valley import write_snowmass
from measuring import CLASSICAL, Row, row, timed

import qvps_qiskit as qv

PAIR = qv.Card(initial={"partons": ["chi1", "chi1bar"], "energy": 50, "q2": "coherent"})


def us_an_event(card: qv.Card, choice: str, events: int, output: str | None) -> float:
    """Return the time of an event with this ``choice`` of matrix element."""
    shutil.rmtree("run", ignore_errors=True)
    card = card.replace(initial={"matrix_element": choice})
    return 1e6 * timed(partial(qv.run, card, events=events, output=output, **CLASSICAL)) / events


def first_order() -> Iterator[Row]:
    """Compare runs that are corrected with runs that are not."""
    for what, card, events, output in (
        ("built-in photons, in memory", PAIR, 200_000, None),
        ("built-in photons, to Parquet", PAIR, 200_000, "run"),
        ("photons from LHE", qv.Card.load(write_lhe("in", 30_000)), 30_000, "run"),
        ("Snowmass", write_snowmass("snowmass", 20_000), 20_000, "run"),
    ):
        turns = [
            [us_an_event(card, choice, events, output) for choice in ("auto", "none")]
            for _ in range(11)
        ]
        corrected, plain = np.median(turns, axis=0)
        figures = f"{corrected:.2f} us, {plain:.2f} us"
        yield row(f"{what}: first order over none", figures, corrected / plain, 1.15, most=True)
