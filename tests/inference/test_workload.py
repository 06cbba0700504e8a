"""Long work shows its progress and announces itself, and what cannot fit is refused."""

import hashlib
import io
import itertools
import pickle
import sys
import threading
import tracemalloc
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ridgesep
from ridgesep import TuningWarning, firth_logit, ridge_logit
from ridgesep._common import long_work
from ridgesep._common import memory as _room
from ridgesep._design.formulas.coder import Coder
from ridgesep._design.variables.subjects import Subjects
from ridgesep._families.binomial import binomial_family
from ridgesep._inference.fit.number_cache import digest
from ridgesep._inference.validation import resampling
from ridgesep._numerics import progress
from ridgesep._numerics.arrays import distinct_rows
from ridgesep._numerics.profile import search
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


def test_a_grid_too_large_to_hold_is_refused():
    result, many = firth_logit(FORMULA, study()).fit(), np.linspace(-1, 1, 1000)
    with pytest.raises(ValueError, match=r"4,000,000 rows.*4,000 subgroups.*fewer values"):
        result.risks("age", at=many, by=["site", {"x": [0, 1] * 500}])


def test_folds_too_many_to_hold_are_refused():
    result = ridge_logit("y ~ age", study(110_000)).fit(lam=1)
    for folds in (1000, np.arange(110_000) % 1000):
        with pytest.raises(ValueError, match=r"1,000 folds of 110,000.*1.6 GiB.*at most 727"):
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


def test_a_step_that_reports_nothing_still_gets_its_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            if text.strip():
                written.set()
            return super().write(text)

    written, find = threading.Event(), binomial_family.find_cone
    result = ridge_logit(FORMULA, study()).fit(lam=1)
    monkeypatch.setattr(binomial_family, "find_cone", lambda *a: written.wait(20) and find(*a))
    monkeypatch.setattr(bar, "DELAY", 0.01)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert result.separation.kind == "none"
    assert "Working [" in terminal.getvalue() and terminal.getvalue().endswith(" \r")


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda r: r.predict(study(900)), "new data .* 900 rows of 8 columns.*a part of the rows"),
        (lambda r: r.validate(data=study(2000)), "new data .* 2,000 rows.*a sample"),
        (lambda r: r.risks("x"), "for everyone .* 400 rows of 8 columns.*as data="),
        (lambda r: r.table(measure="rd"), "Setting a variable"),
        (lambda r: r.get_margeff(), r"get_margeff\(\) needs about .* GiB for 400 rows"),
        (lambda r: r.get_prediction().conf_int(), 'every row .*method="wald"'),
        (lambda r: r.profile("x", np.arange(900)), "profile needs .*fewer values="),
        (lambda r: r.validate(), "Refitting .*data="),
        (lambda r: pickle.dumps(r), r"Saving .*table\(\)"),
    ],
)
def test_work_that_cannot_fit_is_refused_before_any_search(monkeypatch, call, said):
    result = ridge_logit(FORMULA, study(400)).fit(lam=1)
    monkeypatch.setattr(_room, "_LITTLE", 0)
    monkeypatch.setattr(_room, "_can_reserve", lambda size: size < 50_000)
    assert len(result.risks("x", data=study(100))) == 2  # The remedy fits.
    monkeypatch.delattr(search, "refine")
    with pytest.raises(ValueError, match=said) as caught:
        call(result)
    assert isinstance(caught.value, MemoryError)


def test_the_system_says_what_fits():
    _room.require_room(1, (2**15, 2**10), "A quarter of a GiB", "")
    with pytest.raises(MemoryError, match=r"This needs about 8,589,934,592\.0 GiB"):
        _room.require_room(1, (2**40, 2**20), "This", "")
    with pytest.raises(MemoryError, match=r"1,073,741,824\.0 GiB"):
        _room.require_room(1, (2**40, 2**17), "This", "")


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.effects("site", measure="rd"),
        lambda r: r.risks("age", at=np.linspace(-2, 2, 30)),
    ],
)
def test_the_values_of_a_variable_share_one_population(monkeypatch, call):
    result, sizes, changed = firth_logit(FORMULA, study(600, 15)).fit(), [], Subjects._changed

    def counted(self, *given):
        sizes.append(len(self.index))
        return changed(self, *given)

    monkeypatch.setattr(Subjects, "_changed", counted)
    call(result)
    # One for the risks, and one for the note on their pull.
    assert sum(size > 1 for size in sizes) == 2


def test_the_digest_of_a_long_array_is_that_of_its_bytes():
    long = np.random.default_rng(0).normal(size=(9000, 70))[:, ::-1]
    assert digest(long) == hashlib.sha256(long.tobytes()).hexdigest()[:32]


@pytest.mark.parametrize("rows", [1, 50, 40_000])
def test_distinct_rows_of_parts_are_those_of_their_table(rows):
    table = np.random.default_rng(rows).integers(-2, 3, (rows, 6)) * [1.0, 0, -1, 0.5, 1, 1]
    first, kind = distinct_rows(table[:, 0], table[:, 1:])
    assert np.array_equal(table[first][kind], table)
    assert sorted(first) == sorted(np.unique(table + 0.0, axis=0, return_index=True)[1])


@pytest.mark.parametrize("kind", ["validate", "compare", "pool"])
def test_the_parts_of_a_job_share_one_bar(stages, kind):
    frames = [study().assign(age=lambda f, k=k: f.age + k * f.x) for k in (0, 1)]
    if kind == "validate":
        job = partial(ridge_logit(FORMULA, frames[0]).fit(lam=1).validate, repeats=1)
    else:
        fits = [firth_logit(FORMULA, frame).fit() for frame in frames]
        several = ridgesep.compare(FORMULA, frames[0], ["FC", "logF1"]), ridgesep.pool(fits)
        job = partial(ridgesep.load, pickle.dumps(several[kind == "pool"]))
    stages.clear()
    job()
    assert [stage[0] for stage in stages].count("Working") == 1


def tick(monkeypatch, seconds):
    """A clock that moves on by so many seconds each time that it is read."""
    monkeypatch.setattr(long_work, "LONG", 60.0)
    clock = itertools.count(0, seconds)
    monkeypatch.setattr(long_work, "time", SimpleNamespace(monotonic=lambda: next(clock)))


@pytest.mark.parametrize(
    ("point", "call", "said"),
    [
        ("mode", lambda r: r.leave_one_out("x"), "refit the model 150 times"),
        ("mode", lambda r: r.validate(repeats=2), "10 times.*fewer repeats="),
        ("mode", lambda r: r.risks("site"), "4 intervals.*at= or by="),
        ("mode", lambda r: r.table(measure="rd"), "at least 8 intervals.*variables="),
        ("mode", lambda r: r.anova(), "each test.*lr_test"),
        ("mode", lambda r: r.conf_int(), "confidence limits.*contrast.*wald"),
        ("mean", lambda r: r.predict(study()[:3]), "posterior of 3 values"),
        ("mode", lambda _: ridge_logit(FORMULA, study()).fit(n_boot=5), "5 resamples.*log_f=1"),
        (
            "mode",
            lambda _: ridge_logit("HG ~ EH", ridgesep.datasets.endometrial()).fit("D"),
            "different subjects.*folds=10",
        ),
        ("mode", lambda _: firth_logit(FORMULA, study()).fit(), "Firth's fit.*log_f=1"),
    ],
)
def test_work_of_minutes_says_so_once(monkeypatch, point, call, said):
    result = ridge_logit(FORMULA, study()).fit(log_f=2, estimate=point)
    result.contrast("x")
    tick(monkeypatch, 100)
    with pytest.warns(TuningWarning, match=said) as caught:
        call(result)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("total", "said"), [(14, "1 minute"), (1401, "117 minutes"), (4001, "6 hours"), (6e4, "3 days")]
)
def test_the_time_that_is_left_follows_from_the_measured_pace(monkeypatch, total, said):
    tick(monkeypatch, 5)
    expected = pytest.warns(TuningWarning, match=f"the rest will take about {said}\\. Ask less")
    with expected, long_work.warning_if_long("This is work", "Ask less."):
        progress.begin("Work", total)
        progress.advance(1)


def test_work_that_is_nearly_done_says_nothing(monkeypatch, recwarn):
    tick(monkeypatch, 5)
    with long_work.warning_if_long("This is work", "Ask less."):
        progress.begin("Work", 12)
        for _ in range(12):
            progress.advance(1)
    assert not recwarn
