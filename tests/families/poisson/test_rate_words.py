"""What a model of rates reads, refuses and says."""

import csv
import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import plain_poisson as plain
import pytest
from pytest import approx

from ridgesep import (
    DataWarning,
    FirthPoisson,
    compare,
    firth_logit,
    firth_poisson,
    pool,
    ridge_poisson,
    screen,
    table,
)

FRAME = plain.cohort(1)
CELLS = pd.DataFrame({"cases": [0, 7], "x": ["b", "a"], "years": [1200.0, 3000.0]})


def text(shown):
    return " ".join(str(shown).split())


def changed(**values):
    frame = FRAME.astype({"y": float})
    for name, value in values.items():
        frame.loc[[4, 9], name] = value
    return frame


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"y": -1}, "count 'y' is negative"),
        ({"y": 0.5}, "count 'y' is not whole"),
        ({"t": -2}, "person-time 't' is negative"),
        ({"t": 0, "y": 1}, "person-time 't' is 0"),
        ({"t": np.inf}, "person-time 't' is inf"),
    ],
)
@pytest.mark.parametrize("by_offset", [False, True])
def test_bad_values_are_named_with_their_rows(values, message, by_offset):
    formula, exposure = ("y ~ x + offset(log(t))", None) if by_offset else ("y ~ x", "t")
    with pytest.raises(ValueError, match=rf"{message} in 2 rows \(index 4, 9\)"):
        firth_poisson(formula, changed(**values), exposure=exposure)


@pytest.mark.parametrize(
    ("formula", "frame", "exposure", "message"),
    [
        ("y + t ~ x", FRAME, None, "one count of events"),
        ("y ~ x", FRAME.assign(y=0), "t", "at least one event"),
        ("y ~ x + offset(np.log(t))", FRAME, "t", "count twice"),
        ("y ~ x + offset(t)", FRAME.assign(t=365 * FRAME.t), None, "logarithm of the person-time"),
        ("y ~ x", FRAME.assign(t=pd.to_timedelta(FRAME.t, "D")), "t", "durations"),
        ("y ~ x", FRAME.assign(y=FRAME.y.astype(str).replace("3", "3+") + "?"), "t", "numbers"),
    ],
)
def test_other_bad_input(formula, frame, exposure, message):
    with pytest.raises(ValueError, match=message):
        firth_poisson(formula, frame, exposure=exposure)


def test_a_row_with_neither_time_nor_events_is_dropped_and_counted():
    frame = changed(t=0, y=0)
    result = firth_poisson("y ~ x", frame, exposure="t").fit()
    assert "2 with neither time nor events" in text(result.summary())
    assert "Excluded: 2 rows with neither time nor events." in text(result.table())
    arrays = FirthPoisson(frame.y, np.column_stack([np.ones(60), frame.x]), exposure=frame.t).fit()
    cells = frame.groupby("x")[["y", "t"]].sum() + np.array([0.5, 0])
    for found in (result, arrays):
        assert found.params.iloc[1] == approx(np.log(cells.y / cells.t).diff()[1])


def test_a_status_may_be_labels():
    status = FRAME.y.clip(upper=1)
    expected = firth_poisson("y ~ x", FRAME.assign(y=status), exposure="t").fit().params["x"]
    for column, event in (
        (status.map({0: "no", 1: "yes"}), None),
        (status > 0, None),
        (status + 1, 2),
    ):
        model = firth_poisson("y ~ x", FRAME.assign(y=column), exposure="t", event=event)
        assert model.fit().params["x"] == approx(expected)
    with pytest.warns(DataWarning, match="always 1 or 2"):
        firth_poisson("y ~ x", FRAME.assign(y=status + 1), exposure="t")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "options"),
    [
        (" + offset(log(t))", {}),
        (" + offset(log(12 * t) - log(12))", {}),
        ("", {"offset": "log_t"}),
        ("", {"offset": np.log(FRAME.t)}),
    ],
)
def test_an_offset_gives_the_numbers_of_exposure(term, options):
    frame = FRAME.assign(log_t=np.log(FRAME.t))
    one = ridge_poisson("y ~ x + u", frame, exposure="t").fit(log_f=1)
    other = ridge_poisson(f"y ~ x + u{term}", frame, **options).fit(log_f=1)
    for feature in (
        lambda result: result.summary_frame(),
        lambda result: result.rates("u"),
        lambda result: result.table(measure="rd", crude=True).frame,
        lambda result: result.predict(FRAME[["x", "u"]]).to_frame(),
    ):
        pd.testing.assert_frame_equal(pd.DataFrame(feature(one)), pd.DataFrame(feature(other)))


def test_the_table_has_events_person_time_and_rates():
    result = firth_poisson("cases ~ x", CELLS, exposure="years").fit()
    shown = result.table(per_time=1000, labels={"years": "person-years"})
    assert "a 7 3,000 2.33 Reference b 0 † 1,200 0 0.17 (0.001–1.37)" in text(shown)
    assert "Outcome: cases; 7 events, over a person-time of 4,200 (person-years)." in shown.notes
    assert shown.frame[["events", "person_time"]].to_numpy().tolist() == [[7, 3000], [0, 1200]]
    head, _, first, second = list(csv.reader(io.StringIO(shown.as_csv())))[:4]
    assert head[1:5] == ["Events", "Note", "Person-time", "Rate per 1,000"]
    assert (first[1:5], second[1:5]) == (["7", "", "3000", "2.33"], ["0", "†", "1200", "0"])
    for other in (shown.as_html(), shown.as_latex()):
        assert "Person-time" in other and "3,000" in other and "2.33" in other
    assert "1,200" in [written.get_text() for written in shown.plot().texts]
    plt.close("all")

    differences = table({"A": result, "B": result}, measure="rd", per_time=1000)
    assert differences.frame.estimate[1] == approx(1000 * (0.5 / 1200 - 7.5 / 3000))
    assert "rate difference per 1,000 units of person-time" in text(differences)
    assert "keeps the estimated rate above 0" in text(differences)


def test_as_many_events_as_rows_is_nothing_special():
    frame = CELLS.assign(cases=[1, 0])
    assert "‡" not in str(firth_poisson("cases ~ x", frame, exposure="years").fit().table())


def test_nothing_speaks_of_risks_or_odds():
    model = ridge_poisson("y ~ x + g", FRAME.assign(y=FRAME.y * (FRAME.g != "r")), exposure="t")
    result = model.fit(log_f=1)
    shown = [result.summary(), result.table(measure="rd"), result.rates("x"), result.effects("g")]
    shown += [result.leave_one_out("x"), result.posterior(), result.separation]
    shown += [result.get_prediction(FRAME[:1], which="linear").summary_frame()]
    for each in shown:
        assert not re.search(r"risk|odds|\bOR\b|logi[ts]|subject", str(each))


def test_pooling_sees_imputed_time():
    frames = [FRAME, FRAME.assign(t=FRAME.t.mask(FRAME.index < 5, 1.0))]
    pooled = pool([firth_poisson("y ~ x", frame, exposure="t").fit() for frame in frames])
    assert "Missing values of t were imputed." in text(pooled.table())
    assert pooled.table().frame.person_time.sum() == approx(np.mean([f.t.sum() for f in frames]))


def test_firth_s_rates_get_a_note_only_if_it_adds_many_events():
    model = firth_poisson("cases ~ x", CELLS.assign(cases=[0, 3]), exposure="years")
    said = "adds 1 event to the 3 observed"
    assert said in text(model.fit().rates("x")) and said in text(model.fit().table(measure="rd"))
    many = firth_poisson("cases ~ x", CELLS, exposure="years").fit()
    for other in (model.fit("flic").rates("x"), model.fit().effects("x"), many.rates("x")):
        assert "adds" not in text(other)


def test_overdispersion_gets_a_note_whose_remedy_works():
    rng, frame = np.random.default_rng(0), plain.cohort(0, n=100)
    frame["y"] = rng.poisson(frame.t * rng.gamma(0.5, 2, 100))
    result = firth_poisson("y ~ x", frame, exposure="t").fit()
    assert "groups=range(len(data))" in text(result.summary())
    assert "vary clearly more" in text(result.effects("x"))
    assert "overdispersed" in text(result.table())
    mended = firth_poisson("y ~ x", frame, exposure="t", groups=range(100)).fit()
    assert "vary clearly more" not in text(mended.summary())
    assert mended.bse["x"] > 1.5 * result.bse["x"]


def test_a_strong_prior_is_not_taken_for_overdispersion():
    frame = plain.cohort(0, rate=1, effect=2.5)
    result = ridge_poisson("y ~ x + u", frame, exposure="t").fit(lam=1e4)
    assert "vary clearly more" not in text(result.summary())


def test_pointers_between_risks_and_rates():
    binary = FRAME.assign(y=FRAME.y.clip(upper=1), log_t=np.log(FRAME.t))
    assert "firth_logit" in text(firth_poisson("y ~ x", binary).fit().summary())
    for frame, exposure in ((binary, "t"), (FRAME, None)):
        result = firth_poisson("y ~ x", frame, exposure=exposure).fit()
        assert "firth_logit" not in text(result.summary())
    for offset in ("log(t)", "np.log(t / 12)", "log_t"):
        result = firth_logit(f"y ~ x + offset({offset})", binary).fit()
        assert "firth_poisson" in text(result.summary())
    for offset in ("u", "log(t / (5 - t))", "log(t) - log(5 - t)"):
        result = firth_logit(f"y ~ x + offset({offset})", binary).fit()
        assert "firth_poisson" not in text(result.summary())
    with pytest.warns(DataWarning, match="firth_poisson"):
        firth_logit("t + y ~ x", binary)


def test_what_does_not_carry_over_says_what_to_do():
    firth, ridge = (f("y ~ x", FRAME, exposure="t") for f in (firth_poisson, ridge_poisson))
    result, logistic = firth.fit(), firth_logit("x ~ u", FRAME).fit()
    for call, message in (
        (ridge.fit, "log_f=1 .* prior_rr= .* lam="),
        (lambda: ridge.fit(tuning="B"), "not been studied for Poisson regression. Give log_f"),
        (lambda: ridge.fit(prior_or=(1, 4)), "use prior_rr="),
        (lambda: firth.fit(prior_or=(1, 4)), r"ridge_poisson\(...\).fit\(prior_rr="),
        (lambda: firth.fit("flac"), 'correction="flic"'),
        (result.validate, "leave_one_out"),
        (lambda: result.risks("x"), r"Use rates\(\)"),
        (lambda: result.table(percent=True), "per_time="),
        (lambda: result.rates("x", per_time=0), "positive number"),
        (lambda: result.predict(FRAME, offset=0.0), "exposure="),
        (lambda: result.predict(FRAME, exposure=-1), "negative"),
        (lambda: logistic.rates("u"), "firth_poisson"),
        (lambda: logistic.table(per_time=1000), "firth_poisson"),
        (lambda: screen("x ~ 1", FRAME, ["u"], exposure="t"), "firth_poisson"),
        (lambda: compare("x ~ u", FRAME, exposure="t"), "firth_poisson"),
        (lambda: table([result, logistic], measure="rr"), "different measures"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            call()


COHORT = pd.DataFrame({"x": [0, 1] * 6, "years": np.arange(1.0, 13), "died": [0, 1, 1] * 4})


@pytest.mark.filterwarnings("error")
def test_a_time_that_is_given_as_an_offset_warns():
    with pytest.warns(DataWarning, match="give exposure='years'"):
        firth_poisson("died ~ x + offset(years)", COHORT)
    with pytest.warns(DataWarning, match="give exposure='years'"):
        firth_poisson("died ~ x", COHORT, offset="years")
    for name in ("log_years", "lyears", "years_ln"):
        logged = COHORT.assign(**{name: np.log(COHORT.years)})
        table = firth_poisson("died ~ x", logged, offset=name).fit().table()
        assert "person-time of 78" in " ".join(str(table).split())


@pytest.mark.filterwarnings("error")
def test_a_status_with_three_codes_warns():
    coded = COHORT.assign(end=[1, 2, 3] * 4, status=[0, 1, 2] * 4, falls=[0, 1, 2] * 4)
    with pytest.warns(DataWarning, match="'end' is always 1, 2 or 3"):
        firth_poisson("end ~ x", coded, exposure="years")
    with pytest.warns(DataWarning, match=r"'status' is always 0, 1 or 2.*I\(status == 2\)"):
        firth_poisson("status ~ x", coded, exposure="years")
    assert firth_poisson("I(status == 2) ~ x", coded, exposure="years").endog.sum() == 4
    firth_poisson("falls ~ x", coded, exposure="years")
