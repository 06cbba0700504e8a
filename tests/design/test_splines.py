"""Splines in formulas, against R's (reference/splines.R)."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from cases import REFERENCE
from pytest import approx

from ridgesep import firth_logit, ridge_logit
from ridgesep._design.inputs.from_input import from_formula
from ridgesep._families.binomial.binomial_family import BinomialFamily

R = json.loads((REFERENCE / "splines.json").read_text())
NEW = pd.DataFrame({"PI": R["at"], "EH": 1.5})


@pytest.mark.parametrize("call", [name for name in R if name.startswith("ns")])
def test_ns_has_the_columns_of_r(call, data):
    code = re.sub(r"c\((.*?)\)", r"[\1]", call).replace("TRUE", "True")
    coder = from_formula(BinomialFamily(), f"HG ~ 0 + {code}", data, {}).coder
    assert coder.matrix({"PI": NEW.PI}, NEW.index).ravel() == approx(R[call], abs=1e-10)


def test_ns_gives_the_fit_and_the_predictions_of_r(data):
    result = ridge_logit("HG ~ ns(PI, 3) + EH", data).fit(lam=0)
    assert list(result.params) == approx(R["coef"], abs=1e-6)
    for res in (result, pickle.loads(pickle.dumps(result))):
        assert list(res.predict(NEW)) == approx(R["risk"], abs=1e-6)
        assert list(res.predict(NEW[2:3])) == approx(R["risk"][2:3], abs=1e-6)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ns(NV, 3)", "strictly between 0 and 1.*tied"),
        ("ns(PI, 0)", "df=0"),
        ("ns(PI, 3, knots=[10])", "needs 2 knots"),
        ("ns(PI, knots=[60])", "strictly between 0 and 49"),
        ("ns(log(PI), 3)", "-inf"),
        ("ns(0 * PI, 3)", "two different"),
        ("bs(PI, 4, upper_bound=40)", "'PI' is 42.0, 48.0, 49.0.*from 0 to 40"),
    ],
)
def test_bad_splines(term, message, data):
    with pytest.raises(ValueError, match=message):
        firth_logit(f"HG ~ {term}", data)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("bs(PI, df=4)", "'PI' is -10.0, 70.0.*from 0 to 49.*upper_bound=.*ns"),
        ("bs(EH, 3) + EH:bs(`PI`, 3)", "'PI' is -10.0, 70.0.*from 0 to 49"),
        ("bs(x=PI / 10, df=3, lower_bound=-1)", "'PI / 10' is 7.0.*from -1 to 4.9"),
    ],
)
def test_bs_beyond_the_fitted_range(term, message, data):
    result = ridge_logit(f"HG ~ {term}", data).fit(lam=1)
    with pytest.raises(ValueError, match=message):
        result.predict(NEW)
    assert np.isfinite(result.predict(NEW[1:-1])).all()
