"""What a single fit would say of its data reaches the row of a screen, on every path."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ridgesep import DataWarning, firth_logit, screen, table


def screened(*args, **options):
    """The frame, its warnings about the data, and its table."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = screen(*args, **options)
    said = [str(w.message) for w in caught if w.category is DataWarning]
    return frame, said, str(table(frame))


def marked(text):
    return [line.split(",")[0] for line in text.splitlines() if ") *" in line]


@pytest.fixture
def guests():
    rows = np.arange(80)
    frame = pd.DataFrame({"cake": 1 * (rows < 40), "ill": 1 * ((rows < 30) | (rows >= 75))})
    return frame.assign(ham=1 * (rows % 5 == 0), egg=1 * (rows % 7 == 0), fever=rows % 2)


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["or", "rr"])
@pytest.mark.parametrize(("code", "words"), [(9, "only a few whole values"), (999, "far from")])
@pytest.mark.parametrize("name", ["cake", "ham"])  # Ham is rare, and is fitted in a batch.
def test_a_code_in_an_exposure(guests, name, code, words, measure):
    guests.loc[[0, 41, 42], name] = code
    assert words in " ".join(str(firth_logit(f"ill ~ {name}", guests).fit().summary()).split())
    _, said, text = screened("ill ~ 1", guests, ["cake", "ham", "egg"], measure=measure)
    assert len(said) == 1 and words in said[0] and f"1 exposure ({name!r})" in said[0]
    assert marked(text) == [name]
    assert "* Fitted as a slope" in text

    _, said, text = screened("~ 1", guests, [name], outcomes=["ill", "fever"], measure=measure)
    assert len(said) == 1 and words in said[0] and "2 models" in said[0]
    assert len(marked(text)) == 2


def test_minus_nine_is_a_code_too(guests):
    guests.loc[[0, 41, 42], "ham"] = -9
    _, said, text = screened("ill ~ 1", guests, ["ham", "egg"])
    assert any("few whole values: ham" in own for own in said) and marked(text) == ["ham"]


def test_clean_data_get_no_caution(guests):
    _, said, text = screened("ill ~ fever", guests, ["cake", "ham", "egg"])
    assert not said and "*" not in text


def test_each_kind_of_caution_has_its_own_warning(guests):
    guests.loc[:2, "cake"], guests.loc[:2, "ham"] = 9, 999
    guests["stage"] = np.where(guests.index % 13, guests.index % 3, 9)
    _, said, text = screened("ill ~ stage", guests, ["cake", "ham", "egg"])
    assert len(said) == 3
    for own, words in zip(said, ["values: stage", "values: cake", "of 'ham'"], strict=True):
        assert words in own
    assert "cake, per unit: The exposure has only the values 0, 1 and 9." in " ".join(text.split())


def test_an_outlying_value_among_rare_ones_of_like_size(guests):
    guests["dose"] = np.where(guests.index % 4 == 1, 10 + guests.index / 400, 0)
    assert "far from" in str(firth_logit("ill ~ dose", guests).fit().summary())
    _, said, text = screened("ill ~ 1", guests, ["dose", "ham", "egg"])
    assert "Values of 'dose'" in said[0] and marked(text) == ["dose"]


def test_the_first_outcome_does_not_speak_for_one_that_looks_matched(guests):
    guests = guests.assign(set=guests.index // 4, case=1 * (guests.index % 4 == 0))
    _, said, _ = screened("~ set", guests, ["egg"], outcomes=["ham", "case", "ill"])
    assert len(said) == 1 and "1 model (('case', 'egg'))" in said[0] and "matched sets" in said[0]


@pytest.mark.parametrize(("yes", "blank"), [("Y", ""), ("x", None), (1, np.nan)])
def test_blanks_beside_a_yes_may_mean_no(guests, yes, blank):
    guests["rash"] = [yes if row < 5 else blank for row in guests.index]
    for frame, said, _ in (
        screened("~ 1", guests, ["cake"], outcomes=["rash", "ill"]),
        screened("ill ~ 1", guests, ["rash", "cake"]),
    ):
        assert "read as missing but may mean no" in frame.error.iloc[0]
        assert said == [frame.error.iloc[0]]
        assert not frame.error.iloc[1]


def test_a_level_for_no_answer(guests):
    guests["cake"] = guests.cake.map({0: "No", 1: "Yes"}).mask(guests.egg == 1, "Don't know")
    assert 'has the level "Don\'t know"' in screened("ill ~ 1", guests, ["cake"])[1][0]


def test_fractional_weights_are_pointed_out_in_a_batch(guests):
    _, said, _ = screened("ill ~ 1", guests.assign(w=1.5), ["ham", "egg"], freq_weights="w")
    assert len(said) == 1 and "2 exposures" in said[0] and "use sample_weights=" in said[0]
