"""Reads the data of a screen, whose many models differ in one exposure or in the outcome.

Reading the formula for each model would take longer than fitting it. So the adjusters are read
once, and each exposure's columns are added to them.

Each model must still be exactly the one that the formula would give, down to the order of its
columns, on which the bootstrap's draws depend. If an exposure has missing values, those rows are
simply taken out, but only if that leaves the adjusters' columns as they are. If a level would
vanish or a knot would move, the formula is read again.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._common.messages import listing
from ..._common.warning_classes import DataWarning, warn
from ..._numerics.arrays import Array
from ..formulas.coder import check_size
from ..formulas.parsing import bare_name, column_in, parse
from ..frames import selection
from ..frames.columns import as_frame, column_names, column_of, is_numeric, to_numbers
from ..frames.headers import loosely, matches, missing_column_hint
from ..frames.misreads import STAND_INS, ticked_or_blank
from ..frames.outcome import Outcome, read_any_outcome, says_yes
from ..frames.typos import check_factor, looks_like_an_identifier, warn_of_levels
from ..inputs.data import Data
from ..inputs.family import Family
from ..inputs.from_input import from_formula
from ..variables.catalog import Variables
from ..variables.description import inputs_of, term_codes
from .screen_model import Exposure, Response, Terms
from .screen_references import References

# With many outcomes, the adjusters are read with a made-up outcome: grouped counts in which every
# row has both events and non-events. Each real outcome replaces it later.
_LEFT_SIDE = " + ".join(STAND_INS) + " "


class Observed(NamedTuple):
    """One of many outcomes.

    ``present`` marks the frame's rows that have it, and ``events`` its events.

    ``total`` has the number of its events and of its subjects.
    """

    outcome: Outcome
    present: Array
    events: Array
    total: list[float]


class Adjusters:
    """The model without any exposure, and the frame from which those are read.

    ``gaps`` counts the missing values of each column read so far, in that model's rows.
    """

    def __init__(
        self,
        family: Family,
        text: str,
        data: Any,
        exposures: Sequence[Hashable],
        outcomes: Sequence[Hashable] | None,
        caller: Mapping[str, Any],
        options: Mapping[str, Any],
        ref: Any,
    ) -> None:
        self._family = family
        self._options, self._many = dict(options), outcomes is not None
        self._text, self._caller = _with_a_left_side(text, self._many), caller
        if self._many and family.block:
            raise ValueError(
                f"outcomes= cannot be combined with {family.block_in_full}s, since each outcome "
                f"has its own informative {family.block}s. Call screen() once for each outcome."
            )
        named = [v for key in family.row_options if isinstance(v := options.get(key), str)]
        columns = pd.Index(list(column_names(data, "data")), dtype=object, tupleize_cols=False)
        _require_columns("exposures=", exposures, columns)
        if outcomes is not None:
            _require_columns("outcomes=", outcomes, columns)
        screened = {*exposures, *(outcomes or ())}
        others = [label for label in columns if label not in screened]
        with _as_it_was_typed():
            used = parse(self._text, others, named).names if isinstance(text, str) else []
        self._frame = self._narrow = as_frame(data, "data", [*used, *named, *map(str, screened)])
        self._used = list(map(loosely, [*used, *named]))
        if "." in str(text):
            # The dot stands for the other columns, and the exposures are not among those.
            kept = [c not in screened or loosely(str(c)) in self._used for c in self._frame.columns]
            self._narrow = self._frame.loc[:, kept]
        if self._many:
            share = np.random.default_rng(0).integers(1, 1024, len(self._frame)) / 1024
            self._caller = {**caller, **dict(zip(STAND_INS, (share, 1 - share), strict=True))}
            self._event = self._options.pop("event", None)
        self._chosen = selection.choose(self._options.pop("subset", None), self._frame.index)
        self._number_the_rows()
        self.whole, self._rows = self._read(self._chosen)
        coder = self.whole.coder
        assert coder is not None
        if () not in coder.formula.terms:
            raise ValueError(f"The formula {text!r} has no intercept, which screen needs. Add one.")
        self._plain, self.terms = replace(self.whole, coder=None), _terms(self.whole)
        self._factors = self._plain_factors()
        self.references = References(ref, exposures, self._frame, self._rows)
        self.gaps: dict[str, int] = {}
        self._ticked: dict[str, str] = {}
        self._last: tuple[Hashable, Exposure, Array] | None = None

    def observe(self, label: Hashable) -> Observed:
        """Read one outcome. Raises a ``ValueError`` that says why, if it cannot be used."""
        name, column, present = self._column(label)
        used = self._rows & present
        values = selection.restrict({name: column}, used)[name]
        outcome, events = read_any_outcome(values, name, self._event), np.zeros(len(used), bool)
        events[used] = outcome.counts([values])[0]
        total = [float(own[self._rows] @ self.whole.weights) for own in (events, used)]
        return Observed(outcome, used, events, total)

    def add(self, label: Hashable, observed: Observed | None = None) -> Exposure:
        """The model with one exposure, for the formula's outcome or an ``observed`` one.

        Raises a ``ValueError`` that says why, if the exposure cannot be used.
        """
        if self._last is None or self._last[0] != label:
            self._last = label, *self._added(label, self._chosen)
        _, whole, rows = self._last
        if observed is None:
            return whole
        if observed.outcome.name == whole.name:
            raise ValueError(f"{whole.name!r} is both the outcome and the exposure.")
        own, used = whole, rows
        if not observed.present[rows].all():
            own, used = self._added(label, observed.present)
        same = own.adjusters is whole.adjusters and own.levels == whole.levels
        within = whole if same and own.names == whole.names else None
        response = Response(observed.outcome, observed.events[used], within, used[rows])
        return replace(own, response=response)

    def warn_of_blanks(self) -> None:
        """One warning for all the columns read so far that hold only a yes and blanks."""
        if not self._ticked:
            return
        first, *others = self._ticked
        message = self._ticked[first]
        if others:
            message += f" The same holds for {listing(others, 5)}."
        warn(message, DataWarning)

    def _column(self, label: Hashable) -> tuple[str, pd.Series, Array]:
        """A column's name, its tidy values, and which of the chosen rows have a value."""
        name = str(label)
        if loosely(name) in self._used:
            raise ValueError(f"{name!r} is already in the model. Leave it out of one or the other.")
        missing = self._options.get("missing", "drop")
        given = {name: column_of(self._frame, label)}
        tidied, present = selection.complete(given, self._chosen, missing)
        if not (self._rows & present).any():
            raise ValueError(f"{name!r} is missing in every row used.")
        self.gaps[name] = int((self._rows & ~present).sum())
        if message := ticked_or_blank(name, tidied[name], self._chosen):
            self._ticked[name] = message
            raise ValueError(message)
        return name, tidied[name], present

    def _added(self, label: Hashable, within: Array) -> tuple[Exposure, Array]:
        """The model with an exposure, in the rows ``within``.

        Also marks the frame's rows that it uses.
        """
        name, tidied, present = self._column(label)
        whole, adjusters, terms, keep = self.whole, self._plain, self.terms, None
        if not (used := self._rows & present & within).any():
            raise ValueError(f"{name!r} is missing in every row that has the outcome.")
        if not (mask := used[self._rows]).all():
            if self._stays_the_same(mask):
                keep = mask
            else:
                whole, used = self._read(present & within)
                adjusters, terms = replace(whole, coder=None), _terms(whole)
        ref = self.references.of(label)
        is_factor = isinstance(tidied.dtype, pd.CategoricalDtype)
        if is_factor and ref is not None:
            tidied = _reference_first(name, tidied, ref, used)
        column = selection.restrict({name: tidied}, used)[name]
        position, labels = _after_factors(whole), [name]
        if column.dtype == bool:
            values, names, levels = column.to_numpy()[:, None], [f"{name}[T.True]"], [False, True]
        elif is_numeric(column):
            values = to_numbers(column, f"Column {name!r}")[:, None]
            position, names, levels = len(whole.names), [name], _two_values(values)
            if not np.ptp(values) and tidied.nunique() == 2:
                # If the rows used have only one arm, that must not hide which of the two it is.
                levels = _two_values(tidied.dropna().to_numpy(float))
                values = values == levels[1]
        else:
            if not isinstance(column_of(self._frame, label).dtype, pd.CategoricalDtype):
                check_factor(tidied, name, name)
            subjects = (whole.trials * whole.weights)[slice(None) if keep is None else keep]
            values, levels = _dummies(name, column, tidied, subjects)
            names = [f"{name}[T.{level}]" for level in levels[1:]]
            # Among many outcomes, one that only one arm has keeps the label of the others.
            varies = column.nunique() > 1 or (self._many and "" not in levels)
            labels = names if varies else labels
        if not is_factor and ref is not None and levels[1] == ref:
            values = column.to_numpy()[:, None] != ref
            levels = levels[::-1]
        self.references.review(label, levels)
        check_size(len(values), len(whole.names) + len(names))
        return Exposure(name, adjusters, terms, keep, values, position, names, labels, levels), used

    def _number_the_rows(self) -> None:
        """If the frame's index has repeated labels, number the rows instead, since they are looked
        up by label.
        """
        index = self._narrow.index
        if not index.is_unique:
            numbers = pd.RangeIndex(len(index))
            for key in self._family.row_options:
                if not isinstance(given := self._options.get(key), str | None):
                    self._options[key] = selection.beside(given, index, f"{key}=").set_axis(numbers)
            self._narrow = self._narrow.copy(deep=False)
            self._narrow.index = numbers

    def _read(self, subset: Array) -> tuple[Data, Array]:
        """Read the formula in a subset of the frame.

        Also marks the frame's rows that the model uses.
        """
        with _as_it_was_typed():
            data = from_formula(
                self._family, self._text, self._narrow, self._caller, subset=subset, **self._options
            )
        return data, self._narrow.index.isin(data.index)

    def _plain_factors(self) -> list[Array] | None:
        """Each factor's levels as numbers; ``None`` if some term may depend on the other rows."""
        coder = self.whole.coder
        assert coder is not None
        formula, found = coder.formula, []
        if not all(map(bare_name, (*formula.outcome, *formula.offsets))):
            return None
        for factor, info in coder.info.factor_infos.items():
            if (name := column_in(factor.code)) is None:
                return None
            if info.type == "categorical":
                found.append(pd.factorize(coder.columns[name])[0])
        return found

    def _stays_the_same(self, keep: Array) -> bool:
        """Whether the rows to ``keep`` can be taken from the adjusters without reading the formula
        again.

        They can if every level and the study's design survive, or if there is nothing left to fit
        anyway.
        """
        data = self.whole
        return not 0 < data.events[keep].sum() < data.trials[keep].sum() or (
            self._factors is not None
            and all(np.bincount(codes, keep).all() for codes in self._factors)
            and data.study.survives(keep)
        )


def _with_a_left_side(text: str, many: bool) -> str:
    bare = isinstance(text, str) and text.lstrip().startswith("~")
    if many and not bare:
        raise ValueError(
            f"With outcomes=, the formula has only the adjusters, but it is {text!r}. Write "
            "'~ age + site', or '~ 1' for none."
        )
    if bare and not many:
        raise ValueError(
            f"The formula {text!r} has no outcome. Write 'outcome ~ x + z', or give outcomes=."
        )
    return _LEFT_SIDE + text if many else text


@contextmanager
def _as_it_was_typed() -> Iterator[None]:
    """Take the made-up outcome out of the formula that an error quotes."""
    try:
        yield
    except ValueError as error:
        if _LEFT_SIDE not in str(error):
            raise
        raise ValueError(str(error).replace(_LEFT_SIDE, "")) from None


def _terms(data: Data) -> Terms:
    coder, variables = data.coder, Variables(data)
    assert coder is not None
    inputs = {
        term: list(dict.fromkeys(name for code in codes for name in inputs_of(coder, code)))
        for term, codes in term_codes(data).items()
    }
    return Terms(inputs, frozenset(n for j, n in enumerate(data.names) if variables.is_basis(j)))


def _require_columns(option: str, labels: Sequence[Hashable], columns: pd.Index) -> None:
    if not len(labels):
        raise ValueError(f"{option} is empty. Give the names of one or more columns.")
    given = pd.Index(labels, dtype=object, tupleize_cols=False)
    if len(twice := given[given.duplicated()]):
        raise ValueError(f"{option} repeats {listing(twice)}. Name each column once.")
    for label in given[~given.isin(columns)]:
        hint = missing_column_hint(str(label), columns)
        if found := matches(str(label), columns):
            hint = f"Write {found[0]!r}."
        raise ValueError(f"{option} names {label!r}, which is not a column of the data. {hint}")


def _two_values(values: Array) -> list[Any]:
    """The two values of a two-valued column, lower first; an empty list if it has more.

    A constant column is taken as "nobody exposed" if it is 0, and otherwise as "everybody exposed".
    Unless it is 0 or 1, the value that nobody has is unknown, and is left blank.
    """
    low, high = values.min().item(), values.max().item()
    if low == high:
        return [0.0, 1.0] if high in (0, 1) else ["", high]
    return [low, high] if ((values == low) | (values == high)).all() else []


def _reference_first(name: str, column: pd.Series, ref: Any, used: Array) -> pd.Series:
    """The factor with ``ref`` as its first level."""
    others = [level for level in column.cat.categories if level != ref]
    if len(others) > 1 and not (column[used] == ref).any():
        raise ValueError(
            f"The reference {ref!r} of {name!r} has no subjects in the rows used. Give another "
            "level as ref=."
        )
    return column.cat.reorder_categories([ref, *others])


def _dummies(
    name: str, column: pd.Series, every: pd.Series, subjects: Array
) -> tuple[Array, list[Any]]:
    """A factor's indicators for all levels but the first, and its levels.

    ``every`` is the column with its unused rows too, which may show a level that the rows used
    lack.
    """
    if not isinstance(column.dtype, pd.CategoricalDtype):
        raise ValueError(f"{name!r} holds {column.dtype}. Convert it to numbers or to a category.")
    codes, levels = column.cat.codes.to_numpy(), list(column.cat.categories)
    if len(levels) == 1:
        known = list(every.cat.categories)
        exposed = levels[0] != known[0] or (len(known) == 1 and bool(says_yes(levels[0])))
        pair = known if len(known) == 2 else ["", *levels] if exposed else [*levels, ""]
        return np.full((len(codes), 1), exposed), pair
    if looks_like_an_identifier(len(levels), subjects.sum()):
        raise ValueError(
            f"{name!r} has {len(levels):,} levels, so it looks like an identifier or a "
            "measurement. Convert it to numbers, or merge its levels."
        )
    warn_of_levels(dict(zip(levels, np.bincount(codes, subjects).tolist(), strict=True)), name)
    return codes[:, None] == np.arange(1, len(levels)), levels


def _after_factors(data: Data) -> int:
    """Where patsy puts a further factor: after the intercept and the factors that stand alone."""
    assert data.coder is not None
    info = data.coder.info
    stop = max(
        columns.stop
        for term, columns in info.term_slices.items()
        if len(term.factors) < 2
        and all(info.factor_infos[factor].type == "categorical" for factor in term.factors)
    )
    return sum(j < stop for j in data.coder.kept)
