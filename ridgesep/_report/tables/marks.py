"""The marks beside a table's counts and estimates, and their footnotes.

A row without events is marked only if that leaves an effect without a maximum-likelihood estimate.
An adjusted model may well estimate it from the other rows, and then there is nothing to say.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from ..._common.messages import joined
from ..._design.frames.measures import Measure
from ..._inference.effects.populations import Shift
from ..._inference.manuscript.tabulation import Effect, Findings, Row

NO_EVENTS, ONLY_EVENTS, NO_SUBJECTS, NO_INTERVAL, PULLED = "†", "‡", "§", "¶", "#"
# Throughout this module, side 0 is a row with no events, and side 1 a row with only events.
SIGNS, _WHAT = (NO_EVENTS, ONLY_EVENTS), ("No", "Only")


class Use(NamedTuple):
    """An effect in which some subjects are compared, are the reference, or give a slope.

    ``penalty`` is what its model's penalty is called. If ``failed``, a missing estimate is one that
    could not be computed, and not one that the model lacks.
    """

    role: Literal["compared", "reference", "slope"]
    effect: Effect
    penalty: str = "penalty"
    failed: bool = False

    def is_open(self, side: int) -> bool:
        ends = self.effect.open_below, self.effect.open_above
        return any(ends) if self.role == "slope" else ends[side != (self.role == "reference")]


def has_no_interval(effect: Effect) -> bool:
    """Whether a limit is missing beside a number, other than one that the model fixes."""
    missing = list(map(math.isnan, effect[:3]))
    return any(missing[1:]) and not all(missing) and not is_fixed(effect)


def is_fixed(effect: Effect) -> bool:
    return effect.estimate in (0, 1) and all(map(math.isnan, effect[1:4])) and not effect.lone


def _uses(own: Findings, row: Row, side: int) -> Iterator[Use]:
    """The effects in which a row's subjects take part, if they have no events (side 0) or only
    events (side 1).
    """
    count = own.counts.get(row)
    if not count or not count.n or not (count.lacks_events, count.lacks_others)[side]:
        return
    # A crude column may have fits with no penalty, beside those with the model's prior.
    penalty = "prior" if any(fit.method.is_prior for fit in own.fits) else "penalty"
    failed = all(fit.cone is None for fit in own.fits)
    for other, effect in own.effects.items():
        if other._replace(subgroup=tuple(p for p in other.subgroup if not p.fixed)) != row:
            continue
        if effect.is_reference:
            against = (e for r, e in own.effects.items() if r[:2] == other[:2] and r != other)
            yield from (Use("reference", e, penalty, failed) for e in against)
        else:
            yield Use(
                "slope" if isinstance(row.level, Shift) else "compared", effect, penalty, failed
            )


def _is_marked(findings: Sequence[Findings], row: Row, side: int) -> bool:
    return any(use.is_open(side) for own in findings for use in _uses(own, row, side))


def mark(findings: Sequence[Findings], row: Row) -> str:
    """The mark for a row's counts, which all these findings share."""
    if any(not own.counts[row].n for own in findings if row in own.counts):
        return NO_SUBJECTS
    return "".join(sign for side, sign in enumerate(SIGNS) if _is_marked(findings, row, side))


def explained(findings: Sequence[Findings], measure: Measure) -> Iterator[str]:
    for side in (0, 1):
        rows = {row for own in findings for row in own.counts if _is_marked([own], row, side)}
        uses = [
            (own, row, use) for own in findings for row in rows for use in _uses(own, row, side)
        ]
        opened = [(own, row, use) for own, row, use in uses if use.is_open(side)]
        if not opened:
            continue
        counts = [own.counts[row] for own, row, _ in opened]
        always = all(count.events == count.n * side for count in counts)
        where = "" if always else " in some or all of the imputed data sets"
        whose = [own.name for own in findings if any(own is found for found, *_ in opened)]
        if any(own.name not in whose for own, *_ in uses):
            where += f" (for {joined(whose)})"
        data = findings[0].fits[0].design.data
        yield lacking(
            [use for *_, use in opened],
            side,
            measure,
            where,
            "cases" if data.study.case_control else "events",
        )
    if any(not count.n for own in findings for count in own.counts.values()):
        yield f"{NO_SUBJECTS} No subjects: any estimate is an extrapolation by the model."
    yield from no_interval(effect for own in findings for effect in own.effects.values())


def no_interval(effects: Iterable[Effect]) -> Iterator[str]:
    causes = [
        "one cluster alone identifies this effect" if effect.lone else "the search did not converge"
        for effect in effects
        if has_no_interval(effect)
    ]
    if causes:
        yield f"{NO_INTERVAL} No interval: {', or '.join(dict.fromkeys(causes))}."


def lacking(
    uses: Sequence[Use], side: int, measure: Measure, where: str = "", noun: str = "events"
) -> str:
    """The footnote on effects that have no maximum-likelihood estimate, so that any number comes
    from the penalty.
    """
    found = [use for use in uses if not math.isnan(use.effect.estimate)]
    roles, limits, said = {use.role for use in found}, ("lower", "upper"), []
    penalty = " or ".join(sorted({use.penalty for use in found}))
    # A difference has an estimate even where a risk is 0, and so has a ratio where one is 1.
    if found and (measure.kind == "difference" or (side and not measure.conditional)):
        bound = "below 1" if side else "above 0"
        said.append(f"the {penalty} keeps the estimated {measure.compares} {bound}.")
        roles = set()
    if "compared" in roles:
        said.append(f"the estimate and the {limits[side]} limit rest on the {penalty}.")
    null, way = measure.null, -1 if side else 1
    if any(use.role == "compared" and way * (use.effect.estimate - null) > 0 for use in found):
        beyond, other = ("below", "lower") if side else ("above", "higher")
        said.append(
            f"an estimate {beyond} {null:g} is then no evidence of a {other} {measure.compares}."
        )
    if "reference" in roles:
        said.append(
            f"{'where' if 'compared' in roles else 'as'} this is the reference, the estimates "
            f"against it and their {limits[1 - side]} limits rest on the {penalty}."
        )
    if "slope" in roles:
        said.append(f"an effect per unit in such a subgroup rests on the {penalty}.")
    absent = [use for use in uses if math.isnan(use.effect.estimate)]
    if lacked := sorted({use.penalty for use in absent if not use.failed}):
        said.append(f"without a {' or '.join(lacked)} there is no estimate (NE).")
    if any(use.failed for use in absent):
        said.append("the estimate could not be computed (NE).")
    sentences = [said[0], *(sentence[0].upper() + sentence[1:] for sentence in said[1:])]
    return f"{SIGNS[side]} {_WHAT[side]} {noun}{where}: {' '.join(sentences)}"
