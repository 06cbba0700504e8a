"""What a validation prints, draws, warns of and refuses."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import FULL, B, fit, random_frame, table
from pytest import approx
from statsmodels.nonparametric.smoothers_lowess import lowess
from statsmodels.stats.proportion import proportion_confint

from ridgesep import ConvergenceWarning, DataWarning, SeparationWarning, datasets, pool
from ridgesep._numerics import progress
from ridgesep._report import bar

FORMULA = "y ~ a + b + c"
FRAME = random_frame(2, 60, 0.5).assign(id=np.arange(60) // 3, g=list("pqr") * 20)
RESULT = fit("fixed", "y ~ a + g + c", FRAME)


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def text(found):
    return " ".join(str(found).split())


def line(figure, label):
    return next(a for a in figure.axes[0].lines if a.get_label().startswith(label)).get_xydata()


def groups(figure):
    points, _, (bars,) = figure.axes[0].containers[0]
    return np.column_stack([points.get_xydata(), np.array(bars.get_segments())[:, :, 1]])


@pytest.mark.parametrize(
    ("method", "repeated"),
    [
        ("FLIC", "repeated Firth's fit and FLIC."),
        ("A", "repeated the scaling of the columns and the choice of λ."),
        ("fixed", "repeated the scaling of the columns and the fit, with the same λ."),
        ("prior", "repeated the fit, with the same prior."),
        ({"lam": 0}, "repeated the fit by maximum likelihood."),
    ],
)
def test_the_table_says_what_was_repeated(method, repeated):
    printed = text(fit(method, "y ~ b + c", FRAME).validate(folds=3, repeats=2))
    assert repeated in printed
    assert "2 repeats of 3 folds" in printed and "6 (0 failed, 0 lost a column)" in printed


def test_few_events_are_remarked_on_and_many_are_not(data):
    few = fit("fixed", FULL, data)
    found = few.validate()
    c = found.frame.validated["c"]
    hanley_mcneil = c * (1 - c) + 29 * (c / (2 - c) - c**2) + 48 * (2 * c**2 / (1 + c) - c**2)
    assert "With only 30 events, even a test on new subjects" in text(found)
    assert f"about ±{1.96 * np.sqrt(hanley_mcneil / 30 / 49):.2f}." in text(found)
    assert "overstate" in text(few.validate("bootstrap")) and "overstate" not in text(
        few.validate()
    )
    many = fit("fixed", FULL, data, freq_weights=np.full(79, 4))
    assert "only" not in text(many.validate()) + text(many.validate("bootstrap"))


def test_it_goes_to_word_excel_and_a_pickle(tmp_path):
    docx, _ = pytest.importorskip("docx"), pytest.importorskip("openpyxl")
    found = pickle.loads(pickle.dumps(fit("D", FORMULA, FRAME).validate(repeats=1)))
    found.to_docx(tmp_path / "v.docx")
    cells = [c.text for t in docx.Document(tmp_path / "v.docx").tables for c in t.columns[2].cells]
    assert f"{found.frame.validated['c']:.3f}" in cells
    found.to_excel(tmp_path / "v.xlsx")
    numbers = pd.read_excel(tmp_path / "v.xlsx", sheet_name="Numbers")
    assert list(numbers.validated) == approx(list(found.frame.validated))


@pytest.mark.parametrize("method", ["fixed", "A"])
def test_progress_counts_each_refit_once(method, monkeypatch):
    calls = []

    class Listener:
        begin = advance = close = staticmethod(lambda *given: calls.append(given))

    result = fit(method, FORMULA, FRAME)
    monkeypatch.setattr(bar, "watched", lambda: True)
    monkeypatch.setattr(bar, "Bar", Listener)
    result.validate(folds=3, repeats=2)
    assert [call for call in calls if len(call) == 2] == [("Validation", 6)]
    assert sum(call[0] for call in calls if len(call) == 1) == 6
    assert progress._listener.get() is None


def test_the_calibration_plot_shows_the_held_out_risks():
    frame = FRAME.assign(c=FRAME.c + np.arange(60) / 1e4)
    found = fit("fixed", FORMULA, frame).validate()
    figure, risk = found.plot(), found.predictions
    x, smoothed = line(figure, "Smoothed").T
    assert smoothed == approx(lowess(frame.y, risk, it=0, xvals=x).clip(0, 1), abs=1e-6)
    shown = groups(figure)
    parts = frame.assign(risk=risk).groupby(((risk.rank() - 0.5) * len(shown) // 60).values)
    limits = proportion_confint(parts.y.sum(), parts.size(), method="wilson")
    assert shown == approx(np.column_stack([parts.risk.mean(), parts.y.mean(), *limits]))
    assert np.ptp(line(figure, "Ideal"), axis=1).max() == 0
    assert [patch.get_label() for patch in figure.axes[0].patches] == ["Events", "Non-events"]


def test_subjects_with_one_pattern_are_drawn_together():
    figure = fit("FC", "y ~ x", table((1, 20, 20), (0, 10, 40))).validate(repeats=2).plot()
    assert list(groups(figure)[:, 1]) == approx([0.2, 0.5])
    assert not [a for a in figure.axes[0].lines if a.get_label().startswith("Smoothed")]


def test_weights_and_clusters_reach_the_plot():
    frame = FRAME.assign(w=[1, 2, 3] * 20)
    long = frame.loc[frame.index.repeat(frame.w)]
    counted, expanded = (
        result.validate().plot()
        for result in (fit("fixed", FORMULA, frame, freq_weights="w"), fit("fixed", FORMULA, long))
    )
    assert groups(counted) == approx(groups(expanded))
    assert line(counted, "Smoothed") == approx(line(expanded, "Smoothed"))
    twins = pd.concat([FRAME.assign(id=range(60))] * 4)
    apart, whole = (
        groups(fit("fixed", FORMULA, twins, **options).validate(data=twins).plot())
        for options in ({}, {"groups": "id"})
    )
    assert np.mean(whole[:, 3] - whole[:, 2]) > 1.5 * np.mean(apart[:, 3] - apart[:, 2])


def test_the_stability_plot_shows_every_refit():
    frame, folds = FRAME.assign(c=FRAME.c + np.arange(60) / 1e4), np.arange(60) % 3
    result = fit("fixed", FORMULA, frame)
    ax = plt.subplots()[1]
    assert result.validate(folds=folds).plot_stability(ax=ax) is ax.figure
    order = np.argsort(result.predict().to_numpy())
    risks = [fit("fixed", FORMULA, frame[folds != k]).predict(frame)[order] for k in range(3)]
    expected = np.column_stack([np.tile(result.predict()[order], 3), np.ravel(risks)])
    assert ax.lines[1].get_xydata() == approx(expected)
    assert line(ax.figure, "Each")[:, 1] == approx(np.quantile(risks, [0.025, 0.975], 0).ravel())
    with pytest.raises(ValueError, match="no refits"):
        result.validate(data=frame).plot_stability()


def test_a_fold_without_events():
    folds = np.where((FRAME.y == 0) & (FRAME.index < 20), "spared", FRAME.g)
    found = RESULT.validate(folds=folds)
    assert "1 fold held only one outcome" in text(found)
    assert np.isfinite(found.frame.validated).all() and found.predictions.notna().all()


def test_folds_of_unequal_risk_are_remarked_on():
    trial = datasets.indomethacin()
    result = fit("fixed", "pancreatitis ~ treatment + risk", trial)
    assert "event rates differ between the folds" in text(result.validate(folds=trial.site))
    assert "event rates" not in text(result.validate(folds=trial.index % 4))


def test_risks_that_separate_the_outcome():
    frame = pd.DataFrame({"x": [*range(10), *range(30, 40)], "y": [0] * 10 + [1] * 10})
    result = fit("fixed", "y ~ x", frame)
    found = result.validate()
    assert list(found.frame.validated[["c", "slope"]]) == [1, np.inf]
    assert "held-out risks separate the outcomes" in text(found)
    assert "apparent slope is infinite" in text(found)
    assert found.plot().axes[0].get_title().startswith("Cross-validation: c 1.00, slope ∞")
    assert np.isnan(result.validate("bootstrap").frame.validated["slope"])
    other = result.validate(data=frame).frame
    assert 0 < other.lower["slope"] < other.upper["slope"] == np.inf
    assert other.loc["c", ["lower", "upper"]].isna().all()
    nearly = fit("fixed", "y ~ x", frame.assign(x=frame.x.replace(9, 31))).validate("bootstrap")
    assert np.isfinite(nearly.frame.validated).all()
    assert "resamples whose risks separated the outcomes" in text(nearly)


def test_a_model_without_covariates_has_no_slope():
    result = fit("FC", "y ~ 1", FRAME)
    for found in (result.validate(repeats=2), result.validate(data=FRAME)):
        assert found.frame.validated["c"] == approx(0.5)
        assert np.isnan(found.frame.validated["slope"])
        assert "no calibration slope" in text(found) and "NE: not estimable" in text(found)
        assert len(groups(found.plot())) == 1


def test_failed_refits_are_counted_and_warned_of():
    frame = FRAME.assign(y=FRAME.index.isin([3, 30]) * 1)
    with pytest.warns(ConvergenceWarning, match="only one of the two outcomes"):
        found = fit("fixed", FORMULA, frame).validate("bootstrap")
    failed = sum(bool(refit.failure) for refit in found._found.refits)
    assert failed == approx(200 * (58 / 60) ** 60, abs=15)
    assert f"({failed} failed" in text(found)
    with pytest.raises(ValueError, match=r"No refit could be fitted.*single event"):
        fit("D", FORMULA, frame).validate(folds=2)


def test_refits_that_separate_or_reach_an_edge(data):
    frame = table((1, 6, 1), (0, 10, 20))
    with pytest.warns(SeparationWarning, match="In 2 refits an unpenalized term separated"):
        found = fit({"lam": 0}, "y ~ x", frame).validate(repeats=2)
    assert found.predictions[6] == approx(1)
    found = fit({"tuning": "A", "grid": [50, 100]}, FULL, data).validate(repeats=1)
    assert "In 5 refits λ was at the lower edge" in text(found)
    with pytest.raises(ValueError, match=r"no finite estimate for 'NV'.*firth_logit"):
        with pytest.warns(SeparationWarning):
            result = fit({"lam": 0}, FULL, data)
        result.validate()


def test_a_column_of_folds_follows_its_rows():
    frame = FRAME.assign(c=FRAME.c.mask(FRAME.index < 2))
    result = fit("fixed", FORMULA, frame, groups="id")
    expected = result.validate(folds=frame.id.to_numpy()[2:])
    for folds in ("id", frame.id[::-1]):
        assert result.validate(folds=folds).frame.equals(expected.frame)
    assert list(expected.predictions.index) == list(range(2, 60))
    with pytest.raises(ValueError, match="one cluster into different folds"):
        result.validate(folds=frame.g)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "boot"}, "'cv', 'bootstrap'"),
        ({"method": FRAME}, "as data="),
        ({"folds": 1}, "folds=1 is not allowed"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": 40}, r"each of 40 folds needs one. Use folds=\d+"),
        ({"repeats": 0}, "repeats=0"),
        ({"n_boot": 50}, 'n_boot= has no use with method="cv"'),
        ({"method": "bootstrap", "folds": FRAME.g}, "folds= has no use"),
        ({"method": "bootstrap", "n_boot": 1}, "n_boot=1"),
        ({"folds": FRAME.g, "repeats": 5}, "repeats= has no use"),
        ({"folds": "id"}, r"folds=frame\['id'\]"),
        ({"folds": [1, 2]}, "2 labels, but the model used 60 rows"),
        ({"folds": FRAME.g.mask(FRAME.index == 7)}, r"missing in 1 row \(index 7"),
        ({"folds": ["a"] * 60}, "1 label"),
        ({"folds": FRAME.y}, "All the events are in the fold 1"),
        ({"folds": FRAME.index}, "No fold has both"),
        ({"rng": -1}, "rng=-1"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"data": FRAME, "method": "bootstrap"}, "method= has no use with data="),
        ({"data": FRAME.assign(g="s")}, "level 's'.*recode or remove"),
        ({"data": FRAME.drop(columns="c")}, "lack the column 'c'"),
        ({"data": FRAME.drop(columns="y")}, "lack the column 'y'"),
        ({"data": FRAME.assign(y=0)}, "no event"),
        ({"data": FRAME.assign(c=np.nan)}, "data= has no complete row"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        RESULT.validate(**options)


def test_studies_that_cannot_be_validated_so():
    with pytest.raises(ValueError, match=r"have 4 events.*Use folds=4"):
        fit("FC", "y ~ x", B).validate()
    with pytest.raises(ValueError, match=r"\d+ clusters with an? [a-z-]+, and each of 21 folds"):
        fit("FC", FORMULA, FRAME, groups="id").validate(folds=21)
    with pytest.raises(ValueError, match=r"lack the column 'id'.*a different label"):
        fit("FC", FORMULA, FRAME, groups="id").validate(data=FRAME.drop(columns="id"))
    with pytest.raises(ValueError, match="single cluster of 'id'"):
        fit("FC", FORMULA, FRAME, groups="id").validate(data=FRAME.assign(id=1))
    with pytest.raises(ValueError, match=r"validate\(\) needs risks"):
        fit("FC", "case ~ des", datasets.des(), matched="set").validate()
    with pytest.warns(DataWarning, match="groups= was given as values"):
        fit("FC", FORMULA, FRAME, groups=FRAME.id.to_numpy()).validate(data=FRAME)
    fractional = fit("fixed", FORMULA, FRAME, freq_weights=np.full(60, 1.5))
    with pytest.raises(ValueError, match=r"whole subjects.*sample_weights="):
        fractional.validate()
    with pytest.raises(NotImplementedError, match=r"each of \.results"):
        pool([RESULT, fit("fixed", "y ~ a + g + c", FRAME.assign(c=FRAME.c + 0.1))]).validate()
