"""Valid TOML is read, and a hint comes only with an error that it may explain."""

import tomllib
from pathlib import Path

import pytest

import qvps_qiskit as qv


def load(text):
    Path("card.toml").write_text(text)
    return qv.Card.load("card.toml")


@pytest.mark.parametrize(
    "text",
    [
        "[model]\ng = [[1,2, 3], [2, 1,0], [3,0, 1]]",
        "[particles]\nboson_decays = [[1,11, -11]]",
        '[initial]\npartons = ["chi", "chibar"]\nstate = [1,0, 0,1]',
        '[initial]\npartons = ["""\nchi1"""] # [[[[[[[[[',
    ],
)
def test_valid_toml_is_read(text):
    assert load(text) == qv.Card(**tomllib.loads(text))


@pytest.mark.parametrize("quotes", ['"""', "'''"])
def test_the_dots_in_a_string_of_several_lines_are_no_nesting(quotes):
    card = load(f"[initial]\nlhe = {quotes}\n../../../../../in.lhe{quotes}")
    assert card.initial.lhe == Path("../../../../../in.lhe")


def test_a_refused_list_that_looks_like_decimal_commas_gets_the_hint():
    with pytest.raises(qv.QvpsError, match=r"model\.alpha0\. Does line 2 have a decimal comma"):
        load("[model]\nalpha0 = [0,5, 2,0]")


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        ("[model]\nscale = 0\n[particles]\nboson_decays = [[1,11, -11]]", r"model\.scale[^?]*$"),
        ("[model]\ng = [[1,2j], [-2j,1]]", "a complex number"),
    ],
)
def test_another_mistake_is_not_blamed_on_commas(text, ending):
    with pytest.raises(qv.QvpsError, match=ending):
        load(text)
