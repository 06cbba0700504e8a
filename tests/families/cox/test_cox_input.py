"""Follow-up as users have it, what is refused, and the notes."""

import pickle

import numpy as np
import pandas as pd
import plain_cox
import pytest
from pytest import approx

from ridgesep import DataWarning, FirthCox, firth_cox, firth_logit, ridge_cox

H = plain_cox.example()
PLAIN, LATE = "Surv(stop, died) ~ x + z", "Surv(start, stop, died) ~ x + z + strata(s)"
FIRTH, FIRTH_LATE = approx(-2.872310, abs=1e-6), approx(-2.907634, abs=1e-6)
DAY = pd.Timestamp("2020-01-01")
DATED = H.assign(began=DAY, ended=DAY + pd.to_timedelta(H.stop, "D"))


def x_of(model):
    return model.fit().params["x"]


def said(shown):
    return " ".join(str(shown).split())


def test_statsmodels_spelling_and_arrays():
    assert (
        x_of(firth_cox("stop ~ x + z", H, status="died", entry="start", strata="s")) == FIRTH_LATE
    )
    assert x_of(FirthCox(H.stop, H[["x", "z"]], H.died, entry=H.start, strata=H.s)) == FIRTH_LATE
    assert x_of(firth_cox("Surv(start, stop, event=died) ~ . + strata(s)", H)) == FIRTH_LATE
    two = H.assign(a=np.where(H.s, "p", "p, q"), b=np.where(H.s, "q, r", "r"))
    assert x_of(firth_cox(LATE.replace("(s)", "(a, b)"), two)) == FIRTH_LATE


@pytest.mark.parametrize(
    ("status", "event"),
    [
        (H.died == 1, None),
        (np.where(H.died, "Yes", "No"), None),
        (2 - H.died, 1),
        (np.where(H.died, "relapse", np.where(H.s, "alive", "died")), "relapse"),
        (H.died * (1.0 + H.s), [1, 2]),
    ],
)
def test_the_codings_of_the_status(status, event):
    assert x_of(firth_cox(PLAIN, H.assign(died=status), event=event)) == FIRTH


def test_timedeltas_are_days_and_say_so():
    result = pickle.loads(pickle.dumps(firth_cox("Surv(ended - began, died) ~ x + z", DATED).fit()))
    assert result.params["x"] == FIRTH
    assert f"Person-time: {H.stop.sum()} (days)" in said(result.summary())
    risks = result.predict(H[:2], times=[pd.Timedelta(hours=120)])
    assert risks.to_numpy() == approx(firth_cox(PLAIN, H).fit().predict(H[:2], times=5).to_numpy())


def test_times_that_differ_by_rounding_are_tied():
    origin = 70.1 * H.index
    rounded = H.assign(stop=(origin + H.stop / 10) - origin, start=(origin + H.start / 10) - origin)
    assert rounded.stop.nunique() > H.stop.nunique()
    assert x_of(firth_cox(LATE, rounded)) == FIRTH_LATE


def test_an_event_at_time_0_counts():
    early = H.assign(stop=H.stop - 2, start=0)
    assert early.died[early.stop == 0].any()
    assert x_of(firth_cox(PLAIN, early)) == FIRTH
    assert x_of(firth_cox("Surv(start, stop, died) ~ x + z", early)) == FIRTH


@pytest.mark.parametrize(
    ("formula", "columns", "options", "message"),
    [
        (PLAIN, {"died": H.died + 1}, {}, "1 in 15 rows, 2 in 15 rows.*event=1 or event=2"),
        (PLAIN, {"died": H.died * (1 + H.s)}, {}, "event=1 or event=2. Every other value is"),
        (PLAIN, {}, {"event": 2}, "names 2, but .* has only 0, 1"),
        (PLAIN, {"died": 0}, {}, "there is no event"),
        ("Surv(died, stop) ~ x", {}, {}, "Give the time first"),
        ("Surv(ended, died) ~ x", {}, {}, r"data\['ended'\] - data\["),
        ("Surv(began, ended, died) ~ x", {}, {}, r"data\['ended'\] - data\['began'\]"),
        ("Surv(start, ended - began, died) ~ x", {}, {}, "may differ in their unit"),
        (PLAIN, {"stop": H.stop.mask(H.index == 7, -9)}, {}, r"negative in 1 row \(index 7\)"),
        (LATE, {"start": H.start.mask(H.index == 7, 50)}, {}, r"before the entry .*\(index 7\)"),
        (LATE, {"start": H.start.mask(H.index == 7, H.stop)}, {}, r"moment of entry .*index 7"),
        (LATE, {"i": H.index.where(H.index != 9, 4)}, {"id": "i"}, "index 4, 9, of the subject 4"),
        (LATE + " + k", {"k": 3 * H.s}, {}, "'k' is constant within every stratum"),
        (PLAIN + " + k", {"k": H.start > 20}, {}, "'k' is constant within every risk set"),
        ("Surv(stop, died) ~ x * strata(s)", {}, {}, r"x \+ x:C\(centre\)"),
        ("Surv(stop, died) ~ x + strata(z > 0)", {}, {}, "only columns"),
        ("Surv(stop, died) ~ strata(s)", {}, {}, "Add a term"),
        ("Surv(stop, died, type='left') ~ x", {}, {}, "interval censoring"),
        ("died ~ x", {}, {}, "must have a time and a status"),
        (PLAIN, {}, {"status": "died"}, "leave status= out"),
        (LATE, {}, {"strata": "s"}, "leave strata= out"),
        (PLAIN + " + cluster(s)", {}, {}, r"write strata\(cluster\)"),
        (PLAIN + " + (1 | s)", {}, {}, r"write strata\(cluster\)"),
        (PLAIN, {}, {"groups": "s"}, r"write strata\(cluster\)"),
        (PLAIN, {}, {"sample_weights": "stop"}, "Adjust for the variables"),
        (PLAIN, {"w": 1.5}, {"freq_weights": "w"}, "whole subjects"),
        (PLAIN, {}, {"ties": "exact"}, "'efron', 'breslow'"),
    ],
)
def test_bad_input_is_explained(formula, columns, options, message):
    with pytest.raises(ValueError, match=message):
        firth_cox(formula, DATED.assign(**columns), **options)


def test_calls_that_belong_elsewhere():
    with pytest.raises(ValueError, match="firth_cox"):
        firth_logit(PLAIN, H)
    with pytest.raises(ValueError, match=r"not been studied.*log_f=1"):
        ridge_cox(PLAIN, H).fit(tuning="B")
    with pytest.raises(TypeError, match="Give it to the model"):
        firth_cox(PLAIN, H).fit(ties="breslow")
    with pytest.raises(ValueError, match="Cox's model has none"):
        firth_cox(PLAIN, H).fit("flic")


def test_no_risk_is_given_beyond_a_stratum_s_follow_up():
    frame = H.assign(stop=np.where(H.s, H.stop, H.stop + 5))
    result = firth_cox(LATE, frame).fit()
    new = pd.DataFrame({"x": 0, "z": [0, 0, 0, np.nan], "s": [0, 1, np.nan, 0]})
    risks = result.predict(new, times=[1, 12, 17, 17.5])
    assert risks.notna().sum(axis=1).tolist() == [3, 2, 0, 0]
    assert list(risks[1][:2]) == [0, 0]
    assert "beyond the last follow-up" in said(risks)
    assert "beyond" not in said(result.predict(new, times=12))
    # A column far from 0 must not overflow.
    far = firth_cox(LATE, frame.assign(z=frame.z + 1e5)).fit()
    moved = far.predict(new.assign(z=new.z + 1e5), times=[1, 12, 17, 17.5])
    assert moved.to_numpy() == approx(risks.to_numpy(), nan_ok=True)
    for rows, times, message in (
        (new.assign(s=5), 3, "no baseline hazard"),
        (new, None, "Give times="),
        (new, -1, "follow-up begins at 0"),
        (new, pd.Timedelta(days=3), "unit is not known"),
    ):
        with pytest.raises(ValueError, match=message):
            result.predict(rows, times=times)


def test_the_notes_appear_only_where_they_are_true():
    def notes(frame, **options):
        result = firth_cox("Surv(start, stop, died) ~ x", frame, **options).fit()
        return said(result.summary()) + said(result.table())

    split = plain_cox.split(H, np.random.default_rng(0))
    remarks = "give id=", "cause-specific", "counted at each level", "recur"
    assert not any(remark in notes(H) + notes(split, id="patient") for remark in remarks)
    assert "give id=" in notes(plain_cox.split(H.assign(start=0), np.random.default_rng(0)))
    assert "cause-specific" in notes(H.assign(died=H.died * (1 + H.s)), event=1)
    changing = split.assign(x=split.x * (split.start > 0))
    ever = changing.groupby("x").patient.nunique()
    text = notes(changing, id="patient")
    assert ever.sum() > 30 and f"15/{ever[0]} " in text and f"0/{ever[1]} " in text
    assert "counted at each level" in text and "15 of 30 subjects" in text
    with pytest.warns(DataWarning, match="Events recur in 1 subject"):
        text = notes(split.assign(died=split.died.mask(split.patient == 1, 1)), id="patient")
    assert "Events recurred in 1 subject" in text
    assert "Tied events" not in notes(H.assign(stop=H.stop + H.index / 100))


def test_a_term_seen_at_one_event_time_has_no_test_of_proportionality():
    frame = H.assign(k=1 * (H.index == 0))
    tests = firth_cox(PLAIN + " + k", frame).fit().proportional_hazards()
    assert list(tests.df) == [1, 1, 0, 2] and list(tests.pvalue.isna()) == list(tests.df == 0)
    assert "too few event times" in said(tests)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(stop, died) ~ x + x:log(stop)", {}),
        ("Surv(stop / 12, died) ~ x + I(stop > 5)", {}),
        ("stop ~ x + stop", {"status": "died"}),
    ],
)
def test_the_time_cannot_predict_itself(formula, options):
    with pytest.raises(ValueError, match=r"also on the right.*proportional_hazards"):
        firth_cox(formula, H, **options)


def test_the_exit_as_a_term_warns_where_rows_may_be_split():
    with pytest.warns(DataWarning, match="'stop' is also on the right.*unless the rows are split"):
        firth_cox("Surv(start, stop, died) ~ x + z:stop", H)
    with pytest.warns(DataWarning, match="unless the rows are split"):
        firth_cox("stop ~ x + z:stop", H, status="died", entry="start")


@pytest.mark.filterwarnings("error")
def test_the_entry_may_be_a_term():
    for outcome in ("Surv(start, stop, died)", "Surv(stop - start, died)"):
        assert "start" in firth_cox(f"{outcome} ~ x + start", H).exog_names
