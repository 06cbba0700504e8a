"""Nothing that ridgesep does changes how other code warns; and the command line behaves."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pandas as pd
import pytest
from cases import REFERENCE

import ridgesep
from ridgesep.__main__ import _main
from ridgesep.simulation import Scenario, load, run

SCENARIO = Scenario(7, 80, 1.39, False)


def mean(formula, data):
    warnings.warn("from a fit", stacklevel=1)
    return SimpleNamespace(params={"x1": data["x3"].mean(), "x2": 0})


def test_runs_in_threads_silence_only_their_own_fits():
    inside, leave = threading.Barrier(3, timeout=20), [threading.Event(), threading.Event()]

    def study(k):
        def waits(formula, data):
            with warnings.catch_warnings():  # as libraries do
                inside.wait()
                leave[k].wait(20)
            return mean(formula, data)

        return run(SCENARIO, waits, n_rep=1)

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        runs = [pool.submit(study, k) for k in (0, 1)]
        inside.wait()
        warnings.warn("meanwhile", stacklevel=1)
        for event, future in zip(leave, runs, strict=True):
            event.set()
            assert future.result()["error"].isna().all()
        assert warnings.filters == before
        warnings.warn("afterwards", stacklevel=1)
    assert [str(warning.message) for warning in caught] == ["meanwhile", "afterwards"]


@pytest.mark.filterwarnings("ignore:from a fit")
@pytest.mark.parametrize("n_rep", [1, 2])
def test_a_users_own_block_is_not_revived_by_a_run_that_outlasts_it(n_rep):
    started, leave, before = threading.Event(), threading.Event(), list(warnings.filters)

    def slow(formula, data):
        started.set()
        leave.wait(20)
        return mean(formula, data)

    with ThreadPoolExecutor(1) as pool:
        with warnings.catch_warnings(action="ignore"):
            future = pool.submit(run, SCENARIO, slow, n_rep=n_rep)
            started.wait(20)
        leave.set()
        future.result()
    assert warnings.filters == before


def test_a_filter_set_during_a_run_stays():
    def sets(formula, data):
        warnings.filterwarnings("error", "my own")
        return mean(formula, data)

    run(SCENARIO, sets, n_rep=1)
    with pytest.raises(UserWarning):
        warnings.warn("my own", stacklevel=1)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "sequential"])
def test_every_back_end_of_joblib_gives_the_same_rows(backend, tmp_path):
    joblib = pytest.importorskip("joblib")
    expected, before = run(SCENARIO, "prior16", n_rep=18), list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        run(SCENARIO, "prior16", n_rep=18, n_jobs=2, out=tmp_path / "r.csv")
    assert warnings.filters == before
    pd.testing.assert_frame_equal(load(tmp_path / "r.csv"), expected)


@pytest.mark.parametrize(
    ("argument", "status", "text"),
    [
        ("--help", 0, "usage: python -m ridgesep"),
        ("--version", 0, f"ridgesep {ridgesep.__version__}"),
        ("trial.csv", 2, "unrecognized arguments: trial.csv"),
    ],
)
def test_arguments_do_not_run_the_example(argument, status, text, capsys):
    with pytest.raises(SystemExit) as stop:
        _main([argument])
    printed = "".join(capsys.readouterr())
    assert stop.value.code == status
    assert text in printed
    assert "NV" not in printed


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is another error there")
@pytest.mark.parametrize(
    "command",
    [["ridgesep"], ["ridgesep.simulation", "--read", str(REFERENCE / "simulation_format1.csv")]],
    ids=["example", "simulation"],
)
def test_a_closed_pipe_is_met_with_silence(command):
    reader, writer = os.pipe()
    os.close(reader)
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii", "PYTHONUNBUFFERED": "1"}
    done = subprocess.run(
        [sys.executable, "-m", *command], stdout=writer, stderr=subprocess.PIPE, env=ascii_only
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
