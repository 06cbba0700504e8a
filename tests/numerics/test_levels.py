"""Factors with many levels, whose curvature is an arrow: against plain code and full matrices."""

import numpy as np
import pandas as pd
import plain
import pytest
from cases import long_arrays, numbers
from plain_matched import Enumerated
from pytest import approx
from scipy.linalg import eigvalsh
from scipy.special import expit, softmax
from scipy.stats import chi2
from statsmodels.tools.numdiff import approx_fprime

from ridgesep import FirthLogit, firth_logit, ridge_logit
from ridgesep._families.conditional import conditional_likelihood as conditional
from ridgesep._inference.effects import standardized
from ridgesep._numerics.objectives import restart_check as doubt
from ridgesep._numerics.rows import arrow as levels
from ridgesep._numerics.rows import chunks
from ridgesep._numerics.solver import condensed, newton, restarts, steps

FORMULA = "y ~ x + age + site"


def sites(seed, n=160, count=14, uneven=False):
    rng = np.random.default_rng(seed)
    share = rng.dirichlet(np.full(count, 0.7 if uneven else 100))
    site = np.append(np.arange(count), rng.choice(count, n - count, p=share))
    frame = pd.DataFrame({"x": rng.integers(2, size=n), "age": rng.normal(size=n)})
    return frame.assign(
        y=1 * (rng.logistic(size=n) < -2 + 0.7 * frame.x + 0.3 * frame.age),
        site=[f"s{k:02}" for k in site],
        rare=1 * (np.arange(n) % 70 == 20),
        w=rng.integers(1, 4, n),
        o=rng.normal(0, 0.5, n),
    )


def in_full(monkeypatch, job):
    with monkeypatch.context() as patch:
        patch.setattr(levels, "_FEWEST", 10**6)
        return job()


@pytest.mark.parametrize(
    "formula", [FORMULA, "y ~ site", "y ~ 0 + site + age", "y ~ rare + site + x * age"]
)
def test_firths_objective_and_its_derivatives(formula):
    model = firth_logit(formula, sites(0))
    assert model._design.problem.white.levels.count == 14
    x, y = model.exog, model.endog
    point = np.random.default_rng(0).normal(0, 0.7, x.shape[1])
    value, gradient = plain.firth_objective(point, x, y)
    assert (model.loglike(point), *model.score(point)) == approx((value, *gradient))
    numeric = approx_fprime(point, lambda b: plain.firth_objective(b, x, y)[1], centered=True)
    assert model.hessian(point) == approx(numeric, abs=1e-6)


def test_limits_lie_on_the_plain_profiles():
    frame = sites(1)
    firth, ridge = firth_logit(FORMULA, frame).fit(), ridge_logit(FORMULA, frame).fit(lam=0.3)
    x, y = firth.model.exog, firth.model.endog
    penalty = plain.precision(x, 0.3, "unit")
    for result, height in (
        (firth, lambda **held: plain.firth(x, y, [firth.params.to_numpy()], **held)[0]),
        (ridge, lambda **held: plain.ridge(x, y, penalty, **held)[0]),
    ):
        assert result._estimate.mixture.central.objective.levels
        for j in (0, 3, 14):
            _, lower, upper, p = numbers(result)[j]
            drops = [height() - height(contrast=np.eye(16)[j], level=z) for z in (lower, upper, 0)]
            assert 2 * np.array(drops) == approx(chi2.isf([0.05, 0.05, p], 1), abs=1e-6)


@pytest.mark.filterwarnings("ignore::ridgesep.SeparationWarning")
@pytest.mark.parametrize(
    ("build", "options"),
    [
        (firth_logit, {}),
        (firth_logit, {"correction": "flic"}),
        (firth_logit, {"correction": "flac"}),
        (ridge_logit, {"lam": 0}),
        (ridge_logit, {"lam": 1, "unpenalized": "x"}),
        (ridge_logit, {"log_f": 2}),
        (ridge_logit, {"prior_or": (1, 16)}),
        (ridge_logit, {"n_boot": 8}),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_full_matrices_give_the_same(monkeypatch, build, options):
    def job():
        model = build(FORMULA, sites(2, uneven=True), freq_weights="w", offset="o")
        result = model.fit(**options)
        return [*numbers(result).ravel(), result.llf, result.lr_test("site").pvalue]

    assert job() == approx(in_full(monkeypatch, job), rel=1e-4, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", range(3))
def test_resamples_that_lose_levels_and_other_columns(monkeypatch, seed):
    def job():
        return ridge_logit(f"{FORMULA} + rare", sites(seed, uneven=True)).fit(n_boot=30).tuning

    arrows, full = job(), in_full(monkeypatch, job)
    assert arrows.n_lost_column == full.n_lost_column > 5
    assert np.median(np.abs(arrows.draws / full.draws - 1)) < 1e-4


def test_a_level_may_hold_most_rows_and_a_model_may_lack_an_intercept():
    rng = np.random.default_rng(0)
    site = np.append(np.arange(15), rng.choice(15, 85, p=[0.02] * 14 + [0.72]))
    dummies = np.eye(15)[site][:, 1:]
    for x in (np.c_[np.ones(100), dummies - 0.3], np.c_[rng.normal(size=100), 2 * dummies]):
        found = levels.find_levels(x)
        assert found.count >= 13
        own = np.c_[np.eye(found.count + 1)[found.level][:, :-1], found.z]
        assert own @ found.into == approx(x)


@pytest.mark.parametrize("seed", range(4))
def test_the_quick_test_for_doubt_clears_nothing_that_the_exact_one_would_not(seed):
    problem = firth_logit(FORMULA, sites(seed, 60 + 80 * seed))._design.problem
    objective, rng = problem.firth_objective, np.random.default_rng(seed)
    beta = problem.firth.maximum.beta + rng.normal(size=(60, 16)) * np.linspace(0, 0.6, 60)[:, None]
    normals = np.linalg.qr(rng.normal(size=(60, 16, 1)))[0].swapaxes(1, 2)
    with np.errstate(all="ignore"):
        exact = doubt._in_full(objective, objective.likelihood, beta, np.zeros(60, int), normals)
        assert list(objective.in_doubt(beta, normals)) == list(exact)


def test_empty_sites_start_no_search(monkeypatch):
    monkeypatch.delattr(restarts, "_proposals")
    frame = sites(0, 400, 40)
    assert (frame.groupby("site").y.sum() == 0).any()
    assert np.isfinite(numbers(firth_logit(FORMULA, frame).fit())).all()


@pytest.mark.parametrize("formula", [FORMULA, "y ~ site", "y ~ 0 + site", "y ~ rare + site + age"])
def test_the_triangle_of_some_rows(formula):
    sample = ridge_logit(formula, sites(0, uneven=True))._design.problem.sample
    assert sample.levels
    for rows in (slice(None), np.arange(0, len(sample.x), 3)):
        root, x = sample.triangle(rows), sample.x[rows]
        assert root.T @ root == approx(x.T @ x, abs=1e-9)
        assert not np.tril(root, -1).any()


@pytest.fixture
def by_levels(monkeypatch):
    """Risks take the ways of long data with many levels. Gives the steps that were condensed."""
    calls, condense = [], steps.condense
    monkeypatch.setattr(standardized, "_LONG", 0)
    monkeypatch.setattr(condensed, "_COLUMNS_PER_AXIS", 2)
    monkeypatch.setattr(steps, "condense", lambda *given: calls.append(1) or condense(*given))
    return calls


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "measure"), [("site", "rd"), ("site", "rr"), ("x", "rd"), ("x", "rr")]
)
def test_risks_by_level_end_where_a_general_optimizer_finds_the_cut_off(
    by_levels, variable, measure
):
    frame = sites(3, 280)
    result, (at, ref) = (
        firth_logit(FORMULA, frame).fit(),
        {"site": ("s05", "s00"), "x": (1, 0)}[variable],
    )
    x, y, top = result.model.exog, result.model.endog, result.params.to_numpy()
    high, low = (
        np.c_[np.ones(280), np.eye(14)[f.site.str[1:].astype(int)][:, 1:], f.x, f.age]
        for f in (frame.assign(**{variable: value}) for value in (at, ref))
    )

    def quantity(beta):
        one, other = expit(high @ beta).mean(), expit(low @ beta).mean()
        return one - other if measure == "rd" else one / other

    def objective(beta):
        return plain.firth_objective(beta, x, y)

    found = result.effects(variable, measure=measure, at=at).iloc[0]
    assert found.estimate == approx(quantity(top))
    ends = found.lower, found.upper, 1.0 * (measure == "rr")
    drops = [objective(top)[0] - plain.curved_maximum(objective, quantity, z, [top]) for z in ends]
    assert 2 * np.array(drops) == approx(chi2.isf([0.05, 0.05, found.pvalue], 1), abs=1e-5)
    assert bool(by_levels) == (variable == "site")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "study"),
    [({"log_f": 2, "estimate": "mean"}, {}), ({"n_boot": 4}, {}), ({"lam": 1}, {"groups": "g"})],
    ids=str,
)
def test_full_matrices_give_the_same_risks(monkeypatch, by_levels, options, study):
    def job():
        frame = sites(4, 280).assign(g=np.arange(280) // 4)
        result = ridge_logit(FORMULA, frame, offset="o", **study).fit(**options)
        each = (
            result.effects("site", measure="rd", at=["s03", "s08"]),
            result.effects("x", measure="rr", at=1, data=frame[frame.site == "s02"]),
            result.effects("age", measure="rd"),
            result.effects("site", at="s03"),
        )
        return pd.concat(each).iloc[:, -4:].to_numpy()

    assert job() == approx(in_full(monkeypatch, job), rel=1e-6)
    assert by_levels


def matched_sites():
    """Sets of one case or of one control, and a few of two and two."""
    frame, sizes = sites(5, 200), np.tile([2, 3, 3, 4, 4, 4], 10)
    frame["set"] = np.repeat(np.arange(60), sizes)
    cases = np.tile([1, 1, 2, 1, 3, 2], 10)[frame.set]
    return frame.assign(y=1 * (frame.groupby("set").cumcount() < cases))


@pytest.mark.slow
def test_pairs_of_members_give_the_conditional_likelihood(monkeypatch):
    monkeypatch.setattr(conditional, "_worth_pairing", lambda *_: True)
    frame, point = matched_sites(), np.random.default_rng(0).normal(0, 0.7, 15)
    firth = firth_logit(FORMULA, frame, matched="set", offset="o").fit()
    ridge = ridge_logit(FORMULA, frame, matched="set", offset="o").fit(lam=1, standardize="none")
    listed = Enumerated(firth.model.exog, frame.y.to_numpy(), frame.set.to_numpy(), frame.o)
    for result, objective in (
        (firth, listed.firth),
        (ridge, lambda b: listed.parts(b)[0] - b @ b / 2),
    ):
        parts = conditional._parts_of(result._estimate.mixture.central.objective.sample)
        assert [type(part).__name__ for _, part in parts].count("Paired") == 5
        assert result.model.loglike(point) == approx(objective(point))
        numeric = approx_fprime(point, objective, centered=True)
        assert result.model.score(point) == approx(numeric, abs=1e-6)
    assert -ridge.model.hessian(point) == approx(listed.parts(point)[1] + np.eye(15))
    keep = ridge_logit(FORMULA, frame[frame.set != 9], matched="set", offset="o")
    assert list(ridge.leave_one_out("x").loc[9])[:4] == approx(
        list(keep.fit(lam=1, standardize="none").contrast("x").iloc[0])[:4], abs=1e-6
    )


@pytest.mark.parametrize("paired", [True, False])
def test_the_reach_of_matched_sets_bounds_what_the_penalty_takes(monkeypatch, paired):
    monkeypatch.setattr(conditional, "_worth_pairing", lambda *_: paired)
    frame = matched_sites().query("set % 6 != 5")
    model = firth_logit(FORMULA, frame, matched="set")
    listed = Enumerated(model.exog, frame.y.to_numpy(), frame.set.to_numpy())
    problem, point = model._design.problem, np.random.default_rng(1).normal(0, 0.4, 15)
    information = listed.parts(point)[1]
    apart = [s[:, :-1] - softmax(s[:, :-1] @ point) @ s[:, :-1] for s in listed.sets]
    expected = max(np.diag(t @ np.linalg.solve(information, t.T)).max() for t in apart)
    likelihood, beta = (
        problem.firth_objective.likelihood,
        problem.triangle @ problem.to_working(point),
    )
    inverse = np.linalg.inv(likelihood.at(beta[None]).curvature)
    parts = likelihood.moments(beta[None], np.zeros(1, int))
    assert max(part.reach(inverse)[0] for part in parts) == approx(expected)
    assert np.linalg.eigvalsh(-model.hessian(point) - (1 - expected / 2) * information).min() > 0


def test_firths_curvature_on_rows_in_several_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_ROWS", 16)
    x, y = long_arrays(50, 15)
    model, point = FirthLogit(y, x), np.full(x.shape[1], 0.1)
    assert len(model._design.problem.white.chunks) == 4
    numeric = approx_fprime(point, lambda b: plain.firth_objective(b, x, y)[1], centered=True)
    assert model.hessian(point) == approx(numeric, abs=1e-6)


@pytest.mark.filterwarnings("ignore::ridgesep.SeparationWarning")
def test_a_separated_site_is_left_to_full_matrices(monkeypatch, by_levels):
    frame = sites(6, 280).assign(y=lambda f: f.y * (f.site != "s03"))
    result, visit, visits = ridge_logit("y ~ x + site", frame).fit(lam=0), newton.visit, []
    monkeypatch.setattr(newton, "visit", lambda *given: visits.append(1) or visit(*given))
    found = result.effects("site", measure="rr", at="s00", ref="s03").iloc[0]
    assert 0 < found.lower < found.upper == np.inf
    assert by_levels and len(visits) < newton.MAX_ITERATIONS


@pytest.mark.slow
@pytest.mark.parametrize("miscoded", [0, 6, 12])
def test_a_few_directions_find_the_least_curvature_of_matched_sets(miscoded):
    frame = sites(7, 360, 40).assign(y=[1, 0, 0] * 120, set=np.arange(360) // 3)
    frame.loc[1, "age"] += 3 * miscoded
    fits = firth_logit(FORMULA, frame, matched="set").fit()._estimate.mixture.central
    firth, beta = fits.objective, fits.maximum.beta
    information = firth.likelihood.at(beta).curvature[0]
    least = eigvalsh(firth.at(beta).curvature[0], information)[0]
    assert least - 1e-6 < firth._least_share(beta[0], 0, information) < least + 0.05
