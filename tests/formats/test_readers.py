"""The fast reader against the careful one."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.common import DATA

import qvps_qiskit as qv
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.formats.lhe import blocks as lhe_blocks
from qvps_qiskit.formats.lhe import file as lhe_file
from qvps_qiskit.formats.lhe.fast_reader import read_plain_block

FILES = [*sorted((DATA / "inputs").glob("*.lhe")), DATA / "lhe" / "dark-comments.lhe"]
FILES.append(DATA / "lhe" / "dark-fortran-exponents.lhe")
JUNK = [
    *(
        b"",
        b" ",
        b"\t",
        b"\n",
        b"\n\n",
        b"\f",
        b"\xe9",
        b"\0",
        b"#",
        b"# note\n",
        b"<",
        b">",
        b"/",
        b"'",
    ),
    *(
        b"0",
        b"-1",
        b"1.5",
        b"9",
        b"1e99",
        b"1e101",
        b"1d2",
        b"1.0-100",
        b"nan",
        b"inf",
        b"nan(1)",
        b"1_0",
    ),
    *(
        b"<event>\n",
        b"</event>\n",
        b"<EVENT>",
        b"< event>",
        b"<eventgroup>\n",
        b"</eventgroup>\n",
        b"<eventgroupie>",
    ),
    *(
        b"<!--",
        b"-->",
        b"<![CDATA[",
        b"<init>",
        b"</header>",
        b"</LesHouchesEvents>",
        b"<foo a='>'>",
    ),
    *(
        b"<wgt id='1'>2</wgt>\n",
        b'<wgt id="z"> 3 4 </wgt>\n',
        b"<wgt>1</wgt>",
        b"<weight id=z>1</weight>",
    ),
    *(b"<weights>\n1\n2</weights>\n", b"<weights></weights>", b"<weights>", b"1 " * 13 + b"\n"),
]


def outcome(fast, block_bytes=lhe_blocks.BLOCK_BYTES):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lhe_blocks, "BLOCK_BYTES", block_bytes)
        if not fast:
            patch.setattr(lhe_file, "read_plain_block", lambda _: None)
        file = lhe_file.LheFile(Path("in.lhe"))
        try:
            batches = list(file.batches(None, 1))
        except qv.QvpsError as error:
            return str(error)
    weights = [
        {key: row[at] for key, at in file.keys.items() if at < len(row) and not np.isnan(row[at])}
        for batch in batches
        for row in batch.weights
    ]
    events = [LheBatch(**vars(batch) | {"weights": batch.numbers}) for batch in batches]
    joined = vars(LheBatch.join(events)) if events else {}
    arrays = {name: repr(values.tolist()) for name, values in joined.items()}
    return arrays, weights, set(file.keys), file.opening, file.closing, file.complete


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_generators_layouts_are_read_fast_and_alike_wherever_the_blocks_end(path):
    Path("in.lhe").write_bytes(path.read_bytes())
    assert read_plain_block(list(lhe_blocks.blocks(path))[1]) is not None
    assert outcome(fast=True) == outcome(fast=False) == outcome(fast=True, block_bytes=97)


def test_every_block_of_a_long_file_is_read_fast():
    head, tag, rest = (DATA / "inputs" / "displaced.lhe").read_bytes().partition(b"</init>\n")
    events = rest.rpartition(b"</LesHouchesEvents>")[0]
    Path("in.lhe").write_bytes(head + tag + events * (3 * lhe_blocks.BLOCK_BYTES // len(events)))
    _, *blocks, _ = lhe_blocks.blocks(Path("in.lhe"))
    assert [read_plain_block(block) is not None for block in blocks] == [True] * len(blocks)
    assert len(blocks) >= 3


@pytest.mark.long
@settings(max_examples=1000, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(FILES),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.sampled_from([b"\n", b" ", b"<", b">", b"e"]),
            st.integers(0, 1),
            st.integers(0, 3),
            st.sampled_from(JUNK) | st.binary(max_size=2),
        ),
        min_size=1,
        max_size=2,
    ),
)
def test_any_damage_gives_both_readers_the_same_events_or_the_same_error(path, changes):
    data = path.read_bytes()
    for place, anchor, after, cut, junk in changes:
        start = max(data.find(b"</init>"), 0)
        at = data.find(anchor, start + int(place * (len(data) - start))) + after
        data = data[:at] + junk + data[at + cut * after :]
    Path("in.lhe").write_bytes(data)
    assert outcome(fast=True) == outcome(fast=False) == outcome(fast=True, block_bytes=700)
