"""Column names as files have them, and formulas that reach them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import FULL, C, fit, numbers
from pytest import approx

from ridgesep import DataWarning, datasets, firth_logit

DATA = datasets.endometrial()
CLEAN = fit("FC", FULL, DATA)
MICRO, MU = "dose_\u00b5g", "dose_\u03bcg"


def assert_clean(formula, frame, saved=False):
    result = firth_logit(formula, frame).fit()
    assert list(result.params) == approx(list(CLEAN.params))
    result = pickle.loads(pickle.dumps(result)) if saved else result
    assert list(result.predict(frame[5:])) == approx(list(CLEAN.fittedvalues[5:]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        MICRO,
        "a\\b",
        "a\\",
        "a\nb",
        "a\r\n(b)",
        2020,
        0,
        1.5,
        "m²",
        "a \"b'",
        "a~b^c",
        "उम्र",
        "if",
        "inf",
    ],
    ids=ascii,
)
def test_awkward_names(name):
    frame = DATA.rename(columns={"EH": name})[["HG", "NV", "PI", name]]
    for right in (".", f"NV + PI + `{name}`", f"NV + PI + I(1 * `{name}`)", f". + Q({name!r})"):
        assert_clean(f"HG ~ {right}", frame, saved=right == ".")
    assert_clean(f"`{name}` ~ NV + PI + EH", DATA.rename(columns={"HG": name}))
    assert_clean(f"HG ~ . - `{name}`", DATA.assign(k=np.arange(79)).rename(columns={"k": name}))


@pytest.mark.parametrize("typed", [MICRO, MU], ids=ascii)
@pytest.mark.parametrize("header", [MICRO, MU], ids=ascii)
def test_both_spellings_of_micro(typed, header):
    for term in (typed, f"I(2 * {typed} - {typed})"):
        assert_clean(f"HG ~ NV + PI + {term}", DATA.rename(columns={"EH": header}))


@pytest.mark.parametrize("pattern", [" {}", "{} ", "{}\xa0", "\ufeff{}"], ids=ascii)
def test_stray_spaces_around_a_header(pattern):
    frame = DATA.assign(w=1, z=0).rename(columns=pattern.format)
    assert_clean(FULL, frame, saved=True)
    assert_clean("HG ~ . - w - z", frame)
    result = firth_logit("HG ~ . + PI", frame, freq_weights="w", offset="z").fit()
    assert numbers(result) == approx(numbers(CLEAN))
    assert list(result.predict(frame)) == approx(list(CLEAN.fittedvalues))


def test_an_exact_name_wins_and_two_near_ones_are_refused():
    assert_clean(FULL, DATA.assign(**{" EH": 0}))
    with pytest.raises(ValueError, match=r"several columns named 'EH' \('EH ', ' EH'"):
        firth_logit(FULL, DATA.rename(columns={"EH": "EH "}).assign(**{" EH": 0}))
    with pytest.raises(ValueError, match="several columns named 1, '1'"):
        firth_logit("HG ~ .", DATA.rename(columns={"PI": 1, "EH": "1"}))


def test_what_is_removed_from_the_dot_is_removed_however_it_is_spelled():
    assert_clean("HG ~ . - Q('k') - Q('a b')", DATA.assign(**{"k": DATA.PI**2, "a b": DATA.EH**2}))
    with pytest.warns(DataWarning, match="removes 'eh'.*Did you mean 'EH'"):
        assert_clean("HG ~ . - eh", DATA)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("HG ~ PI + strata(NV)", "For matched sets give"),
        ("HG ~ PI + cluster(NV)", "groups="),
        ("HG ~ NV + Intercept", "column 'Intercept'.*rename"),
        ("HG ~ I(when)", "'when' holds dates"),
        ("HG ~ C + C(NV)", "column of that name.*Rename"),
    ],
)
def test_terms_that_cannot_work(formula, message):
    when = pd.to_datetime(DATA.NV, unit="D", utc=True)
    with pytest.raises(ValueError, match=message):
        firth_logit(formula, DATA.assign(C=DATA.PI, Intercept=1, when=when))


def test_an_outcome_of_1_and_2_is_not_guessed():
    with pytest.raises(ValueError, match="1 is in 30 rows and 2 in 49 rows") as caught:
        firth_logit(FULL, DATA.assign(HG=2 - DATA.HG))
    assert "event=1" not in str(caught.value) and "event=2" not in str(caught.value)


@pytest.mark.parametrize(
    "term", ["C(x, levels=['a', 'b', 'c'])", "x.str.upper()", "C(x.cat.codes.astype('Int64'))"]
)
def test_factors_that_the_formula_makes(term):
    frame = C.assign(x=pd.Categorical(C.x, ["c", "a", "b"] if "levels" in term else None))
    result = firth_logit(f"y ~ {term}", frame).fit()
    assert list(result.params) == approx(np.log([1.5 / 3.5, 3.5 / 1.5, 9 * 3.5 / 1.5]))
    assert list(result.predict(frame[8:])) == approx([0.9] * 4)


SETTINGS = {}


def scaled(x):
    return x * SETTINGS["scale"]


@pytest.mark.parametrize("term", ["scaled(EH)", "center(scaled(EH))", "offset(scaled(EH))"])
@pytest.mark.parametrize("loaded", [False, True])
def test_a_function_whose_variable_changed_after_the_fit(term, loaded):
    SETTINGS["scale"] = 1
    result = firth_logit(f"HG ~ NV + {term}", DATA).fit()
    result = pickle.loads(pickle.dumps(result)) if loaded else result
    SETTINGS["scale"] = 2
    with pytest.raises(ValueError, match=r"scaled\(EH\).*no longer gives"):
        result.predict(DATA)
    SETTINGS["scale"] = 1
    assert list(result.predict(DATA)) == approx(list(result.fittedvalues))


def test_a_population_keeps_its_weights_under_a_padded_header():
    frame = DATA.assign(w=1 + 5 * (DATA.PI > 16))
    result = firth_logit(FULL, frame, freq_weights="w").fit()
    padded = result.risks("NV", data=frame.rename(columns=" {}".format))
    assert list(padded["estimate"]) == approx(list(result.risks("NV")["estimate"]))
