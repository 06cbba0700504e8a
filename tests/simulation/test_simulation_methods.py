"""The built-in methods give what a user's own calls give."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ridgesep import (
    RidgeLogit,
    RidgesepWarning,
    compare,
    detect_separation,
    firth_logit,
    ridge_logit,
)
from ridgesep.simulation import CustomScenario, Scenario, run
from ridgesep.simulation._methods import BUILT_IN

pytestmark = pytest.mark.filterwarnings("ignore::ridgesep.RidgesepWarning")

SCENARIO = Scenario(8, 80, 2.08, False)
RIDGE_OPTIONS = {
    **{rule: {"tuning": rule} for rule in "DAEC"},
    "T": {"tuning": "T", "true_params": SCENARIO.true_params},
    "prior16": {"lam": 0.5, "standardize": "gelman"},
    "prior50": {"lam": 0.25, "standardize": "gelman"},
    "logF1": {"log_f": 1},
    "logF2": {"log_f": 2},
}


class Keep:
    """A method that keeps the data sets it is given."""

    def __init__(self):
        self.data = []

    def __call__(self, formula, data):
        self.data.append(data)
        return SimpleNamespace(params={"x1": 0, "x2": 0})


def assert_recorded(rows, result):
    expected = pd.concat([result.params, result.conf_int()], axis=1).loc[["x1", "x2"]]
    np.testing.assert_allclose(rows[["estimate", "lower", "upper"]], expected, rtol=1e-6)
    assert rows["converged"].all()


def test_firth_is_the_formula_call():
    keep = Keep()
    table = run(SCENARIO, {"FC": "FC", "keep": keep}, n_rep=1)
    assert_recorded(table[:2], firth_logit(SCENARIO.formula, keep.data[0]).fit())
    assert table["lam"].isna().all()


@pytest.mark.parametrize("method", RIDGE_OPTIONS)
def test_ridge_method_is_the_formula_call(method):
    keep = Keep()
    rows = run(SCENARIO, {method: method, "keep": keep}, n_rep=1)[:2]
    result = ridge_logit(SCENARIO.formula, keep.data[0]).fit(**RIDGE_OPTIONS[method])
    assert_recorded(rows, result)
    assert rows["lam"].tolist() == pytest.approx([result.lam] * 2)
    assert rows["boundary"].fillna("").tolist() == [result.tuning.boundary or ""] * 2


@pytest.mark.parametrize("point", ["mean", "median"])
def test_posterior_method_is_the_formula_call(point):
    keep = Keep()
    table = run(SCENARIO, {m: m for m in BUILT_IN if "logF" in m} | {"keep": keep}, n_rep=1)
    rows = table[table["method"] == f"logF2-{point}"]
    expected = ridge_logit(SCENARIO.formula, keep.data[0]).fit(log_f=2).posterior(["x1", "x2"])
    np.testing.assert_allclose(
        rows[["estimate", "lower", "upper"]], expected[[point, "lower", "upper"]], rtol=1e-6
    )
    assert rows["converged"].all()


def test_run_and_compare_give_the_same_labels_the_same_meanings():
    # B's resamples are seeded by the replicate, and have their own test.
    labels, keep = {label: label for label in BUILT_IN if label != "B"}, Keep()
    simulated = run(Scenario(8, 200, 0.69, False), labels | {"keep": keep}, n_rep=1)
    labels["T"] = {"true_params": Scenario(8, 200, 0.69, False).true_params}
    compared = compare(SCENARIO.formula, keep.data[0], labels).frame
    both = simulated.merge(compared, on=["method", "term"], suffixes=("", "_compared"))
    assert len(both) == 2 * len(labels)
    np.testing.assert_allclose(
        both[["estimate", "lower", "upper"]],
        both[["coef", "lower_compared", "upper_compared"]],
        rtol=1e-6,
        equal_nan=False,
    )


def test_b_has_100_resamples_and_a_seed_for_each_replicate(monkeypatch):
    calls, fit = [], RidgeLogit.fit

    def spy(model, **options):
        if options.get("tuning") == "B":
            calls.append(options)
        return fit(model, **options)

    monkeypatch.setattr(RidgeLogit, "fit", spy)
    keep = Keep()
    table = run(SCENARIO, {"B": "B", "keep": keep}, n_rep=2)
    first, second = (call["rng"] for call in calls)
    assert first != second
    model = ridge_logit(SCENARIO.formula, keep.data[0])
    assert_recorded(table[:2], model.fit(tuning="B", n_boot=100, rng=first))


def test_a_method_does_not_depend_on_its_neighbours():
    alone = run(SCENARIO, ["E", "B"], n_rep=1)
    together = run([Scenario(8, 80, 2.08, True), SCENARIO], ["C", "E", "FC", "B"], n_rep=1)
    same = together[~together["noise"] & together["method"].isin(["E", "B"])]
    pd.testing.assert_frame_equal(same.reset_index(drop=True), alone, check_exact=True)


@pytest.mark.slow
def test_separation_is_that_of_all_covariates_even_when_noise_is_not_fitted():
    keep, without, with_noise = Keep(), Scenario(15, 60, 0, False), Scenario(15, 60, 0, True)
    recorded = run(without, {"keep": keep}, n_rep=20, terms=["x1"])["separation"].tolist()
    assert recorded == [detect_separation(with_noise.formula, data).kind for data in keep.data]
    assert recorded != [detect_separation(without.formula, data).kind for data in keep.data]


def test_data_without_events_are_a_failed_fit():
    scenario = CustomScenario(pd.DataFrame({"x": [0, 1, 2, 3]}), {"Intercept": -50, "x": 0})
    with pytest.warns(RidgesepWarning, match="2 of 2 fits failed"):
        table = run(scenario, ["FC", "B"], n_rep=1)
    assert table["error"].notna().all()
    assert table[["estimate", "separation"]].isna().all(axis=None)
