"""The rules that choose λ: a penalized problem in, a ``Tuning`` record out.

Every module here that defines ``RULES`` is found automatically. A rule's options are the keyword
parameters of its function, so a new rule is one new file.
"""

import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from functools import cache
from typing import Any

from .._common.messages import check_choice, listing, suggest
from .record import Rule, Tuning

__all__ = ["Rule", "Tuning", "choose_rule", "rules"]


@cache
def rules() -> dict[str, Rule]:
    modules = (
        importlib.import_module(f"{__name__}.{module.name}")
        for module in pkgutil.iter_modules(__path__)
    )
    return {rule.name: rule for module in modules for rule in getattr(module, "RULES", ())}


def choose_rule(
    tuning: str | None, options: Mapping[str, Any], prior_option: str
) -> tuple[Rule, dict[str, Any]]:
    """The rule that a call to ``fit`` asks for, and its options. ``None`` means "not given".

    ``prior_option`` is what the user calls ``prior_or``, which depends on the family.
    """

    def call(rule: Rule) -> str:
        return rule.call.replace("prior_or", prior_option)

    accepted = {name: _options(rule) for name, rule in rules().items()}
    known = {option for names in accepted.values() for option in names}
    for option in options.keys() - known:
        everything = sorted(known | {"tuning", "standardize", "unpenalized", "progress"})
        raise TypeError(f"fit() has no option {option!r}. {suggest(option, everything)}")
    # rng=None asks for a fresh seed, as it does in NumPy.
    given = {key: value for key, value in options.items() if value is not None or key == "rng"}

    chosen = [rule for rule in rules().values() if rule.keyword in given]
    if tuning is not None:
        check_choice("tuning", tuning, [n for n, rule in rules().items() if not rule.keyword])
        chosen.append(rules()[tuning])
    if len(chosen) > 1:
        raise ValueError(f"{' and '.join(map(call, chosen))} each set the penalty. Give only one.")
    rule = chosen[0] if chosen else rules()["B"]
    for option in given.keys() - accepted[rule.name]:
        owners = ", ".join(call(rules()[name]) for name in accepted if option in accepted[name])
        raise ValueError(
            f"{option}= does not belong to {call(rule)}, whose options are "
            f"{listing(accepted[rule.name]).replace('prior_or', prior_option)}. "
            f"Remove it, or use it with {owners}."
        )
    return rule, given


@cache
def _options(rule: Rule) -> list[str]:
    return list(inspect.signature(rule.tune).parameters)[1:]
