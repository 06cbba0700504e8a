"""The one module that knows anything about patsy which patsy does not document.

``C(x)`` returns an object of a private class, and patsy offers no way to ask whether a value is
one, or what it holds. We need both, to check a factor's levels before a matrix is built from them.
And it evaluates a formula's tree by recursion, which a sum of 600 terms exhausts. The tests state
each assumption, so that a release which breaks one is named as the cause. Everything else here
follows patsy's documented protocol for factors.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.parse_formula import parse_formula

_Box = type(patsy.builtins.C([]))


def unbox(value: Any) -> tuple[Any, bool]:
    """What an expression gave, without any ``C()`` around it, and whether there was one."""
    return (value.data, True) if isinstance(value, _Box) else (value, False)


class Factor(patsy.EvalFactor):
    """An expression of a formula, as patsy evaluates it, but made safe for pandas' newer types.

    patsy gets only types that it knows, and only the levels that occur in the fitted rows.
    """

    def __init__(self, code: str, evaluated: str | None = None) -> None:
        """The factor is named by ``code``.

        If ``evaluated`` is given, that expression is computed instead.
        """
        super().__init__(code)
        self._evaluated = evaluated or code

    def memorize_passes_needed(self, state: dict[str, Any], eval_env: Any) -> int:
        return patsy.EvalFactor(self._evaluated).memorize_passes_needed(state, eval_env)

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


def shallow_tree(text: str) -> Any:
    """A formula's syntax tree, with long sums of terms regrouped in halves so that recursion stays
    shallow.
    """

    def added(nodes: list[Any], like: Any) -> Any:
        if len(nodes) == 1:
            return nodes[0]
        halves = [
            added(part, like) for part in (nodes[: len(nodes) // 2], nodes[len(nodes) // 2 :])
        ]
        return type(like)("+", like.token, halves, like.origin)

    def regrouped(node: Any) -> Any:
        # Whatever may hold a 0 or a 1 stays where it is, since with those the order matters.
        run, top = [], node
        while (
            node.type == "+"
            and len(node.args) == 2
            and node.args[1].type in ("PYTHON_EXPR", ":", "*")
        ):
            run.append(regrouped(node.args[1]))
            node = node.args[0]
        node.args = list(map(regrouped, node.args))
        return added([node, added(run[::-1], top)], top) if run else node

    return regrouped(parse_formula(text))


def transforms(state: dict[str, Any]) -> list[Any]:
    """The transforms within an expression that remember the fitted rows, such as ``center`` and
    ``ns``.
    """
    return list(state["transforms"].values())


class _StandardizeOptions:
    """Takes the place of ``standardize`` in a call, since that does not keep its options."""

    @staticmethod
    def memorize_chunk(
        x: Any, center: bool = True, rescale: bool = True, ddof: float = 0
    ) -> dict[str, Any]:
        return {"center": center, "rescale": rescale, "ddof": ddof}


def options_of(transform: Any, state: dict[str, Any], columns: Mapping[str, Any]) -> dict[str, Any]:
    """The options with which a factor calls ``standardize``; none for another transform."""
    if not isinstance(transform, patsy.state.Standardize):
        return {}
    name = next(name for name, own in state["transforms"].items() if own is transform)
    names = {**columns, **state["transforms"], name: _StandardizeOptions}
    return state["eval_env"].eval(state["memorize_code"][name], inner_namespace=names)


def remembered(
    transform: Any, center: bool = True, rescale: bool = True, ddof: float = 0
) -> dict[str, Any]:
    """The constants of one of patsy's transforms, or of ``ns``."""
    if isinstance(transform, patsy.state.Center):
        return {"centre": transform._sum / transform._count}
    if isinstance(transform, patsy.state.Standardize):
        used = {}
        if center:
            used["centre"] = transform.current_mean
        if rescale:
            label = f"SD (with n - {ddof:g})" if ddof else "SD (with n)"
            used[label] = np.sqrt(transform.current_M2 / (transform.current_n - ddof))
        return used
    knots = np.unique(getattr(transform, "_all_knots", []))
    return {"knots": knots[1:-1], "boundary knots": knots[:1].tolist() + knots[-1:].tolist()}
