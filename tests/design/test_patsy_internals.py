"""What ridgesep assumes of patsy beyond its documentation."""

import re
from pathlib import Path

import pandas as pd
import patsy
from patsy.builtins import C, Treatment

from ridgesep._design.formulas import patsy_internals

MOVED = f"patsy {patsy.__version__} has changed what patsy_internals.py relies on: "


def test_c_keeps_its_values_in_the_attribute_data():
    values = pd.Series(["a", "b"])
    found, boxed = patsy_internals.unbox(C(values, Treatment("b")))
    assert boxed and found is values, MOVED + "C(x).data is no longer x"
    assert C(values, levels=["b"]).levels == ["b"], MOVED + "C(x, levels=...).levels is gone"
    assert not patsy_internals.unbox(values)[1], MOVED + "C(x) no longer has a class of its own"


def test_a_factor_keeps_its_contrast_and_its_fitted_levels():
    def cells(*values):
        return {"g": pd.Series(pd.Categorical(values, list("abcd")))}

    terms = [patsy.Term([]), patsy.Term([patsy_internals.Factor("C(g, Treatment('b'))")])]
    info = patsy.dmatrix(patsy.ModelDesc([], terms), cells("a", "b", "d")).design_info
    levels = [name[-2] for name in info.column_names[1:]]
    assert levels == ["a", "d"], MOVED + "the values in C(x) can no longer be replaced"
    (row,) = patsy.build_design_matrices([info], cells("d"))
    assert row.tolist() == [[1, 0, 1]], MOVED + "a factor's state no longer reaches new rows"


def test_no_other_module_reaches_into_patsy():
    private = re.compile(
        r"""patsy\.(\w+\.)*_[A-Za-z]|from patsy\S* import.* _|["']contrast["']\)"""
    )
    files = Path(patsy_internals.__file__).parents[2].rglob("*.py")
    assert [path.name for path in files if private.search(path.read_text("utf-8"))] == []
