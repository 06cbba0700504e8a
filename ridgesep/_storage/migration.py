"""States of earlier formats as today's. What they do not record is recovered here alone."""

from typing import Any

import numpy as np

from .._inference.fit.method import FIRTH
from .._numerics.arrays import Array
from .._numerics.objectives.penalties import prior_reach

State = dict[str, Any]
# What format 1 lacks.
_LATER = {"params": None, "firth": None, "options": None, "centre": None, "family": "normal"}
# How the notes of B-tunings say that they had no focus= or bias=.
_AS_BY_DEFAULT = (" of all coefficients.", " of all coefficients, with the published bias.")


def upgrade(state: State, version: int) -> State:
    if version < 3:
        state = _to_format_3(state)
    if version < 4:
        for model in models_in(state):
            _to_format_4(model)
        # Before format 4, the search for a comparison of risks could miss a maximum.
        for own in (state, *models_in(state)):
            own["older_search"] = True
    return state


def models_in(state: State) -> list[State]:
    """The states of the single models or results within any state."""
    if state["kind"] == "pooled":
        return state["results"]
    if state["kind"] == "comparison":
        fits = [fit for own in state["outcomes"].values() for fit in own.values()]
        return [fit for fit in fits if not isinstance(fit, str)]
    return [state]


def _to_format_4(model: State) -> None:
    """Earlier formats knew two families, and told them apart by the matched sets."""
    model["penalty"] = model.pop("family")
    data = model["data"]
    sets = data["study"].pop("sets", None)
    data["study"] |= {"blocks": sets, "case_control": sets is not None}
    data["family"] = {"name": "binomial" if sets is None else "conditional", "settings": {}}
    if data["coder"]:
        data["coder"]["strata"] = sets


def _to_format_3(state: State, point: str = "mode") -> State:
    if state["kind"] == "pooled":
        return {"numbers": [], **state, "results": list(map(_to_format_3, state["results"]))}
    if state["kind"] == "comparison":
        points = state.get("points", {})
        for fits in state["outcomes"].values():
            fitted = {label: fit for label, fit in fits.items() if not isinstance(fit, str)}
            fits |= {
                label: _to_format_3(fit, points.get(label, "mode")) for label, fit in fitted.items()
            }
        return {"labels": {}, **state}
    data = state["data"]
    data["study"] = data.pop("survey", None) or {}
    if data["coder"]:
        data["coder"].setdefault("witnessed", {})
    if (
        point != "mode"
    ):  # The limits saved beside a posterior were the mode's, and were never shown.
        state["numbers"] = [n for n in state.get("numbers", []) if n[0].startswith("posterior")]
    if "fit" in state:
        fit = state["fit"] = _LATER | state["fit"]
        fit["method"] = _method(fit, np.array(data["names"])) | {"point": point}
    return {"progress": True, "numbers": [], "family": state.pop("method"), **state}


def _method(fit: State, names: Array) -> State:
    if "rule" not in fit:
        return {"name": FIRTH, "options": {"correction": fit["correction"]}}
    options, lost = fit["options"] or _options(fit, names), ""
    if options is None:
        held_out = fit["rule"] in ("D", "E", "C")
        options, lost = {}, "validation data" if held_out else "options, such as focus= and bias="
    common = ("tuning", "standardize", "unpenalized")
    return {
        "name": fit["rule"],
        "options": {name: value for name, value in options.items() if name not in common},
        "standardize": fit["standardize"],
        "unpenalized": names[fit["weight"] == 0].tolist(),
        "lost": lost,
    }


def _options(fit: State, names: Array) -> State | None:
    """A file that does not hold the options of ``fit`` holds what most of them led to."""
    rule, tuning = fit["rule"], fit["tuning"]
    title, details = tuning["title"], tuning["details"]
    if rule in ("fixed", "log-F"):
        return {"lam" if rule == "fixed" else "log_f": tuning["lam"]}
    if rule == "prior":
        own = np.flatnonzero(fit["weight"])
        reach = prior_reach(fit["family"], tuning["lam"] * fit["weight"][own])
        centre = 0.0 if fit["centre"] is None else fit["centre"][own]
        limits = np.exp([centre - reach, centre + reach]).T.tolist()
        by_term = dict(zip(names[own].tolist(), limits, strict=True))
        return {
            "prior_or": by_term if details.get("by_term") else limits[0],
            "prior_family": fit["family"],
        }
    if rule == "df":
        return {"df": "harrell" if "Harrell" in title else float(title.split()[-1])}
    if rule == "A":
        return {"grid": fit["path"][0], "edf": tuning["edf"]}
    if rule == "B" and tuning["notes"][0].endswith(_AS_BY_DEFAULT):
        return {"estimate": tuning["estimate"], "n_boot": details["n_boot"], "rng": details["seed"]}
    smallest = any("the smallest is used" in note for note in tuning["notes"])
    return tuning["recipe"] and tuning["recipe"] | ({"ties": "smallest"} if smallest else {})
