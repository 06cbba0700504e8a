import copy
import io
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import FULL, METHODS, PEERS, REFERENCE, fit, numbers
from pytest import approx

from ridgesep import compare, firth_logit, load, pool, ridge_logit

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
    assert b'"ridgesep_format": 2' in content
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
        (content.replace(b'format": 2', b'format": 9'), "Upgrade ridgesep"),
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
