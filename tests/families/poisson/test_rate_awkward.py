"""Slips that would give rates that look right and are wrong."""

import numpy as np
import pandas as pd
import pytest

from ridgesep import DataWarning, firth_poisson, pool


@pytest.fixture
def cohort():
    return pd.DataFrame(
        {"y": [0, 1, 2, 0, 1, 1], "x": [0, 0, 1, 1, 0, 1], "years": [1, 4, 6, 2, 3, 5]}
    )


def test_rates_in_two_units_are_not_pooled(cohort):
    cohort["months"] = 12 * cohort.years
    fits = [firth_poisson("y ~ x", cohort, exposure=time).fit() for time in ("years", "months")]
    with pytest.raises(ValueError, match="Result 2 has the person-time 'months'"):
        pool(fits)


def test_time_from_an_offset_cannot_weight_other_rows_and_says_so(cohort):
    cohort["log_years"] = np.log(cohort.years)
    res = firth_poisson("y ~ x", cohort, offset="log_years").fit()
    with pytest.warns(DataWarning, match="not given the name of a column as exposure="):
        res.rates("x", data=cohort)


def test_a_status_of_three_values_gets_a_remedy_that_works(cohort):
    with pytest.raises(ValueError, match=r"write 'I\(y == 1\) ~"):
        firth_poisson("y ~ x", cohort, exposure="years", event=1)
    assert firth_poisson("I(y == 1) ~ x", cohort, exposure="years").endog.sum() == 3
