"""A family can be added without a change to any shared file, even with a further parameter.

The family here is the normal linear model with an unknown standard deviation. It has nothing in
common with the logistic one, and its profiles have a closed form.
"""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from ridgesep._design.frames.measures import Measure
from ridgesep._design.frames.outcome import Outcome
from ridgesep._design.inputs.data import Data
from ridgesep._design.inputs.family import Family, Merged, Observations, Tally
from ridgesep._design.inputs.from_input import from_formula
from ridgesep._inference.fit.method import Method
from ridgesep._models.base import Model
from ridgesep._numerics.objectives.objective import Evaluation, Likelihood
from ridgesep._numerics.rows.sample import Counts, Sample
from ridgesep._numerics.solver.separation import Cone


@dataclass(frozen=True, eq=False)
class Normal(Likelihood):
    """The last parameter is log σ. The rows are not merged, and ``events`` holds log y."""

    def _evaluate(self, beta, which, exact):
        x, precision = self.sample.x, np.exp(-2 * beta[:, -1])
        residual = self.counts.events - beta @ x.T
        squares = precision * (residual**2).sum(axis=1)
        gradient = precision[:, None] * (residual @ x)
        curvature = precision[:, None, None] * (x.T @ x)
        curvature[:, -1, :] = curvature[:, :, -1] = 2 * gradient
        curvature[:, -1, -1], gradient[:, -1] = 2 * squares, squares - len(x)
        # Far from the maximum the exact curvature is indefinite, and its diagonal blocks serve.
        far = np.linalg.eigvalsh(curvature)[:, 0] <= 0
        curvature[far, -1, :-1] = curvature[far, :-1, -1] = 0.0
        return Evaluation(-len(x) * beta[:, -1] - squares / 2, gradient, curvature)


@dataclass(frozen=True)
class LogNormalFamily(Family):
    name = "log-normal, for the tests"
    regression = "log-normal regression"
    measures = (Measure("mr", "median ratio", "ratio", conditional=True),)
    predictor = scale = "log median"
    firth_model, ridge_model = "firth_lognormal", "ridge_lognormal"
    further = ("log sd",)
    lacks = dict.fromkeys(["tuning", "binary risks", "population means"], "is not for medians.")

    def read(self, given, study):
        ones = np.ones(len(given.sides[0]))
        logs = np.log(given.sides[0].to_numpy())
        return Observations(Outcome(given.labels[0], "1", "0"), ones, ones, study, {"log": logs})

    def merge(self, data, pattern, tilted):
        size = np.bincount(pattern) * 1.0
        return Merged(Counts(size, size), np.ones((2, 1)))

    def sample(self, data, merged, pattern):
        counts = Counts(data.extra["log"], data.trials)
        return Sample(merged.x[pattern], counts, None), np.arange(len(pattern))

    def likelihood(self, sample, counts=None):
        wider = replace(sample, x=np.column_stack([sample.x, np.zeros(len(sample.x))]))
        return Normal(wider, counts or sample.counts)

    def separation(self, sample, columns=None):
        rows, p = sample.x.shape
        return Cone(np.zeros(rows, dtype=bool), np.zeros((p, 0)), np.zeros((0, 0)))

    def outcome_facts(self, data):
        return [("Outcome", data.outcome.name), ("Events", "none")]

    def tallies(self, study):
        return (Tally("Measured", "events", "level"),)


class LogNormal(Model):
    _families = (LogNormalFamily,)


class RidgeLogNormal(LogNormal):
    _penalty = "ridge"


rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": np.arange(30) % 2, "z": rng.normal(size=30)})
FRAME["y"] = np.exp(1 + 0.5 * FRAME.x + FRAME.z + 0.7 * rng.normal(size=30))
X, LOGS = np.column_stack([np.ones(30), FRAME.x, FRAME.z]), np.log(FRAME.y.to_numpy())


def fitted(**options):
    data = from_formula(LogNormalFamily(), "y ~ x + z", FRAME, {})
    assert isinstance(data, Data)
    return RidgeLogNormal._from_data(data)._fit(Method.of(options, "prior_mr"), False)


def test_the_profiles_maximize_over_the_further_parameter():
    beta, (squares,), *_ = np.linalg.lstsq(X, LOGS, rcond=None)
    unit = np.sqrt(squares * np.diag(np.linalg.inv(X.T @ X)))
    half = unit * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 30))
    result = fitted(lam=0)
    frame = result.summary_frame()
    assert frame.coef.to_numpy() == approx(beta)
    assert frame.upper.to_numpy() == approx(beta + half, abs=1e-6)
    assert frame.pvalue.to_numpy() == approx(stats.chi2.sf(30 * np.log1p((beta / unit) ** 2), 1))
    assert result._estimate.further == approx([np.log(squares / 30) / 2])
    assert result.model.loglike(beta) == approx(result.llf) == approx(result.llf_unpenalized)
    assert result.df_effective == approx(4)


def test_a_prior_leaves_the_further_parameter_alone():
    def loss(beta):
        prior = 3 * np.log(np.cosh(beta[1:] / 2)).sum()
        return 15 * np.log(((LOGS - X @ beta) ** 2).sum()) + prior

    expected = optimize.minimize(loss, np.zeros(3), tol=1e-10).x
    assert fitted(log_f=3, standardize="none").params.to_numpy() == approx(expected, abs=1e-5)


def test_everything_that_is_printed_uses_the_family_s_words():
    result = pickle.loads(pickle.dumps(fitted(prior_mr={"x": (1, 16)})))
    assert list(result.summary_frame())[-3:] == ["median_ratio", "mr_lower", "mr_upper"]
    assert result.effects("x").estimate[1] == approx(np.exp(result.params["x"]))
    shown = [result.summary(), result.table(crude=True), result.effects("x"), result.posterior()]
    for text in map(str, shown):
        assert "median" in text.lower()
        assert "odds" not in text.lower() and "OR" not in text and "logistic" not in text.lower()
    with pytest.raises(ValueError, match="is not for medians"):
        result.validate()
    with pytest.raises(ValueError, match="is not for medians"):
        fitted(tuning="A")
