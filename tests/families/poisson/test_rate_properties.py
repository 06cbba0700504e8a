"""The first of the random draws of rates; benchmarks/rates.py runs more."""

import numpy as np
import pytest
import rate_draws
from plain_poisson import cohort
from pytest import approx

from ridgesep import firth_poisson


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 6, 3))
def test_neither_the_unit_of_time_nor_splitting_rows_changes_an_effect(first):
    assert sum(map(rate_draws.check, range(first, first + 3))) >= 2


def test_nor_do_they_change_the_values_at_which_rates_are_shown():
    frame = cohort(0).assign(t=1.0)
    other = rate_draws.split(frame.assign(t=0.1), np.random.default_rng(0))
    one, two = (firth_poisson("y ~ u", rows, exposure="t").fit() for rows in (frame, other))
    assert one.rates("u").level[1] == approx(frame.u.median())
    assert two.rates("u", per_time=0.1).to_numpy() == approx(one.rates("u").to_numpy())
