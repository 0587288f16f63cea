"""What comment lines after an event's particles say of its hard process.

#pdf ID1 ID2 X1 X2 SCALE XF1 XF2    Pythia's line for the parton densities
#process CODE SCALE                 ours, for Pythia's code and the renormalisation scale
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.arrays import FloatArray

#: Pythia's code for any process of an LHE file, which it also writes into the files that it makes.
PROCESS_OF_FILE = 9999
_NUMBER = r"[ \t]+(?P<n%d>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)"


def comment_lines(densities: Sequence[float], code: int, scale: float) -> str:
    """Return the two lines of an event."""
    return f"#pdf {' '.join(map(repr, densities))}\n#process {code} {scale!r}\n"


def parton_densities(after: pa.Array) -> FloatArray:
    """Return the seven numbers of each event's ``#pdf``, or NaN, from the text after particles."""
    return _numbers(after, "pdf", 7)


def codes_and_scales(after: pa.Array) -> FloatArray:
    """Return the two numbers of each event's ``#process``, or NaN."""
    return _numbers(after, "process", 2)


def _numbers(after: pa.Array, word: str, count: int) -> FloatArray:
    numbers = "".join(_NUMBER % place for place in range(count))
    found = pc.extract_regex(after, rf"(?m)^[ \t]*#{word}{numbers}[ \t]*$")
    columns = [pc.cast(field, pa.float64()) for field in found.flatten()]
    return np.column_stack([column.to_numpy(zero_copy_only=False) for column in columns])
