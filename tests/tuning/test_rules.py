"""D, E, C, A, degrees of freedom and priors."""

import warnings

import numpy as np
import plain
import pytest
from cases import (
    FULL,
    A,
    B,
    arrays,
    endometrial_arrays,
    fit,
    numbers,
    random_frame,
    table,
)
from pytest import approx

from ridgesep import DataWarning, RidgeLogit, TuningWarning, datasets, firth_logit, ridge_logit
from ridgesep._tuning import holdout
from ridgesep.simulation import Scenario

X, Y = endometrial_arrays()
GRID = [1e-4, 0.03, 1.0, 15.0]
FORMULA = "y ~ a + b + c"


@pytest.mark.parametrize("seed", range(3))
def test_leave_one_out_equals_plain_refits(seed):
    frame, offset = random_frame(seed, 24), np.tile([0, 0.5], 12)
    frame, offset = frame.iloc[[*range(24), 0, 0, 1]], np.append(offset, [0, 0, 0.5])
    x, y = arrays(frame)
    expected = [plain.leave_one_out(x, y, plain.precision(x, lam, "unit"), offset) for lam in GRID]
    for rule in "DEC":
        path = fit({"tuning": rule, "grid": GRID}, FORMULA, frame, offset=offset).tuning.path
        assert list(path) == approx([values[rule] for values in expected], rel=1e-6)


def test_a_prediction_of_one_half_is_half_wrong():
    # Without one of a group's three subjects of the commoner outcome, the group is evenly split.
    frame = table(("a", 3, 2), ("b", 2, 3))
    path = fit({"tuning": "C", "grid": GRID, "standardize": "none"}, "y ~ 0 + x", frame).tuning.path
    assert list(path) == approx([(6 * 0.5 + 4) / 10] * 4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_skipping_refits_never_changes_the_choice(seed):
    scenario = Scenario((7, 10, 15)[seed % 3], 80, 1.39, bool(seed % 2))
    model = ridge_logit(scenario.formula, scenario.draw(seed))
    with warnings.catch_warnings(action="ignore", category=TuningWarning):
        estimates = {rule: model.fit(rule) for rule in "DEC"}
    for rule in "DE":
        path = estimates[rule].tuning.path
        edge = path.iloc[0] <= path.min() * (1 + 1e-9)
        assert estimates[rule].lam == (path.index[0] if edge else path.idxmin())
    path = estimates["C"].tuning.path
    assert estimates["C"].tuning.ties == list(path.index[path == path.min()])


@pytest.mark.parametrize("rule", "DEC")
def test_as_many_folds_as_subjects_is_leave_one_out(rule):
    options = {"tuning": rule, "grid": GRID}
    paths = [
        fit(options | more, FORMULA, random_frame(0)).tuning.path for more in ({}, {"folds": 40})
    ]
    assert list(paths[0]) == approx(list(paths[1]), rel=1e-6)


def test_folds_are_stratified_seeded_and_refitted_exactly(data):
    model = ridge_logit(FULL, data)
    sample = model._design.problem.sample
    subjects = holdout.subjects_of(model._design.problem, sample.cells[2].astype(int))
    splits = holdout.stratified_folds(sample, subjects, 7, 3)
    for level, sizes in ((1, {4, 5}), (0, {7})):
        assert set(np.bincount(splits.owner, splits.weight * (splits.outcome == level))) == sizes
    x = X[np.unique(model._design.group, return_index=True)[1]]
    owner, row, y = (a.repeat(splits.weight) for a in (splits.owner, splits.row, splits.outcome))
    fits = np.array(
        [plain.ridge(x[row], y, plain.precision(X, 1, "unit"), owner != k)[1] for k in range(7)]
    )
    expected = plain.criteria(np.sum(x[row] * fits[owner], axis=1), y)["D"]
    paths = [
        fit({"tuning": "D", "grid": GRID, "folds": 7, "rng": s}, FULL, data).tuning.path
        for s in (3, 4)
    ]
    assert paths[0][1.0] == approx(expected) != paths[1][1.0]


@pytest.mark.parametrize("rule", "DEC")
def test_validation(rule):
    train, test = random_frame(0), random_frame(1)
    (x, y), (new_x, new_y) = arrays(train), arrays(test)
    fits = [plain.ridge(x, y, plain.precision(x, lam, "unit"))[1] for lam in GRID]
    expected = [plain.criteria(new_x @ beta, new_y)[rule] for beta in fits]
    untidy = test.reindex(range(41)).assign(y=lambda f: f.y.astype("boolean"))
    result = fit({"tuning": rule, "grid": GRID, "validation": untidy}, FORMULA, train)
    assert list(result.tuning.path) == approx(expected)
    assert "missing values: 1 row" in str(result.summary())
    with warnings.catch_warnings(action="ignore", category=TuningWarning):
        from_arrays = RidgeLogit(y, x).fit(rule, grid=GRID, validation=(new_y, new_x))
    assert list(from_arrays.tuning.path) == approx(expected)


def test_validation_uses_the_models_weights_and_offset():
    train, test = (random_frame(seed).assign(w=lambda f: f.b + 1) for seed in (0, 1))
    results = [
        fit({"tuning": "D", "validation": new}, "y ~ a + b", old, offset="c", **weights)
        for old, new, weights in (
            (train, test, {"freq_weights": "w"}),
            (*(f.loc[f.index.repeat(f.w)] for f in (train, test)), {}),
        )
    ]
    assert list(results[0].tuning.path) == approx(list(results[1].tuning.path))
    margins = results[0].predict(test, which="linear").to_numpy()
    assert results[0].tuning.path.min() == approx(
        -2 * plain.loglike([1], margins[:, None], test.y, test.w)
    )


@pytest.mark.parametrize(("edf", "power"), [("sandwich", 2), ("trace", 1)])
def test_aic(data, edf, power):
    result = ridge_logit(FULL, data).fit("A", edf=edf)
    for lam, value in result.tuning.path.iloc[::33].items():
        penalty = plain.precision(X, lam, "unit")
        beta = plain.ridge(X, Y, penalty)[1]
        h = plain.information(beta, X)
        df = np.trace(np.linalg.matrix_power(h @ np.linalg.inv(h + np.diag(penalty)), power))
        assert value == approx(2 * df - 2 * plain.loglike(beta, X, Y))
    assert result.aic == approx(result.tuning.path.min())


@pytest.mark.parametrize(("df", "target"), [(0.01, 0.01), (2.5, 2.5), ("harrell", 2)])
def test_degrees_of_freedom(data, df, target):
    result = ridge_logit(FULL, data).fit(df=df)
    h = plain.information(result.params.to_numpy(), X)
    trace = np.trace(h @ np.linalg.inv(h + np.diag(plain.precision(X, result.lam, "unit"))))
    assert trace - 1 == approx(target) == result.df_model


def test_harrells_df_may_need_no_penalty(data):
    result = ridge_logit("HG ~ EH", data).fit(df="harrell")
    assert result.lam == 0
    assert "so lambda is 0" in str(result.summary())


def test_priors(data):
    model, lam = ridge_logit(FULL, data), (1.96 / np.log([16, 4])) ** 2
    common = model.fit(prior_or=(1 / 16, 16))
    assert common.lam == approx(lam[0])
    assert numbers(common) == approx(numbers(model.fit(lam=lam[0], standardize="none")))
    by_term = model.fit(prior_or={"NV": (1 / 16, 16), "EH": (0.25, 4)})
    penalty = np.array([0, lam[0], 0, lam[1]])
    assert by_term.lam.to_numpy() == approx(penalty)
    assert by_term.params.to_numpy() == approx(plain.ridge(X, Y, penalty)[1])
    text = " ".join(str(by_term.summary()).split())
    assert "1/16 to 16 for NV" in text
    assert "No prior: PI." in text


def test_lower_edge_predicts_but_shows_no_estimate(data):
    with pytest.warns(TuningWarning, match="no estimate for 'NV'") as caught:
        result = ridge_logit(FULL, data).fit("E")
    assert caught[0].filename == __file__
    assert result.params.to_numpy() == approx(
        plain.ridge(X, Y, plain.precision(X, 1e-6, "unit"))[1]
    )
    assert result.predict(data).between(0, 1).all()
    frame = result.summary_frame()
    assert (
        list(frame.index[frame.coef.isna()]) == list(frame.index[frame.upper == np.inf]) == ["NV"]
    )
    assert (
        next(line for line in str(result.summary()).splitlines() if line[:2] == "NV").split()[1]
        == "none"
    )


def test_upper_edge_and_ties_are_reported():
    with pytest.warns(TuningWarning, match="upper edge"):
        result = ridge_logit("y ~ x", table((1, 3, 6), (0, 3, 6))).fit("C")
    assert (result.tuning.boundary, len(result.tuning.ties)) == ("upper", 200)
    assert "200 values of lambda" in str(result.summary())


@pytest.mark.parametrize("method", ["D", "E", "C", "A", "B", "fixed"])
def test_summary_says_when_intervals_ignore_the_tuning(method):
    text = " ".join(str(fit(method, "y ~ x", A).summary()).split())
    assert ("ignore the tuning" in text) == (method in "DECA")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tuning": "X"}, "'X' is not known"),
        ({"tuning": "D", "n_boot": 10}, 'n_boot= does not belong to tuning="D"'),
        ({"lam": 1, "grid": [1, 2]}, "grid= does not belong to lam="),
        ({"tuning": "D", "ties": "largest"}, "does not belong"),
        ({"tuning": "B", "lam": 1}, "Give only one"),
        ({"tuning": "D", "rng": 1}, "add folds="),
        ({"tuning": "D", "folds": 3, "validation": B}, "Give only one"),
        ({"tuning": "D", "folds": 9}, "from 2 to 8"),
        ({"tuning": "D", "validation": B[["x"]]}, "lack the column 'y'"),
        ({"tuning": "D", "validation": B.assign(y=2)}, "holds '2'"),
        ({"tuning": "A", "grid": [0, 1]}, "holds 0.0"),
        ({"tuning": "A", "edf": "hat"}, "'sandwich', 'trace'"),
        ({"tuning": "T"}, "needs true_params"),
        ({"tuning": "T", "true_params": {"x": 1}}, "Add 'Intercept'"),
        ({"lam": -1}, "lam=-1"),
        ({"lam": float("nan")}, "lam=nan"),
        ({"df": 2}, "at most 1"),
        ({"df": 0.9999}, "cannot be reached"),
        ({"n_boot": 10**9}, "100,000"),
        ({"n_boot": 2.5}, "whole number"),
        ({"focus": "xx"}, "Did you mean 'x'"),
        ({"focus": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"focus": {"x": -1}}, "weight -1"),
        ({"unpenalized": ["x"]}, "nothing to tune"),
        ({"prior_or": 16}, "no interval"),
        ({"prior_or": {"Intercept": (0.5, 2)}}, "intercept"),
        ({"prior_or": (0.5, 2), "standardize": "unit"}, "own scale"),
        ({"standardize": True}, "'unit', 'gelman', 'none'"),
    ],
    ids=str,
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        ridge_logit("y ~ x", B).fit(**options)


def test_wrong_keywords():
    with pytest.raises(TypeError, match="Did you mean 'n_boot'"):
        ridge_logit("y ~ x", B).fit(nboot=10)
    with pytest.raises(TypeError, match="cov_type"):
        firth_logit("y ~ x", B).fit(cov_type="HC0")
    with pytest.raises(TypeError, match="sample_weights= for"):
        ridge_logit("y ~ x", B, wieghts="x")


def test_cross_validation_needs_two_events():
    with pytest.raises(ValueError, match="single event"):
        ridge_logit("y ~ x", B.iloc[:5]).fit("D")


def test_a_real_penalty_at_the_lower_edge_keeps_its_estimates(data):
    with pytest.warns(TuningWarning, match="lower edge.*give grid="):
        result = ridge_logit(FULL, data).fit("D", grid=[2, 5, 10])
    assert result.tuning.boundary == "lower"
    assert numbers(result) == approx(numbers(fit({"lam": 2}, FULL, data)))


def test_weights_that_cannot_reach_the_validation_rows(data):
    with pytest.warns(DataWarning, match="counts once"):
        fit({"tuning": "D", "validation": data}, FULL, data, freq_weights=data.NV + 1)


@pytest.mark.parametrize("rule", "DEC")
def test_matched_sets_have_no_risks_to_predict(rule):
    with pytest.raises(ValueError, match=f'tuning="{rule}" needs risks'):
        ridge_logit("case ~ des", datasets.des(), matched="set").fit(rule)
