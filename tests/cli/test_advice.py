"""The advice of a message can be followed."""

from pathlib import Path

import pytest
from support.common import lhe_text

import qvps_qiskit as qv
from qvps_qiskit.base import executors

BEAMS = [(11, -1, 0, 0, 0, 0, 50, 0), (-11, -1, 0, 0, 0, 0, -50, 0)]


def event_of(first, second):
    return [*BEAMS, (first, 1, 1, 2, 50, 0, 0, 0), (second, 1, 1, 2, -50, 0, 0, 0)]


def refusal(first, second, header=""):
    Path("in.lhe").write_text(lhe_text([event_of(first, second)], header))
    with pytest.raises(qv.QvpsError, match="no final dark parton") as error:
        qv.run({"initial": {"lhe": "in.lhe"}}, backend="classical")
    return str(error.value)


@pytest.mark.parametrize("boson", [25, 23, 32, 55, 1000006, 4900023])
@pytest.mark.parametrize("other", [21, 2])
def test_an_undecayed_boson_needs_its_decay_in_the_file(boson, other):
    message = refusal(boson, other)
    assert f"decay of [{boson}] to dark fermions must be in the LHE file" in message
    assert "fermion_ids =" not in message


def test_the_header_can_say_that_an_id_is_a_boson():
    header = "<header>\n<slha>\nBLOCK QNUMBERS 9000005\n 1 0\n 2 3\n</slha>\n</header>"
    assert "decay of [9000005]" in refusal(9000005, 21, header)


@pytest.mark.parametrize("ids", [(21, 22), (211, 2212)])
def test_gluons_photons_and_hadrons_are_not_offered_as_fermions(ids):
    assert "None of them can be a dark fermion" in refusal(*ids)


@pytest.mark.parametrize("fermion", [52, 1000022, 5000521, 9000006])
def test_only_the_fermion_is_offered(fermion):
    assert f"fermion_ids = [{fermion}, 4900102]" in refusal(55, fermion)


@pytest.mark.parametrize("model", [{}, {"colors": 3, "lambda_c": 1}])
def test_only_a_run_that_has_an_lhe_export_is_advised_one(model):
    text = lhe_text([event_of(4900101, -4900101)] * 2)
    weight = "<rwgt>\n<wgt id='rare'> 2 </wgt>\n</rwgt>\n</event>"
    Path("in.lhe").write_text(text.replace("</event>", weight, 1))
    with pytest.warns(qv.QvpsWarning):
        run = qv.run({"model": model, "initial": {"lhe": "in.lhe"}}, backend="classical", seed=1)
    with pytest.warns(qv.QvpsWarning) as caught:
        run.export("out.hepmc")
    (message,) = [str(warning.message) for warning in caught if "NaN" in str(warning.message)]
    assert ("LHE export" in message) == (not model)


def test_a_full_temporary_folder_is_not_blamed_on_the_number_of_workers():
    """Pythia runs in a worker even if there is only one."""
    with pytest.raises(qv.RunStoppedError, match="Set TMPDIR") as error:
        executors._call_and_save(int, Path("/dev/full"))
    assert "worker" not in str(error.value)
