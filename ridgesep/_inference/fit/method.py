"""What was asked of ``fit``, as a value that can be saved, described and applied to other rows."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._common.messages import check_choice
from ..._common.method_labels import LABELS
from ..._tuning import choose_rule, rules
from ..._tuning.record import Rule

FIRTH = "Firth"


@dataclass(frozen=True, eq=False)
class Method:
    """``name`` is "Firth" or the name of a tuning rule, and ``options`` are the options of that
    method.

    ``point`` says which estimate is reported: the posterior's "mode", "mean" or "median". After
    loading, ``lost`` says what the file lacks to repeat the method, such as validation data.
    """

    name: str
    options: Mapping[str, Any]
    standardize: str | None = None
    unpenalized: list[Any] | None = None
    point: str = "mode"
    lost: str = ""

    @classmethod
    def of(cls, given: Mapping[str, Any], prior_option: str = "prior_or") -> "Method":
        """The method that the keywords of ``fit`` ask for.

        If they include ``correction``, it is Firth's.
        """
        options = dict(given)
        if prior_option in options:
            # Whatever a family calls its prior by term, the rule knows it as prior_or.
            options["prior_or"] = options.pop(prior_option)
        if "correction" in options:
            check_choice("correction", options["correction"], [None, "flic", "flac"])
            return cls(FIRTH, options)
        tuning, scale, free = (
            options.pop(k, None) for k in ("tuning", "standardize", "unpenalized")
        )
        fixed = any(
            options.get(rule.keyword or "") is not None
            for rule in rules().values()
            if not rule.needs
        )
        point = (options.pop("estimate", None) if fixed else None) or "mode"
        check_choice("estimate", point, ["mode", "mean", "median"])
        if options.get("estimate") == "median" or (
            options.get("estimate") and tuning not in (None, "B")
        ):
            raise ValueError(
                f"estimate={options['estimate']!r} needs a prior that was fixed beforehand. Give "
                f"log_f=, {prior_option}= or lam=."
            )
        rule, options = choose_rule(tuning, options, prior_option)
        if free is not None:
            free = list(free) if np.iterable(free) and not isinstance(free, str) else [free]
        options = {option: copy.copy(value) for option, value in options.items()}
        return cls(rule.name, options, rule.standardize if scale is None else scale, free, point)

    @classmethod
    def labelled(cls, label: str, given: Any) -> "Method":
        """A method of ``compare`` or ``screen``.

        ``given`` is a standard label, or a dict of options.

        If the options name no rule, and the user's ``label`` is a standard one, that supplies the
        rule.
        """
        if not isinstance(given, Mapping):
            check_choice("methods", given, list(LABELS))
            given = LABELS[given]
        options = dict(given)
        if not options.keys() & {"correction", "tuning", *(r.keyword for r in rules().values())}:
            options = LABELS.get(label, {}) | options
        if "correction" in options and len(options) > 1:
            raise TypeError(
                f"Method {label!r} is Firth's, whose only option is correction=: {given!r}."
            )
        check_choice("posterior", point := options.pop("posterior", None), [None, "mean", "median"])
        method = cls.of(options)
        return replace(method, point=point) if point else method

    @property
    def rule(self) -> Rule:
        return rules()[self.name]

    @property
    def correction(self) -> str | None:
        return self.options.get("correction")

    @property
    def is_plain_firth(self) -> bool:
        return self.name == FIRTH and not self.correction

    @property
    def is_fixed(self) -> bool:
        """Whether the penalty was set before the data were seen."""
        return self.name != FIRTH and not self.rule.needs

    @property
    def is_credible(self) -> bool:
        """Whether it reports a posterior mean or median, with credible limits."""
        return self.point != "mode"

    @property
    def is_prior(self) -> bool:
        return self.name in ("prior", "log-F")

    @property
    def penalty_noun(self) -> str:
        """What notes call it."""
        return "prior" if self.is_prior else "penalty"

    @property
    def traits(self) -> list[str]:
        """What two fits must share to count as made by the same method.

        Seeds and tuned λ may differ.
        """
        traits = [part for part in (self.name, self.correction, self.standardize) if part]
        if self.name == "B" and self.options.get("estimate") == "mode":
            traits.append("mode")
        if self.is_credible:
            traits.append(self.point)
        return traits

    def require_repeatable(self, purpose: str) -> None:
        if self.lost:
            raise ValueError(
                f"{purpose} repeats the tuning, but this result was saved without its {self.lost}. "
                "Fit the model again."
            )
