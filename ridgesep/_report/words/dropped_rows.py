"""The one wording of the rows that were left out, for summaries, comparisons and tables."""

from collections.abc import Callable, Mapping, Sequence

from ..._common.messages import joined
from ..._design.frames.selection import Dropped
from ..._design.inputs.data import Data
from .numbers import span

_MISSING, _WEIGHTLESS = "with missing values", "with a weight of 0"


def row_noun(data: Data) -> str:
    """What a row of the data is to the reader."""
    if not data.family.counts_subjects:
        return data.noun
    if data.outcome.grouped or (data.weights != 1).any() or data.subjects != len(data.index):
        return "row"
    return data.study.noun


def gaps_by_column(each: Sequence[Mapping[str, int]], label: Callable[[str], str]) -> str:
    """'age, 40; sex, 3', with the worst column first; over several data sets, their range."""
    names = sorted({n: 0 for gaps in each for n in gaps}, key=lambda n: -each[0].get(n, 0))
    plain = (n[5:-1] if n.startswith("exog[") else n.removesuffix("=") for n in names)
    return "; ".join(
        f"{label(shown)}, {span([gaps.get(name, 0) for gaps in each])}"
        for name, shown in zip(names, plain, strict=True)
    )


def _counts_by_reason(dropped: Dropped) -> dict[str, int]:
    return {
        _MISSING: dropped.missing,
        _WEIGHTLESS: dropped.weightless,
        **dropped.uninformative,
        "outside the subset": dropped.subset,
    }


def _causes(
    each: Sequence[Dropped], noun: str = "", label: Callable[[str], str] | None = None
) -> list[str]:
    """Phrases such as "3 subjects with missing values (age, 3)", with ranges over data sets.

    Without a ``noun`` the count stands alone, and without ``label`` the columns are not named.
    """
    tables, phrases = list(map(_counts_by_reason, each)), []
    for reason in dict.fromkeys(reason for table in tables for reason in table):
        counts = [table.get(reason, 0) for table in tables]
        if not any(counts):
            continue
        words = [span(counts), reason]
        if noun:
            # A row without weight stands for no subject.
            what = "row" if reason == _WEIGHTLESS else noun
            words.insert(1, what if max(counts) == 1 else f"{what}s")
        if label and reason == _MISSING and any(dropped.gaps for dropped in each):
            words.append(f"({gaps_by_column([dropped.gaps for dropped in each], label)})")
        phrases.append(" ".join(words))
    return phrases


def dropped_rows(dropped: Dropped, label: Callable[[str], str] | None = None) -> str:
    """The counts and their reasons, to follow the words "Rows dropped"."""
    return ", ".join(_causes([dropped], label=label)) or "0"


def exclusions(each: Sequence[Dropped], noun: str, label: Callable[[str], str]) -> list[str]:
    """The sentence for a manuscript, if any rows were left out."""
    causes = _causes(each, noun, label)
    return [f"Excluded: {joined(causes)}."] if causes else []
