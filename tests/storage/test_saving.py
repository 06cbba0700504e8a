import copy
import io
import json
import pickle
import pickletools
import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import pytest
from cases import FULL, METHODS, PEERS, REFERENCE, fit, imputed, numbers
from pytest import approx
from scipy.special import logit

from ridgesep import (
    RidgesepWarning,
    SeparationWarning,
    compare,
    detect_separation,
    firth_logit,
    load,
    pool,
    ridge_logit,
)
from ridgesep._numerics.profile import search as profile
from ridgesep._numerics.solver import problem

RICH = "HG ~ NV + center(PI) + np.log(EH) + band"


@pytest.fixture
def rich(data):
    band = pd.cut(data.PI, [-1, 15, 60])
    return data.assign(NV=np.where(data.NV, "yes", "no"), band=band, name="Secret Patient", z=0.1)


def again(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize(
    "method", [*METHODS, {"prior_or": {"NV": (0.25, 4)}}, {"estimate": "mode"}], ids=str
)
def test_round_trip(rich, method):
    result = fit(method, RICH, rich, offset="z", freq_weights=np.arange(79) % 3)
    loaded = again(again(result))
    assert str(loaded.summary()) == str(result.summary())
    pd.testing.assert_frame_equal(
        *(r.get_prediction(rich[:3]).summary_frame() for r in (loaded, result))
    )
    pd.testing.assert_series_equal(loaded.fittedvalues, result.fittedvalues)
    assert again(result.model).loglike(result.params) == result.model.loglike(result.params)
    if result.tuning and result.tuning.path is not None:
        pd.testing.assert_series_equal(loaded.tuning.path, result.tuning.path)


@pytest.mark.slow
def test_a_new_process_can_load_and_predict(rich, tmp_path):
    result = ridge_logit(RICH, rich).fit()
    result.save(tmp_path / "fit")
    script = """
import pickle, pandas as pd
result = pickle.load(open("fit", "rb"))
new = {"NV": ["yes"], "PI": [20], "EH": [1.5], "band": [pd.Interval(15, 60)]}
print(*result.get_prediction(new).summary_frame().iloc[0])
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True
    )
    new = {"NV": ["yes"], "PI": [20], "EH": [1.5], "band": [pd.Interval(15, 60)]}
    assert list(map(float, run.stdout.split())) == approx(
        list(result.get_prediction(new).summary_frame().iloc[0])
    )
    assert type(result).load(tmp_path / "fit").lam == load(str(tmp_path / "fit")).lam == result.lam


def test_the_file_holds_no_unused_column_and_no_private_path(rich):
    content = pickle.dumps(ridge_logit(RICH, rich).fit())
    assert b"Secret" not in content
    assert b'"ridgesep_format": 4' in content
    names = [value for _, value, _ in pickletools.genops(content) if isinstance(value, str)]
    assert names == ["ridgesep", "load"]


def test_pooled_results_comparisons_and_models(data):
    pooled = pool([fit("B", FULL, data), fit("B", FULL, data[5:])])
    assert str(again(pooled).summary()) == str(pooled.summary())
    table = compare(FULL, data)
    assert str(again(table)) == str(table)
    assert again(ridge_logit(FULL, data)).fit().lam == table.results["B"].lam


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"p{k}" for k in range(79)], name="who"),
        pd.date_range("2020", periods=79, tz="Europe/Vienna"),
        pd.period_range("2020", periods=79, freq="M"),
        pd.MultiIndex.from_arrays([np.arange(79), list("ab" * 40)[:79]], names=["k", "g"]),
    ],
)
def test_row_labels_survive(data, index):
    labels = again(fit("FC", FULL, data.set_axis(index))).fittedvalues.index
    assert (list(labels), labels.names) == (list(index), index.names)


def test_a_local_function_is_needed_only_for_new_data_and_is_verified(data):
    def bend(x):
        return x**power

    power, knot = 2, 10  # noqa: F841
    result = firth_logit("HG ~ NV + bend(PI - knot)", data).fit()
    assert list(copy.deepcopy(result).predict(data)) == list(result.predict(data))
    loaded = again(result)
    assert numbers(loaded) == approx(numbers(result))
    with pytest.raises(ValueError, match="'bend', which could not be saved"):
        (lambda: loaded.predict(data))()
    power = 3
    with pytest.raises(ValueError, match="has changed"):
        loaded.predict(data)
    power = 2
    assert list(loaded.predict(data)) == approx(list(result.fittedvalues))


def test_wrong_files_are_refused(data):
    content = pickle.dumps(fit("FC", FULL, data))
    for bad, message in (
        (content.replace(b'format": 4', b'format": 9'), "Upgrade ridgesep"),
        (content[:500], "damaged"),
        (b"NV,PI\n", "not written by ridgesep"),
    ):
        with pytest.raises(ValueError, match=message):
            load(io.BytesIO(bad))


def test_format_1_still_opens(data):
    """The file holds a comparison of FC, FLAC, B and D, with NV as yes/no and PI centred."""
    results = load(REFERENCE / "saved_format1.pickle").results
    peer = PEERS["firth"][0]
    assert results["FC"].conf_int().loc["NV[T.yes]", 1] == approx(peer["upper"]["NV"], abs=1e-6)
    assert results["FLAC"].params["EH"] == approx(PEERS["flic_flac"][0]["flac"]["EH"], abs=1e-4)
    assert results["D"].tuning.path.idxmin() == approx(PEERS["ridge"][0]["lam_D"])
    assert results["B"].lam == approx(results["B"].tuning.draws.mean())
    assert "HG = high (vs low)" in str(results["B"].summary())
    new = data.assign(NV=np.where(data.NV, "yes", "no"))
    assert list(results["FC"].predict(new)) == approx(list(fit("FC", FULL, data).fittedvalues))


def test_format_2_still_opens(data):
    """The file holds a pickled dict of three results, each saved after its summary."""
    with pytest.warns(RidgesepWarning, match="disagrees with the saved|earlier release") as caught:
        results = pickle.loads((REFERENCE / "saved_format2.pickle").read_bytes())
    # Clustered intervals have been corrected since.
    assert "EH was -5.34163 and is -5.49684" in " ".join(str(each.message) for each in caught)
    assert numbers(results["log-F"])[1] == approx(
        [1.841994, 0.724885, 3.096021, 0.001208], abs=1e-4
    )
    assert numbers(results["clusters"])[3] == approx(
        [-2.604164, -5.496842, -0.627280, 0.012860], abs=1e-4
    )
    refitted = pool([fit({"n_boot": 20}, FULL, frame) for frame in imputed()[:2]])
    assert numbers(results["pooled"]) == approx(numbers(refitted))
    assert results["clusters"].effects("NV", measure="rd").estimate[1] == approx(0.452854, abs=1e-6)


def test_the_risks_that_release_0_3_0_saved_are_known_again():
    """That release named a risk by the digest of its whole design."""
    with pytest.warns(RidgesepWarning, match="from an earlier release"):
        loaded = load(REFERENCE / "saved_risks.pickle")
    loaded.risks("NV")
    loaded.effects("NV", measure="rd", by={"PI": [10, 20]})
    loaded.effects("EH", measure="rr")
    loaded.effects("PI", measure="rd", at=[10], ref=20, by="NV")
    memory = loaded._profiler.memory
    assert len(memory.saved) == 19
    assert memory.known == memory.saved


def stored(thing):
    return next(
        value for _, value, _ in pickletools.genops(pickle.dumps(thing)) if type(value) is bytes
    )


def test_the_text_is_strict_json(data):
    def refuse(constant):
        raise AssertionError(constant)

    top = np.inf  # noqa: F841
    with pytest.warns(SeparationWarning):
        result = ridge_logit("HG ~ NV + np.minimum(EH, top)", data).fit(lam=0)
    assert result.conf_int().loc["NV", 1] == np.inf
    assert b"Infinity" not in stored(result)
    assert json.loads(stored(result), parse_constant=refuse)["ridgesep_format"] == 4
    assert str(again(result).summary()) == str(result.summary())


def test_saved_limits_are_confirmed_without_a_search(data, monkeypatch):
    result = fit("B", FULL, data)
    expected, difference = numbers(result), result.effects("NV", measure="rd")
    search = profile.limits

    def limits(mixtures, contrasts, alpha):
        assert not len(contrasts)
        return search(mixtures, contrasts, alpha)

    monkeypatch.setattr(profile, "limits", limits)
    loaded = again(again(result))
    np.testing.assert_array_equal(numbers(loaded), expected)
    pd.testing.assert_frame_equal(loaded.effects("NV", measure="rd"), difference, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["FC", "FLAC", "B"])
def test_a_release_that_disagrees_says_so(data, method):
    result = fit(method, FULL, data)
    expected, risk = numbers(result), logit(result.risks("NV").lower[0])
    text = stored(result)

    def changed(number):
        digits = repr(float(number))[:9].encode()
        assert digits in text
        return text.replace(digits, f"{number * 1.01:.7f}".encode())

    for column, what in ((0, "estimates"), (1, "confidence limit"), (2, "confidence limit")):
        with pytest.warns(RidgesepWarning, match=f"disagrees with the saved {what}: NV was"):
            loaded = load(changed(expected[1, column]))
        assert numbers(loaded) == approx(expected)
    loaded = load(changed(risk))
    with pytest.warns(RidgesepWarning, match="disagrees with the saved confidence limit: NV=0"):
        loaded.risks("NV")


def test_firth_s_fit_starts_from_the_saved_maximum(monkeypatch):
    frame = pd.read_csv(REFERENCE / "far_maximum.csv")
    result = fit("FC", "y ~ .", frame)
    monkeypatch.setattr(problem, "higher_far_out", lambda *_: None)
    assert fit("FC", "y ~ .", frame).llf < result.llf - 1e-3
    assert again(result).llf == approx(result.llf)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([b"p%d" % k for k in range(79)]),
        pd.Index([uuid.UUID(int=k) for k in range(79)]),
        pd.Index([None, *range(2**60, 2**60 + 78)], dtype="Int64"),
        pd.Index([None, *range(2**63, 2**63 + 78)], dtype="UInt64"),
        pd.Index([None, *range(2**60, 2**60 + 78)], dtype=object),
        pd.Index([np.nan, np.inf, *range(77)]),
    ],
)
def test_unusual_labels_come_back_whole(data, index):
    data["NV"] = np.where(data.NV, b"yes", b"no").astype(object)
    result = fit("FC", FULL, data.set_axis(index))
    pd.testing.assert_series_equal(
        again(result).fittedvalues, result.fittedvalues, check_exact=True
    )
    assert list(again(result).predict(data)) == approx(list(result.fittedvalues))


def test_the_file_identifies_no_one_whom_the_model_did_not_use(data):
    names = pd.CategoricalIndex(["Secret", *map(str, range(78))])
    clinics = ["Secret clinic"] * 9 + list("abcdefghijklmn") * 5
    for index in (names, pd.MultiIndex.from_arrays([names, range(79)])):
        frame = data.set_axis(index)
        assert b"Secret" not in pickle.dumps(
            fit("FC", FULL, frame, subset=np.arange(79) > 0, groups=clinics)
        )


def test_everything_that_results_return_pickles(data):
    result = fit("D", "HG ~ NV + center(EH)", data)
    prediction, margins = result.get_prediction(data[:3]), result.get_margeff()
    for thing, read in (
        (result.tuning, lambda record: (record, list(record.path))),
        (result.separation, str),
        (detect_separation(FULL, data), str),
        (prediction, lambda p: p.summary_frame()),
        (margins, lambda m: m.summary()),
        (result.summary(), lambda summary: (summary.tables[1].as_csv(), summary)),
        (result.lr_test("NV"), str),
        (result.effects("NV"), np.asarray),
        (result.table(), str),
    ):
        shown = str(read(thing))
        assert str(read(again(thing))) == shown


def test_format_3_still_opens(data):
    """The file holds a pickled dict of results, each saved after its summary."""
    results = pickle.loads((REFERENCE / "saved_format3.pickle").read_bytes())
    assert numbers(results["log-F"]) == approx(numbers(fit({"log_f": 1}, FULL, data[1:])))
    assert results["log-F"]._estimate.design.data.dropped.gaps == {"PI": 1}
    crude = results["B"].table(crude=True, variables="EH").frame.upper[0]
    assert crude == approx(fit({"n_boot": 20}, "HG ~ EH", data).effects("EH").upper[0])
