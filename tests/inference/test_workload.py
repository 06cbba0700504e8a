"""Long work shows its progress and announces itself, and what cannot fit is refused."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ridgesep
from ridgesep import TuningWarning, firth_logit, ridge_logit
from ridgesep._design.formulas.coder import Coder
from ridgesep._inference import resampling
from ridgesep._numerics import progress
from ridgesep._numerics.profile import cost
from ridgesep._report import bar

FORMULA = "y ~ x + ns(age, 3) + C(site)"


def study(n=150, sites=4):
    rng = np.random.default_rng(0)
    columns = {"y": rng.random(n) < 0.4, "x": rng.integers(2, size=n), "age": rng.normal(size=n)}
    return pd.DataFrame(columns).assign(site=np.arange(n) % sites)


@pytest.fixture
def stages(monkeypatch):
    """What a terminal's bar would be told: each stage's label, total, units and signs of life."""
    heard = []

    class Recorder(bar.Bar):
        def begin(self, label, total):
            super().begin(label, total)
            heard.append([label, total, 0, 0])

        def advance(self, count):
            heard[-1][2 if count else 3] += count or 1

    monkeypatch.setattr(bar, "watched", lambda: True)
    monkeypatch.setattr(bar, "Bar", Recorder)
    return heard


@pytest.mark.parametrize(
    ("call", "label", "total"),
    [
        (lambda r: r.risks("site"), "Risks", 4),
        (lambda r: r.effects("age", at=[-1, 1], by="site"), "Comparisons", 8),
        (lambda r: r.leave_one_out("x"), "Leaving out", 150),
        (lambda r: r.validate(repeats=2), "Validation", 10),
        (lambda r: r.get_margeff(), "Marginal effects", 5),
    ],
)
def test_one_bar_counts_the_whole_job_and_hears_its_steps(stages, call, label, total):
    call(ridge_logit(FORMULA, study()).fit(lam=1))
    (own,) = (stage for stage in stages if stage[0] == label)
    assert own[1:3] == [total, total] and own[3] > 0
    progress.advance(1)
    assert own[2] == total


@pytest.mark.parametrize(
    ("point", "call", "said"),
    [
        ("mode", lambda r: r.leave_one_out("x"), "refit the model 150 times"),
        ("mode", lambda r: r.validate(repeats=2), "10 times.*fewer repeats="),
        ("mode", lambda r: r.risks("site"), "4 intervals.*at= or by="),
        ("mode", lambda r: r.table(measure="rd"), "at least 8 intervals.*variables="),
        ("mode", lambda r: r.anova(), "each test.*lr_test"),
        ("mean", lambda r: r.predict(study()[:3]), "posterior of 3 values"),
    ],
)
def test_work_of_minutes_says_so_once(monkeypatch, point, call, said):
    result = ridge_logit(FORMULA, study()).fit(log_f=2, estimate=point)
    monkeypatch.setattr(cost, "evaluation", lambda _: 100.0)
    with pytest.warns(TuningWarning, match=said) as caught:
        call(result)
    assert len(caught) == 1 and "minutes" in str(caught[0].message)


def test_what_is_known_is_not_announced(monkeypatch):
    result = firth_logit(FORMULA, study()).fit()
    first = result.table().frame
    monkeypatch.setattr(cost, "evaluation", lambda _: 100.0)
    assert result.table().frame.equals(first)


def test_a_grid_too_large_to_hold_is_refused():
    result, many = firth_logit(FORMULA, study()).fit(), np.linspace(-1, 1, 1000)
    with pytest.raises(ValueError, match=r"4,000,000 rows.*4,000 subgroups.*fewer values"):
        result.risks("age", at=many, by=["site", {"x": [0, 1] * 500}])


def test_folds_too_many_to_hold_are_refused():
    result = ridge_logit("y ~ age", study(110_000)).fit(lam=1)
    for folds in (1000, np.arange(110_000) % 1000):
        with pytest.raises(ValueError, match=r"1,000 folds of 110,000.*3.3 GiB.*at most 727"):
            result.validate(folds=folds)


@pytest.mark.parametrize("options", [{"repeats": 2}, {"method": "bootstrap", "n_boot": 5}])
def test_a_validation_in_parts_is_the_same(monkeypatch, options):
    result = ridge_logit(FORMULA, study()).fit(lam=1)
    whole = result.validate(**options)
    monkeypatch.setattr(resampling, "_AT_ONCE", 300)
    parts = result.validate(**options)
    assert parts.frame.to_numpy() == approx(whole.frame.to_numpy())
    assert parts.predictions.to_numpy() == approx(whole.predictions.to_numpy(), nan_ok=True)


def test_marginal_effects_by_row_hold_no_design_for_each_level():
    result = firth_logit("y ~ age + C(site)", study(2000, 40)).fit()
    tracemalloc.start()
    try:
        result.get_margeff(at="all")
        assert tracemalloc.get_traced_memory()[1] < 12 * result.model.exog.nbytes
    finally:
        tracemalloc.stop()


def test_a_loaded_result_checks_its_formula_once_for_a_curve(monkeypatch):
    result = ridgesep.load(pickle.dumps(firth_logit(FORMULA, study()).fit()))
    whole, matrix = [], Coder.matrix

    def counted(self, columns, index, terms=()):
        whole.append(not terms)
        return matrix(self, columns, index, terms)

    monkeypatch.setattr(Coder, "matrix", counted)
    result.effects("age", at=np.linspace(-1, 1, 9))
    assert sum(whole) == 1
