"""Count a chunk's events while it is at hand, so that a summary need not read them again.

An event's *outcome* is its number of splittings, and the final flavour of each initial fermion.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from qvps_qiskit.events.record import COLOR_COUNT, list_of

# With more possible outcomes than this, the counts are no shorter than the events.
_MOST_OUTCOMES = 10_000


def count_outcomes(table: pa.Table) -> list[list[int]] | None:
    """Return a row [events, splittings, flavor, ...] for each outcome.

    Return None if those counts cannot stand for the events: if these have weights, share plans,
    differ in their number of fermions, or also have a count of colour splittings.
    """
    if COLOR_COUNT in table.column_names:
        return None
    plan = table["plan"].to_numpy()
    lists = table["final_flavors"].combine_chunks()
    lengths = lists.value_lengths().to_numpy()
    own_plans = plan[-1] - plan[0] + 1 == len(table)
    if not (own_plans and (table["weight"].to_numpy() == 1).all() and np.ptp(lengths) == 0):
        return None
    flavors = lists.flatten().to_numpy().reshape(len(table), lengths[0])
    columns = (table["n_splittings"].to_numpy(), *flavors.T)
    shape = [int(column.max()) + 1 for column in columns]
    if np.prod(shape, dtype=float) > _MOST_OUTCOMES:
        return None
    counts = np.bincount(np.ravel_multi_index(columns, shape))
    seen = np.flatnonzero(counts)
    return list(np.column_stack([counts[seen], *np.unravel_index(seen, shape)]).tolist())


def outcome_table(counted: Iterable[list[list[int]] | None]) -> pa.Table | None:
    """Join the counts of all chunks, unless any has none.

    The result has the columns that a flavour table needs. Each row stands for ``copies`` events.
    """
    total = Counter[tuple[int, ...]]()
    for rows in counted:
        if rows is None:
            return None
        total.update({tuple(outcome): copies for copies, *outcome in rows})
    flavors = [flavor for outcome in total for flavor in outcome[1:]]
    offsets = np.cumsum([0, *(len(outcome) - 1 for outcome in total)])
    return pa.table(
        {
            "plan": np.arange(len(total)),
            "weight": np.ones(len(total)),
            "n_splittings": [outcome[0] for outcome in total],
            "final_flavors": list_of(offsets, np.array(flavors, dtype=np.int32)),
            "copies": list(total.values()),
        }
    )
