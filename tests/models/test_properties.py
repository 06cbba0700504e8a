"""The first of the random draws; benchmarks/properties.py runs thousands."""

import draws
import pytest


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 32, 4))
def test_what_must_hold_whatever_the_answer_is(first):
    assert sum(map(draws.check, range(first, first + 4))) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2])
def test_the_same_with_a_random_intercept(number):
    assert draws.check(draws.RANDOM_INTERCEPTS + number)
