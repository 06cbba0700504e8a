"""The stored file of each format. Never regenerate one: users have files like it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ridgesep.simulation import load

FORMAT_1 = Path(__file__).parent / "reference" / "simulation_format1.csv"


def edited(tmp_path, edit):
    path = tmp_path / "edited.csv"
    path.write_bytes(b"".join(edit(FORMAT_1.read_bytes().splitlines(keepends=True))))
    return path


def test_format_1_opens():
    table, plain = load(FORMAT_1), pd.read_csv(FORMAT_1)
    assert list(plain.columns) == ["format", *table.columns, "settings"]
    for name in ["K", "N", "beta1", "replicate", "true", "estimate", "lower", "upper", "lam"]:
        np.testing.assert_allclose(table[name], plain[name], rtol=1e-12)
    for name in ["scenario", "noise", "separation", "method", "boundary", "converged", "error"]:
        assert table[name].dropna().to_dict() == plain[name].dropna().to_dict()
    assert np.isposinf(table["upper"]).any()
    assert table["error"].notna().any()


def test_windows_line_ends_open(tmp_path):
    path = edited(tmp_path, lambda lines: [line.rstrip() + b"\r\n" for line in lines])
    pd.testing.assert_frame_equal(load(path), load(FORMAT_1))


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    path = edited(tmp_path, lambda lines: [b"format,new\n", b"2,0\n"])
    with pytest.raises(ValueError, match=r"has format 2.*upgrade"):
        load(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[:1] + lines[2:], "no settings"),
        (lambda lines: lines[:2] + lines[3:], "replicate 0 of .* lacks rows"),
        (lambda lines: lines + lines[-1:], "repeated rows"),
        (lambda lines: [*lines[:3], b"\n", *lines[3:]], "blank or broken lines"),
    ],
)
def test_damage_that_no_kill_explains_is_refused(tmp_path, edit, message):
    with pytest.raises(ValueError, match=message):
        load(edited(tmp_path, edit))
