"""Runs merge if the headers of their files describe the same physics, however they are spelt."""

from pathlib import Path

import pytest
from support.common import DATA

import qvps_qiskit as qv

pytestmark = pytest.mark.filterwarnings("ignore:.*showered again")
MODEL = {"alpha0": [2.0, 8.0], "massive": True, "fermion_mass": 0.3, "boson_mass": 0.4}
HEADER = """<header>
<!-- Made on Monday -->
<MG5ProcCard>
generate e+ e- > zp
output job1
</MG5ProcCard>
<MGRunCard>
 4 = nevents ! how many
 11 = iseed
 20.0 = ptj ! a cut
 False = fixed_ren_scale
</MGRunCard>
<slha>
BLOCK MASS
 4900023 100.0 # zp
BLOCK DMINPUTS
 1 0.25 # g
DECAY 4900023 1.5
 0.75 2 4900101 -4900101
 0.25 2 11 -11
</slha>
<initrwgt>
<weightgroup name='scan'>
<weight id='w1' MUR="2.0" MUF="1.0">coupling=0.5</weight>
</weightgroup>
</initrwgt>
</header>
"""


def merge(*files):
    for seed, file in enumerate(files):
        source = {"model": MODEL, "initial": {"lhe": file}}
        qv.run(source, backend="classical", seed=seed, output=f"r{seed}")
    return qv.merge("r0", "r1", output="both")


def merge_with(*changes):
    """Merge two files with `HEADER`, of which the second has pairs of texts replaced."""
    for name, pairs in (("a", ()), ("b", changes)):
        given = (DATA / "inputs" / f"merge-weight-meaning-{name}.lhe").read_text()
        text = given[: given.index("<header>")] + HEADER + given[given.index("<init>") :]
        for old, new in zip(pairs[::2], pairs[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        Path(f"{name}.lhe").write_text(text)
    return merge("a.lhe", "b.lhe")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("other-width", r"SLHA width of 4900022 \(1.97327e-14 there, 1.97327e-16 here\)"),
        ("weight-meaning", r"weight 'w1' \('coupling=0.5' there, 'coupling=2' here\)"),
    ],
)
def test_the_error_names_the_difference_and_its_values(name, message):
    with pytest.raises(qv.QvpsError, match=message):
        merge(*(DATA / "inputs" / f"merge-{name}-{letter}.lhe" for letter in "ab"))
    assert not Path("both").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4900023 100.0", "4900023 100.1", "SLHA mass of 4900023"),
        (" 1 0.25", " 1 0.26", "SLHA block DMINPUTS"),
        ("0.25 2 11 -11", "0.25 2 13 -13", "branching ratio of 4900023 to 11 -11"),
        ("</slha>", "DECAY 23 2.5\n</slha>", "width of 23"),
        ('MUR="2.0"', 'MUR="0.5"', "meaning of the weight 'w1'"),
        ("50 50 0 0 0 0", "50 50 0 0 247000 247000", "PDFs"),
        ("20.0 = ptj", "200.0 = ptj", "ptj in MadGraph's run card"),
        ("> zp", "> zp a", "process in MadGraph's card"),
    ],
)
def test_other_physics_is_refused(old, new, message):
    with pytest.raises(qv.QvpsError, match=message):
        merge_with(old, new)


def test_the_jobs_of_one_sample_merge():
    merged = merge_with(
        *("Monday", "Tuesday"),
        *("job1", "job2"),
        *("4 = nevents", "4000 = nevents\n 5 = mmjj"),
        *("11 = iseed", "12 = iseed"),
        *("20.0 = ptj ! a cut", "2d1=ptj"),
        *("False =", ".false. ="),
        *("slha>", "SLHA>"),
        *("BLOCK MASS\n 4900023 100.0 # zp", "Block mass # all\n  4900023  1.000000D+02"),
        *("0.75 2 4900101 -4900101\n 0.25 2 11 -11", "2.5e-1 2 -11 11\n .75 2 4900101 -4900101"),
        *('MUR="2.0" MUF="1.0">coupling=0.5', "muf='1' mur='2d0'> Coupling = 5e-1 "),
        *("1 0.01 1 1", "1.01 0.02 3 1"),
    )
    assert len(merged) == 8
