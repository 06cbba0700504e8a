"""The stored file of each format. Never regenerate one: users have files like it."""

import csv
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ridgesep.simulation import Scenario, load, run, summarize
from ridgesep.simulation._cli import main

FORMAT_1 = Path(__file__).parents[1] / "reference" / "simulation_format1.csv"
REALS = ["beta1", "true", "estimate", "lower", "upper", "lam"]


def edited(tmp_path, edit):
    path = tmp_path / "edited.csv"
    path.write_bytes(b"".join(edit(FORMAT_1.read_bytes().splitlines(keepends=True))))
    return path


def replaced(old, new):
    return lambda lines: [line.replace(old, new) for line in lines]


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
        (lambda lines: [*lines[:2], lines[2][:80] + b"\n", *lines[3:]], "row 3 is incomplete"),
        (lambda lines: [*lines[:2], lines[2].strip() + lines[3]], "a broken line.*line 3"),
        (lambda lines: lines + lines, "second header in row 14"),
        (lambda lines: lines[1:], "has lost its header"),
        (lambda lines: [b"PK\x03\x04", *lines], "a workbook.*save it as CSV"),
        (replaced(b",lam,", b",penalty,"), r"lacks the columns \['lam'\]"),
        (replaced(b",settings", b",settings,lam"), "several columns named 'lam'"),
        (replaced(b",inf,", b",#NAME?,"), r"'#NAME\?' for upper in row 4.*for a formula"),
        (replaced(b",0.693,", b',"1,693",'), "'1,693' for true in row 3.*decimal point"),
        (replaced(b",True,", b",maybe,"), "'maybe' for converged in row 2"),
        (replaced(b"1,no events,", b"1,01-Feb,"), "scenario '01-Feb' in row .* not among"),
        (replaced(b"False,0,1,", b"False,5,1,"), "rng 5, but the run's is 0"),
        (replaced(b"}}}", b""), "settings in row 2 are damaged"),
    ],
)
def test_damage_that_no_kill_explains_is_refused(tmp_path, edit, message):
    with pytest.raises(ValueError, match=message):
        load(edited(tmp_path, edit))


def saved_again(change=lambda frame: frame, encoding="utf-8", **options):
    def save(source):
        frame = pd.read_csv(source, dtype=dict.fromkeys(REALS, object))
        frame = frame.astype(dict.fromkeys(REALS, float))
        return change(frame).to_csv(**{"index": False, **options}).encode(encoding)

    return save


def as_bytes(change):
    return lambda source: change(source.read_bytes())


def shouted(frame):
    return frame.assign(converged=frame["converged"].map({True: "WAHR", False: "FALSCH"}))


# How a file was saved, and the cause with which resuming refuses it, if it does.
FORMS = {
    "mark": (saved_again(encoding="utf-8-sig"), "byte-order mark"),
    "unicode text": (saved_again(encoding="utf-16", sep="\t"), "UTF-16, tabs"),
    "UTF-16, no mark": (saved_again(encoding="utf-16-be"), "UTF-16"),
    "German": (saved_again(shouted, sep=";", decimal=","), "semicolons.*decimal commas"),
    "quoted commas": (saved_again(decimal=","), "decimal commas"),
    "quotes": (saved_again(quoting=csv.QUOTE_ALL), None),
    "R": (saved_again(index=True, na_rep="NA", quoting=csv.QUOTE_NONNUMERIC), "other columns"),
    "moved": (saved_again(lambda frame: frame.iloc[:, ::-1]), "another order"),
    "notes": (saved_again(lambda frame: frame.assign(note='see\n"a, b"')), "other columns"),
    "blank lines": (as_bytes(lambda text: text.replace(b"\n", b"\n\n,,,\n")), "blank lines"),
    "title": (as_bytes(lambda text: b"sep=,\nMy study\n\n" + text), "above the header"),
    "old Mac": (as_bytes(lambda text: text.replace(b"\n", b"\r")), "line ends"),
    "Windows": (as_bytes(lambda text: text.replace(b"\n", b"\r\n")), None),
    "short rows": (as_bytes(lambda text: text.replace(b",,\n", b"\n")), None),
}


@pytest.mark.slow
@pytest.mark.parametrize("last_line_end", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_was_saved_again_reads_the_same(form, last_line_end, tmp_path):
    content, path = FORMS[form][0](FORMAT_1), tmp_path / "again.csv"
    if not last_line_end:
        ends = (b"\n\0", b"\0\n", b"\r\n", b"\n", b"\r")
        content = content.removesuffix(next(filter(content.endswith, ends)))
    path.write_bytes(content)
    pd.testing.assert_frame_equal(load(path), load(FORMAT_1), check_exact=True)


def test_summaries_of_a_spreadsheets_file(tmp_path, capsys):
    path = tmp_path / "again.csv"
    path.write_bytes(saved_again(encoding="utf-16", sep=";", decimal=",")(FORMAT_1))
    pd.testing.assert_frame_equal(summarize(path), summarize(FORMAT_1))
    printed = [(main(["--read", str(file)]), capsys.readouterr()) for file in (path, FORMAT_1)]
    assert printed[0] == printed[1]


def mean(formula, data):
    return SimpleNamespace(params={"x1": data["x3"].mean(), "x2": 1234.5})


def study(out, n_rep, rng=0):
    return run(Scenario(7, 80, 1 / 3, False), {"Müller": mean}, n_rep=n_rep, rng=rng, out=out)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_resuming_works_or_gives_the_true_cause(form, tmp_path):
    out, (save, cause) = tmp_path / "r.csv", FORMS[form]
    study(out, 1)
    out.write_bytes(content := save(out))
    if cause:
        with pytest.raises(ValueError, match=f"saved again by another program.*{cause}"):
            study(out, 2)
        assert out.read_bytes() == content
    else:
        study(out, 2)
        pd.testing.assert_frame_equal(load(out), study(None, 2))


def test_a_method_may_be_renamed_throughout(tmp_path):
    assert set(load(edited(tmp_path, replaced(b",FC,", b",Firth,")))["method"]) == {"Firth", "D"}
    with pytest.raises(ValueError, match="'Firth' in row 2 is not among"):
        load(edited(tmp_path, replaced(b",FC,x1", b",Firth,x1")))


def test_code_pages_lost_digits_and_sorted_rows(tmp_path):
    out, again, seed = tmp_path / "r.csv", tmp_path / "again.csv", 2**63 - 1
    expected = summarize(study(out, 3, seed))

    def sheet(frame):
        return frame.assign(rng="9.22E+18").sort_values("term", kind="stable", ascending=False)

    again.write_bytes(saved_again(sheet, "cp1252", float_format="%.10g")(out))
    assert set(load(again)["rng"]) == {seed}
    pd.testing.assert_frame_equal(summarize([out, again]), expected)
    again.write_bytes(saved_again(encoding="mac_roman")(out))
    with pytest.raises(ValueError, match=r"Müller.*another encoding"):
        load(again)
