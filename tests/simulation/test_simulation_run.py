"""Seeds, methods given as functions, failures, workers and progress."""

import io
import os
import sys
import warnings
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

from ridgesep import RidgesepWarning
from ridgesep.simulation import Scenario, paper_scenarios, run, summarize

SCENARIO = Scenario(7, 80, 1.39, False)


def make_checksum():
    """A method that tells data sets apart; local, so that it reaches workers by value."""

    def checksum(formula, data):
        return SimpleNamespace(params={"x1": data["x3"].sum(), "x2": data["y"] @ data["x4"]})

    return checksum


checksum = make_checksum()


def estimates(table, **where):
    for name, value in where.items():
        table = table[table[name] == value]
    return table["estimate"].tolist()


def test_one_row_for_each_replicate_scenario_method_and_term():
    scenarios = paper_scenarios(K=[7], N=[80], beta1=[0, 4])
    table = run(scenarios, {"a": checksum, "b": checksum}, n_rep=3)
    assert len(table) == 3 * 4 * 2 * 2
    assert not table.duplicated(["replicate", "beta1", "noise", "method", "term"]).any()
    assert table["replicate"].is_monotonic_increasing
    assert table["true"].tolist() == table["beta1"].where(table["term"] == "x1", 0.693).tolist()


def test_data_depend_only_on_seed_mechanism_and_replicate():
    alone = estimates(run(SCENARIO, checksum, n_rep=2, rng=5))
    scenarios = [Scenario(10, 80, 0, True), Scenario(np.int64(7), 80, np.float64(1.39), True)]
    among = run(scenarios, {"other": checksum, "same": checksum}, n_rep=3, rng=5)
    assert estimates(among, K=7, method="same")[:4] == alone


def test_seeds_mechanisms_and_replicates_all_have_their_own_data():
    scenarios = paper_scenarios(K=[7], N=[80], beta1=[0, 1], noise=[False])
    sums = [estimates(run(scenarios, checksum, n_rep=2, rng=rng), term="x1") for rng in (0, 1)]
    assert len(np.unique(sums)) == 8


def test_a_method_cannot_change_the_data_of_the_next():
    def careless(formula, data):
        data["x3"] = 0.0
        return checksum(formula, data)

    table = run(SCENARIO, [careless, checksum], n_rep=1)
    assert estimates(table, method="checksum") == estimates(run(SCENARIO, checksum, n_rep=1))


def test_a_statsmodels_result_is_recorded_as_it_is():
    fits = []

    def ml(formula, data):
        fits.append(smf.logit(formula, data).fit(disp=False))
        return fits[-1]

    table = run(Scenario(8, 500, 0, False), ml, n_rep=1, terms=["x8", "Intercept"])
    expected = pd.concat([fits[0].params, fits[0].conf_int()], axis=1).loc[["x8", "Intercept"]]
    assert list(fits[0].params.index) == ["Intercept", "x1", "x2", "x8"]
    assert table[["estimate", "lower", "upper"]].to_numpy().tolist() == expected.to_numpy().tolist()
    assert table["converged"].all()


def test_failed_fits_are_kept_and_counted_and_cause_one_warning():
    calls = []

    def fragile(formula, data):
        calls.append(1)
        warnings.warn("not shown", stacklevel=1)
        if len(calls) % 2:
            raise ValueError("no\nevents")
        return checksum(formula, data)

    with pytest.warns(RidgesepWarning, match="3 of 10 fits failed.*ValueError: no events") as seen:
        table = run(SCENARIO, [fragile, checksum], n_rep=5)
    assert [warning.filename for warning in seen] == [__file__]
    assert table["error"].notna().tolist() == table["estimate"].isna().tolist()
    assert summarize(table)["n_failed"].tolist() == [3, 3, 0, 0]


@pytest.mark.parametrize(
    ("result", "message", "n_failed"),
    [
        (None, "needs `params`", 1),
        (SimpleNamespace(params=np.zeros(3)), "needs `params`", 1),
        (SimpleNamespace(params={"x1": np.nan, "x2": np.nan}), "estimate is NaN", 1),
        (SimpleNamespace(params={"x1": 1, "x2": 1}, conf_int=lambda alpha: 1 / 0), "Zero", 0),
        (SimpleNamespace(params={"x1": 1, "x2": 1}, conf_int=lambda alpha: [0]), "DataFrame", 0),
    ],
)
def test_unusable_result_is_explained(result, message, n_failed):
    with pytest.warns(RidgesepWarning, match=message):
        table = run(SCENARIO, lambda formula, data: result, n_rep=1)
    counts = summarize(table).loc[0, ["n_failed", "n_no_interval"]]
    assert counts.tolist() == [n_failed, 1 - n_failed]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": []}, "scenarios is empty"),
        ({"scenarios": [SCENARIO, SCENARIO]}, "listed twice"),
        ({"scenarios": [(7, 80, 1, True)]}, "must be a Scenario"),
        ({"methods": []}, "methods is empty"),
        ({"methods": "Firth"}, "Unknown method 'Firth'"),
        ({"methods": ["B", "B"]}, "label of its own"),
        ({"methods": [partial(checksum)]}, "label of its own"),
        ({"n_rep": 0}, "n_rep must be an integer of at least 1; got 0"),
        ({"rng": np.random.default_rng(0)}, "rng must be an integer"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"terms": ["x3"]}, r"terms must be some of .* got \['x3'\]"),
    ],
)
def test_bad_argument_is_refused_before_a_file_is_made(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        run(**{"scenarios": SCENARIO, "n_rep": 1, **options}, out=tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


def test_only_several_workers_need_joblib(monkeypatch):
    monkeypatch.setitem(sys.modules, "joblib", None)
    assert len(run(SCENARIO, checksum, n_rep=1)) == 2
    with pytest.raises(ImportError, match="extra 'parallel'"):
        run(SCENARIO, checksum, n_rep=1, n_jobs=2)


def test_workers_write_the_same_file_and_have_one_blas_thread(tmp_path, monkeypatch):
    pytest.importorskip("joblib")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    scenarios = paper_scenarios(K=[7], N=[80, 200], beta1=[1.39])
    for n_jobs in (1, 2):
        run(scenarios, checksum, n_rep=4, n_jobs=n_jobs, out=tmp_path / f"{n_jobs}.csv")
    assert (tmp_path / "1.csv").read_bytes() == (tmp_path / "2.csv").read_bytes()

    def worker(formula, data):
        return SimpleNamespace(params={"x1": os.environ["OPENBLAS_NUM_THREADS"], "x2": os.getpid()})

    threads, process = run(SCENARIO, worker, n_rep=1, n_jobs=2)["estimate"]
    assert threads == 1
    assert process != os.getpid()


@contextmanager
def dask_cluster():
    """A cluster on loopback, as joblib's back end."""
    joblib = pytest.importorskip("joblib")
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            # With no dashboard the scheduler still serves HTTP, by default on port 8787.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        yield


@pytest.mark.slow
def test_dask_cluster_gives_the_same_results():
    def on_dask(formula, data):
        from distributed import get_worker

        get_worker()  # raises anywhere else
        return checksum_by_value(formula, data)

    checksum_by_value = make_checksum()
    with dask_cluster():
        table = run(SCENARIO, {"sum": on_dask}, n_rep=6, n_jobs=-1)
    assert_frame_equal(table, run(SCENARIO, {"sum": checksum}, n_rep=6), check_exact=True)


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, True, True), (True, False, False), (False, True, False)],
)
def test_progress_is_shown_only_on_a_terminal(terminal, progress, shown, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    run(SCENARIO, checksum, n_rep=3, progress=progress)
    text = sys.stderr.getvalue()
    assert "3/3" in text if shown else text == ""
