"""Several methods side by side, as in the paper's table."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from ..._common.caller import user_names
from ..._common.messages import check_alpha
from ..._common.warning_classes import RidgesepWarning, warn
from ..._design.inputs.from_input import from_formula
from ..._families import logistic_family
from ..._inference.fit.fitting import apply
from ..._inference.fit.method import FIRTH, Method
from ..._report.bar import watching
from ..._report.words.naming import check_labels
from ..keywords import Frame, Labels, ModelOptions
from ..logit import FirthLogit, RidgeLogit
from ..results.comparison import Comparison
from ..results.comparison_notes import Outcomes

_PAPER = ("FC", "B", "D", "E", "C", "A")


def compare(
    formula: str | Sequence[str] | Mapping[str, str],
    data: Frame,
    methods: Sequence[str] | Mapping[str, Any] = _PAPER,
    *,
    alpha: float = 0.05,
    odds_ratios: bool = False,
    labels: Labels = None,
    progress: bool = True,
    **model_options: Unpack[ModelOptions],
) -> Comparison:
    """Fit one or several models by several methods, and set the estimates side by side.

    A penalty at the edge of its range is reported in the table, not by a warning. A method that
    fails warns, and keeps its row.

    Parameters
    ----------
    formula : str, list of str, or dict from a heading to a formula
    data : DataFrame
    methods : list of str, or dict
        From ``"FC"``, ``"FLIC"``, ``"FLAC"``, ``"B"``, ``"D"``, ``"E"``, ``"C"``, ``"A"``,
        ``"T"``, ``"ML"``, ``"prior16"``, ``"prior50"``, ``"logF1"``, ``"logF2"``, ``"logF2-mean"``
        and ``"logF2-median"``, as in the simulation. A dict maps your labels to one of these, or to
        options of ``fit``: ``{"Firth": "FC", "prior": {"log_f": 1}, "B": {"n_boot": 1000}}``.
        Options with ``correction`` mean Firth; a label from the list above supplies the rule if
        they name none. ``"posterior"`` among them is another name for ``estimate``. With a
        random intercept the default is ``"FC"``, ``"logF1"`` and ``"logF2"``.
    alpha : float
        One minus the confidence level.
    odds_ratios : bool
        Print odds ratios rather than their logarithms.
    labels : dict, optional
        Your own names for variables or coefficients, in the table and the plot.
    progress : bool
        Whether slow work shows a progress bar.
    **model_options
        As for ``ridge_logit``.

    Returns
    -------
    Comparison
        With ``frame``, ``results``, ``errors``, ``plot``, ``save``, ``as_text``, ``as_html``,
        ``as_latex``, ``as_csv``, ``to_docx`` and ``to_excel``.
    """
    check_alpha(alpha)
    if not isinstance(formula, Mapping):
        texts: Any = formula if isinstance(formula, list | tuple) else [formula]
        formula = dict(zip(map(str, texts), texts, strict=True))
    families = [logistic_family(model_options, text) for text in formula.values()]
    lacking = {need for family in families for need in family.lacks}
    if methods is _PAPER and "tuning" in lacking:
        methods = ("FC", "logF1", "logF2")
    elif methods is _PAPER and "binary risks" in lacking:
        methods = ("FC", "B", "A")  # The others need risks.
    if not isinstance(methods, Mapping):
        methods = {label: label for label in ([methods] if isinstance(methods, str) else methods)}
    if not formula or not methods:
        raise ValueError("compare needs at least one formula and one method.")
    chosen = {str(label): Method.labelled(label, given) for label, given in methods.items()}
    rows = [
        from_formula(family, text, data, user_names(), **model_options)
        for family, text in zip(families, formula.values(), strict=True)
    ]
    ridges = list(map(RidgeLogit._from_data, rows))
    check_labels(labels, [ridge._design for ridge in ridges])
    outcomes: Outcomes = {}
    with watching(progress):
        for (heading, text), ridge in zip(formula.items(), ridges, strict=True):
            firth = FirthLogit._from_data(ridge._design.data)
            fits = outcomes[str(heading)] = {}
            for label, method in chosen.items():
                model = firth if method.name == FIRTH else ridge
                try:
                    fit = fits[label] = model._with(apply(method, model._design), progress)
                    fit._intervals(None, alpha)
                except ValueError as error:
                    fits[label] = str(error)
                    warn(f"Method {label!r} failed for {text!r}: {error}", RidgesepWarning)
    given = {str(key): str(label) for key, label in (labels or {}).items()}
    return Comparison(outcomes, alpha, odds_ratios, given)
