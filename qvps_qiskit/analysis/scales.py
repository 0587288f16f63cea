"""The ranges of vertical axes, and arrows for the points that lie beyond them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from qvps_qiskit.base.arrays import FloatArray

CUT_OFF = "off the scale"
# Where an arrow stands, as a share of its panel's height.
_TOP = 0.92
_BOTTOM = 0.08
# A logarithmic axis reaches beyond its values by this factor.
_MARGIN = 2.0
# A linear axis for ratios ends here, so that one noisy bin does not flatten the others.
_LARGEST_RATIO = 2.5
# Ratios that span less than this factor read better on a linear axis.
_WIDE_SPAN = 10


def _positive(curves: Sequence[FloatArray]) -> FloatArray:
    values = np.concatenate(curves)
    return values[np.isfinite(values) & (values > 0)]


def make_logarithmic(axes: Axes, curves: Sequence[FloatArray]) -> None:
    """Give a panel a logarithmic axis that holds the positive values of its ``curves[bin]``.

    Error bars do not count: that of a single entry reaches almost to zero, many decades down.
    """
    values = _positive(curves)
    if len(values):
        axes.set_yscale("log")
        axes.set_ylim(values.min() / _MARGIN, values.max() * _MARGIN)


def set_ratio_range(axes: Axes, curves: Sequence[FloatArray], *, logarithmic: bool) -> None:
    """Choose the axis of a panel of ratios. It is ``logarithmic`` only if they differ widely."""
    values = _positive(curves)
    if logarithmic and len(values) and values.max() > _WIDE_SPAN * values.min():
        make_logarithmic(axes, curves)
        return
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, 0), min(high, _LARGEST_RATIO))


def mark_cut_off(axes: Axes, x: FloatArray, values: FloatArray, color: ColorType) -> None:
    """Draw an arrow at the panel's edge for each value beyond it. Set its range first.

    An empty bin gets none, although a logarithmic axis has no place for it.
    """
    low, high = axes.get_ylim()
    above = values > high
    below = (values < low) & (values != 0)
    for chosen, height, arrow in ((above, _TOP, r"$\uparrow$"), (below, _BOTTOM, r"$\downarrow$")):
        if chosen.any():
            _, labels = axes.get_legend_handles_labels()
            axes.plot(
                x[chosen],
                np.full(chosen.sum(), height),
                marker=arrow,
                markersize=9,
                linestyle="none",
                color=color,
                transform=axes.get_xaxis_transform(),
                label=f"_{CUT_OFF}" if CUT_OFF in labels else CUT_OFF,
                zorder=4,
            )
