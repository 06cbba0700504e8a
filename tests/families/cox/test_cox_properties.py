"""The first of the random draws of hazards; benchmarks/hazards.py runs more."""

import cox_draws
import numpy as np
import plain_cox
import pytest

from ridgesep import firth_cox


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 6, 3))
def test_only_the_order_of_times_matters_and_splitting_changes_nothing(first):
    assert sum(map(cox_draws.check, range(first, first + 3))) >= 2


def test_split_rows_give_the_restarts_the_same_sample():
    frame = plain_cox.example()
    frame.loc[4, "z"] = 99
    one, other = (
        firth_cox("Surv(start, stop, died) ~ x + z + strata(s)", rows)._design.problem
        for rows in (frame, plain_cox.split(frame, np.random.default_rng(0)))
    )
    assert one.firth_objective.tamings
    assert np.allclose(one.firth_objective.tamings, other.firth_objective.tamings)
    assert np.allclose(one.white.x, other.white.x)
    assert np.allclose(one.white.against_events.x, other.white.against_events.x)
