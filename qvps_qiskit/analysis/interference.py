"""Test a run against its control, in which each step begins with a random phase for each flavour.

Those phases change nothing unless the flavour is in a superposition of mass flavours. So without
interference the two runs have the same distribution, whatever a device's noise does to both. That
is the null hypothesis of Pearson's test for two samples. It needs no model of the noise, and no
prediction. Events are counted without their weights, and only the first of those that share a plan.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa
from scipy.special import chdtrc

from qvps_qiskit.analysis.flavor_table import Parts, measure, total_variation
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.theory.series import same_rows

# Cells in which the smaller run expects fewer events than this are pooled.
_FEWEST_EXPECTED = 5
# The p-value of three standard deviations.
_EVIDENCE = 0.00135


@dataclass(frozen=True, repr=False)
class InterferenceTest(ShownAsTable):
    """How a run's table of splittings and flavours differs from its control's.

    Attributes:
        chi_squared: Pearson's statistic.
        degrees_of_freedom: One less than the number of cells.
        p_value: The chance of so large a difference without interference.
        total_variation: Half the sum of the differences of the two tables.
        events: The independent events of the run.
        control_events: Those of the control.
    """

    chi_squared: float
    degrees_of_freedom: int
    p_value: float
    total_variation: float
    events: int
    control_events: int

    def to_dict(self) -> dict[str, float]:
        """Give the result as plain values.

        Returns:
            The attributes, by their names.

        Example:
            >>> import qvps_qiskit as qv
            >>> control = qv.run(events=200, seed=2, control=True)
            >>> qv.run(events=200, seed=1).test_interference(control).to_dict()["events"]
            200
        """
        return asdict(self)

    def as_table(self) -> TextTable:
        verdict = "The runs do not differ by 3σ, so they show no interference."
        if self.p_value < _EVIDENCE:
            verdict = "The runs differ by over 3σ, so the flavour was coherent between the steps."
        figures = (
            f"χ² = {self.chi_squared:.1f} for {self.degrees_of_freedom} degrees of freedom "
            f"(p = {self.p_value:.2g}). The tables' distance is {self.total_variation:.4f}."
        )
        title = f"{self.events} events against {self.control_events} of a dephased control"
        return TextTable(title, [], [], [figures, verdict])


def compare_with_control(
    run: Parts, control: Parts, flavors: int, fermions: Sequence[int]
) -> InterferenceTest:
    """Compare the events of two runs."""
    tables = same_rows(*(_counts(parts, flavors, fermions) for parts in (run, control)))
    counts = np.reshape(tables, (2, -1))
    sizes = counts.sum(axis=1)
    counts = counts[:, np.argsort(counts.sum(axis=0))]
    least = counts.sum(axis=0) * sizes.min() / sizes.sum()
    rare = np.count_nonzero(
        (least < _FEWEST_EXPECTED) | (least.cumsum() - least < _FEWEST_EXPECTED)
    )
    pooled = np.column_stack([counts[:, :rare].sum(axis=1), counts[:, rare:]])
    freedom = pooled.shape[1] - 1
    if not freedom:
        raise QvpsError("The runs have too few events, or too few outcomes, to be compared.")
    expected = np.outer(sizes, pooled.sum(axis=0)) / sizes.sum()
    value = float(((pooled - expected) ** 2 / expected).sum())
    distance = total_variation(*(counts / sizes[:, None]))
    return InterferenceTest(
        value, freedom, float(chdtrc(freedom, value)), distance, *map(int, sizes)
    )


def _counts(parts: Parts, flavors: int, fermions: Sequence[int]) -> FloatArray:
    def first_of_each_plan(columns: Sequence[str]) -> Iterator[pa.Table]:
        for weighted in parts(list({"plan", *columns} - {"weight"})):
            part = weighted.append_column("weight", pa.array(np.ones(len(weighted))))
            yield part.filter(np.diff(part["plan"].to_numpy(), prepend=-1) != 0)

    return measure(first_of_each_plan, flavors, fermions).counts
