"""The one module that knows anything about patsy which patsy does not document.

``C(x)`` returns an object of a private class, and patsy offers no way to ask whether a value is
one, or what it holds. We need both, to check a factor's levels before a matrix is built from them.
Its tests state each assumption, so that a release which breaks one is named as the
cause. Everything else here follows patsy's documented protocol for factors.
"""

from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

_Box = type(patsy.builtins.C([]))


def unbox(value: Any) -> tuple[Any, bool]:
    """What an expression gave, without any ``C()`` around it, and whether there was one."""
    return (value.data, True) if isinstance(value, _Box) else (value, False)


class Factor(patsy.EvalFactor):
    """Hands patsy only types that it knows, and only the levels that the fitted rows have."""

    def eval(self, state: dict[str, Any], data: Any) -> Any:
        result = super().eval(state, data)
        if self.code.isidentifier() and isinstance(result.dtype, pd.CategoricalDtype):
            return result
        value, boxed = unbox(result)
        if not isinstance(value, pd.Series | pd.Categorical):
            return result
        timed = value.dtype.kind in "Mm" or isinstance(value.dtype, pd.PeriodDtype)
        if (timed and not boxed) or (isinstance(value.dtype, np.dtype) and not timed):
            return result  # Times become levels only if the user has asked for that.
        if value.dtype.kind in "biuf":  # nullable
            value = np.asarray(value.astype(float) if value.isna().any() else value.tolist())
        elif boxed and result.levels is not None:
            value = np.asarray(value, dtype=object)
        else:
            value = pd.Categorical(value)
            # patsy first evaluates a factor on the fitted rows, and keeps its state for later ones.
            used = state.setdefault("ridgesep levels", value.remove_unused_categories().categories)
            value = value.set_categories(used)
        if not boxed:
            return value
        result.data = value
        return result
