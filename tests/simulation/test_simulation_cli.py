"""``python -m ridgesep.simulation``."""

import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from ridgesep.simulation import Scenario, _cli, load, run, summarize
from ridgesep.simulation._cli import main

CELL = ["--K", "7", "--N", "80", "--beta1", "4", "--noise", "no"]


@pytest.fixture(autouse=True)
def in_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_flags_give_the_same_study_as_the_functions(capsys):
    study = [*CELL, "--methods", "prior16", "--replicates", "3", "--seed", "2"]
    assert main([*study, "--out", "new/r.csv", "--summary", "other/s.csv"]) == 0
    assert capsys.readouterr() == ("", "")
    expected = run(Scenario(7, 80, 4, False), "prior16", n_rep=3, rng=2)
    pd.testing.assert_frame_equal(load("new/r.csv"), expected)
    rmse = summarize(expected)["rmse"]
    assert pd.read_csv("other/s.csv")["rmse"].tolist() == pytest.approx(rmse.tolist(), rel=1e-5)
    assert main(study) == 0
    assert f"{rmse[0]:.2f}" in capsys.readouterr().out


def test_read_combines_and_selects(capsys):
    main([*CELL, "--methods", "FC", "T", "--replicates", "2", "--out", "a.csv"])
    main([*CELL, "--methods", "prior50", "--replicates", "1", "--out", "b.csv"])
    main(["--read", "a.csv", "b.csv", "--methods", "FC", "prior50", "--summary", "s.csv"])
    counts = pd.read_csv("s.csv").groupby("method")["n_rep"].max()
    assert counts.to_dict() == {"FC": 2, "prior50": 1}
    assert main(["--read", "a.csv", "--N", "200"]) == 2
    assert "No replicates have N [200]; choose from [80]" in capsys.readouterr().err


def test_plots_are_written(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(_cli, "MEASURES", ["coverage_pct"])  # drawing them all takes seconds
    assert main([*CELL, "--methods", "FC", "--replicates", "2", "--plots", "plots"]) == 0
    files = sorted((tmp_path / "plots").iterdir())
    assert [file.stem for file in files] == ["coverage_pct_x1", "coverage_pct_x2", "separation_pct"]
    assert all(file.read_bytes().startswith(b"\x89PNG") for file in files)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--K", "20"], "K must be an integer from 2 to 15; got 20"),
        (["--methods", "X"], "Unknown method 'X'"),
        (["--out", "a.csv", "--summary", "./a.csv"], "would overwrite the replicates"),
        (["--out", "a.csv", "--summary", "."], "is a directory"),
        (["--out", "a.csv", "--plots", "plots"], "extra 'plot'"),
        (["--read", "a.csv"], "a.csv"),
        (["--read", "a.csv", "--seed", "0"], "--seed has no meaning with --read"),
    ],
)
def test_a_mistake_is_one_line_before_any_work(flags, message, capsys, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(flags) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_stops_the_workers_without_a_traceback(tmp_path):
    pytest.importorskip("joblib")
    out = tmp_path / "r.csv"
    flags = [*CELL, "--methods", "T", "--replicates", "1000000", "--jobs", "2", "--out", str(out)]
    with subprocess.Popen(
        [sys.executable, "-m", "ridgesep.simulation", *flags],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell starts its background jobs with Ctrl-C ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (out.exists() and out.stat().st_size > 2000):
            time.sleep(0.05)
        # The second worker may still be importing, where Python itself reports an interrupt.
        time.sleep(3)
        os.killpg(process.pid, signal.SIGINT)  # a terminal signals the workers too
        stderr = process.stderr.read()
    assert process.returncode == 130
    assert stderr.startswith("Stopped.")
    assert "Traceback" not in stderr
    assert not load(out).empty
