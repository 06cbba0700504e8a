"""A program for release 0.3.1, which must never need a change. It also passes on that release.

``interface_0_3_1.json`` lists every public name of that release, with each callable's parameters.
It was written by running this file there as a script. Other files test what the numbers are.
"""

import inspect
import io
import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ridgesep
from ridgesep import datasets, firth_logit, ridge_logit, simulation

STORED = Path(__file__).parent / "reference" / "interface_0_3_1.json"
DATA = datasets.endometrial()
FORMULA = "HG ~ NV + EH"


def public_objects():
    result = ridge_logit(FORMULA, DATA).fit(n_boot=5)
    other = ridge_logit(FORMULA, DATA.assign(EH=DATA.EH + DATA.PI / 100)).fit(n_boot=5)
    return {
        "ridgesep": ridgesep,
        "datasets": datasets,
        "saturated": ridgesep.saturated,
        "simulation": simulation,
        "ridge model": result.model,
        "Firth model": firth_logit(FORMULA, DATA),
        "results": result,
        "tuning": result.tuning,
        "table": result.table(),
        "summary": result.summary(),
        "validation": result.validate(folds=2, repeats=1),
        "marginal effects": result.get_margeff(),
        "prediction": result.get_prediction(),
        "separation": result.separation,
        "test": result.lr_test("NV"),
        "pooled": ridgesep.pool([result, other]),
        "comparison": ridgesep.compare(FORMULA, DATA, ["FC"]),
    }


def interface(thing):
    """Each public name, with the parameters that can be given by position and by keyword."""
    found = {}
    for name in getattr(thing, "__all__", dir(thing)):
        if name.startswith("_") or not hasattr(thing, name):
            continue
        value, found[name] = getattr(thing, name), {"position": [], "keyword": [], "required": []}
        if not str(getattr(value, "__module__", "")).startswith("ridgesep") or not callable(value):
            continue
        if inspect.isclass(value) and issubclass(value, Warning):
            continue
        for p in inspect.signature(value).parameters.values():
            if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY):
                found[name]["keyword" if p.kind == p.KEYWORD_ONLY else "position"].append(p.name)
                if p.default is p.empty:
                    found[name]["required"].append(p.name)
    return found


def test_every_public_name_and_parameter_is_still_there():
    objects = public_objects()
    for kind, names in json.loads(STORED.read_text()).items():
        today = interface(objects[kind])
        for name, then in names.items():
            now = today[name]
            assert now["position"][: len(then["position"])] == then["position"], (kind, name)
            assert {*then["keyword"]} <= {*now["keyword"], *now["position"]}, (kind, name)
            assert {*now["required"]} <= {*then["required"]}, (kind, name)


def test_matched_sets():
    result = firth_logit("case ~ des", datasets.des(), matched="set").fit()
    assert result.summary_frame().odds_ratio.iloc[0] > 1
    assert len(result.leave_one_out(term="des", alpha=0.1)) == 8
    assert result.effects("des", measure="or").estimate[1] > 1
    assert "Cases" in result.table(measure="or").as_text()
    assert pickle.loads(pickle.dumps(result)).params.equals(result.params)


@pytest.mark.parametrize("estimate", ["mean", "median"])
def test_a_posterior_estimate(estimate):
    result = ridge_logit(FORMULA, DATA).fit(log_f=2, estimate=estimate)
    assert result.params["NV"] == pytest.approx(result.posterior("NV")[estimate].iloc[0])
    columns = ["coef", "lower", "upper", "pvalue", "change"]
    assert list(ridge_logit("HG ~ NV", DATA).fit(log_f=2).leave_one_out("NV")) == columns


def test_validation():
    result = firth_logit(FORMULA, DATA).fit()
    folded = result.validate(method="cv", folds=3, repeats=2, rng=1, n_jobs=1)
    resampled = result.validate("bootstrap", n_boot=5)
    for found in (folded, resampled, result.validate(data=DATA[::2])):
        assert list(found.frame.index) == ["c", "brier", "slope", "intercept"]
        assert {"apparent", "validated", "mc_error"} <= {*found.frame}
        assert found.predictions.dropna().between(0, 1).all()
        assert found.plot(ax=None).axes
        assert all("Brier" in text for text in (found.as_text(), found.as_html(), found.as_csv()))
    assert resampled.plot_stability(ax=None).axes
    plt.close("all")


def test_tables_and_screens():
    result = firth_logit(FORMULA, DATA).fit()
    table = result.table(title="Table 2", percent=True, notes=["Ours."])
    assert table.notes[-1] == "Ours." and table.plot(notes=False, xlim=(0.1, 10)).axes
    plt.close("all")
    for thing in (result.summary(), result.get_margeff(), ridgesep.compare(FORMULA, DATA, ["FC"])):
        for write in (thing.to_docx, thing.to_excel):
            write(file := io.BytesIO())
            assert file.getvalue().startswith(b"PK")
    result.effects("NV").to_docx(io.BytesIO())
    frame = DATA.assign(other=np.arange(79) % 2)
    found = ridgesep.screen("~ 1", frame, ["NV"], outcomes=["HG", "other"], measure="rd")
    assert isinstance(found.index, pd.MultiIndex)
    assert {"ref_events", "ref_n", "estimate", "estimate_lower", "estimate_upper"} <= {*found}
    assert len(ridgesep.table(found, percent=True).frame) == 2


if __name__ == "__main__":
    stored = {kind: interface(thing) for kind, thing in public_objects().items()}
    STORED.write_text(json.dumps(stored) + "\n")
