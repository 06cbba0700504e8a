"""Data on which a number or a note of Cox's model could look right and be wrong."""

import numpy as np
import pandas as pd
import pytest

from ridgesep import firth_cox, ridge_cox


def said(result):
    return " ".join(str(result).split())


@pytest.fixture
def cohort():
    """One centre follows its subjects from age 40, and the other from age 60."""
    centre = pd.DataFrame(
        {"years": [1, 2, 3, 4, 5, 6], "died": [1, 0, 1, 1, 0, 1], "x": [1, 1, 0, 1, 0, 0]}
    )
    both = pd.concat([centre.assign(centre="a", entry=40), centre.assign(centre="b", entry=60)])
    return both.assign(exit=both.entry + both.years).reset_index(drop=True)


def test_no_risk_is_given_before_anyone_in_the_stratum_entered(cohort):
    res = firth_cox("Surv(entry, exit, died) ~ x + strata(centre)", cohort).fit()
    risks = res.predict({"x": [1, 1], "centre": ["a", "b"]}, times=[43, 63])
    assert np.isnan(risks.to_numpy()).tolist() == [[False, True], [True, False]]
    assert risks.loc[0, 43] == pytest.approx(risks.loc[1, 63])
    assert "ranges from time 40 to 60" in said(risks)
    assert "before the first entry" in said(risks)
    assert "beyond the last follow-up" in said(risks)

    later = said(res.predict({"x": [1], "centre": ["b"]}, times=63))
    assert "from time 60 on" in later
    assert "No risk is given" not in later


def test_the_test_of_proportional_hazards_says_when_its_time_scale_ends(cohort):
    res = firth_cox("Surv(entry, exit, died) ~ x", cohort).fit()
    assert "reaches 0 at time 46" in said(res.proportional_hazards())
    # Here the curve reaches 0 with the last event, which does no harm.
    res = firth_cox("Surv(years, died) ~ x", cohort).fit()
    assert "reaches 0" not in said(res.proportional_hazards())


@pytest.mark.parametrize(("event", "variant"), [("dead", "Dead"), ("yes", "Y")])
def test_another_spelling_of_the_event_is_not_censored(cohort, event, variant):
    cohort["status"] = np.where(cohort.died, event, "alive")
    cohort.loc[0, "status"] = variant
    with pytest.raises(ValueError, match=rf"give event=\['{event}', '{variant}'\]"):
        firth_cox("Surv(years, status) ~ x", cohort, event=event)
    both = firth_cox("Surv(years, status) ~ x", cohort, event=[event, variant]).fit()
    plain = firth_cox("Surv(years, died) ~ x", cohort).fit()
    assert both.params["x"] == pytest.approx(plain.params["x"])


def test_a_label_with_the_word_or_is_not_taken_for_two(cohort):
    cohort["status"] = np.where(cohort.died, "dead", "alive or lost")
    res = firth_cox("Surv(years, status) ~ x", cohort, event="dead").fit()
    assert "Rows with status = alive or lost are censored" in said(res.summary())


def test_a_table_says_that_its_crude_ratios_are_stratified(cohort):
    cohort["z"] = [0.3, 1.2, -0.5, 0.1, 0.9, -1.1] * 2
    stratified = firth_cox("Surv(years, died) ~ x + z + strata(centre)", cohort).fit()
    assert "alone but within the strata" in said(stratified.table(crude=True))
    plain = firth_cox("Surv(years, died) ~ x + z", cohort).fit()
    assert "strata" not in said(plain.table(crude=True))


def test_with_id_a_prior_is_scaled_over_subjects_who_enter_as_others_leave():
    rng = np.random.default_rng(0)
    ages = pd.DataFrame({"entry": rng.integers(50, 56, 200), "died": rng.random(200) < 0.1})
    ages["exit"] = ages.entry + rng.integers(1, 4, 200)
    ages["dose"] = rng.choice([0, 1, 2], 200, p=[0.8, 0.1, 0.1])
    formula = "Surv(entry, exit, died) ~ dose"
    scaled = ridge_cox(formula, ages, id=range(200)).fit(lam=5)
    by_hand = ridge_cox(formula, ages).fit(lam=5 * ages.dose.var(), standardize="none")
    assert scaled.params["dose"] == pytest.approx(by_hand.params["dose"], rel=1e-7)


def test_the_value_of_the_event_inside_surv_is_sent_to_the_model(cohort):
    with pytest.raises(ValueError, match="give event=1 to the model"):
        firth_cox("Surv(years, died, event=1) ~ x", cohort)
