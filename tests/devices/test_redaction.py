"""Tokens stay out of the client's logs and warnings, and other threads notice nothing."""

import logging
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from qiskit_ibm_runtime.api import auth
from support.stand_in import CRN, TOKEN

import qvps_qiskit as qv
from qvps_qiskit.devices.ibm.calls import IbmCaller

ACCESS_TOKEN = "eyJhbGc.eyJpYXQ.c2lnbmVk"


@pytest.fixture
def caller(monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_TOKEN", TOKEN)
    return IbmCaller(None, first_pause=0.01)


def log_an_error(name, text):
    try:
        raise ValueError(text)
    except ValueError:
        logging.getLogger(name).exception("The server said %s", text)


@pytest.mark.parametrize("name", ["urllib3.connectionpool", "ibm_cloud_sdk_core.made_in_the_call"])
def test_no_token_reaches_a_log(caller, caplog, name):
    caller.call(lambda: log_an_error(name, f"{TOKEN} and {ACCESS_TOKEN}"))
    assert "The server said [hidden] and [hidden]" in caplog.text
    assert TOKEN not in caplog.text
    assert ACCESS_TOKEN not in caplog.text


def test_a_refused_key_that_the_server_quotes_reaches_no_warning(caller, server):
    server.token = "another"
    with pytest.warns(UserWarning, match=TOKEN):
        auth.CloudAuth(TOKEN, CRN).get_headers()
    with warnings.catch_warnings(record=True, action="always") as caught:
        caller.call(auth.CloudAuth(TOKEN, CRN).get_headers)
    assert caught == []


def test_other_threads_keep_their_logs_and_warnings_during_a_call(caller, caplog):
    def process_state():
        return logging.getLogRecordFactory(), warnings.showwarning, auth.warnings

    def bystander():
        log_an_error("user", "hello")
        log_an_error("urllib3.connectionpool", "hello")
        warnings.warn("the user's", UserWarning, stacklevel=1)
        warnings.warn_explicit("the client's", UserWarning, __file__, 1, auth.__name__)
        return process_state()

    with pytest.warns(UserWarning, match="the ") as caught, ThreadPoolExecutor(1) as pool:
        assert caller.call(lambda: pool.submit(bystander).result()) == process_state()
    assert [(record.args, record.exc_info[0]) for record in caplog.records] == [
        (("hello",), ValueError)
    ] * 2
    assert [(w.category, w.filename) for w in caught] == [(UserWarning, __file__)] * 2


def test_a_call_that_fails_leaves_nothing_behind(caller):
    def fail():
        raise OSError(f"Key {TOKEN} not found")

    filters = list(warnings.filters)
    with pytest.raises(qv.RunStoppedError, match=r"Key \[hidden\] not found"):
        caller.call(fail)
    assert warnings.filters == filters
    assert not logging.getLogger("urllib3.connectionpool").filters
    assert not any(handler.filters for handler in logging.root.handlers)
