"""Risks, rates and effects by variable, for single and for pooled results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ..._design.frames.measures import Measure
from ..._design.inputs.data import OFFSET
from ..._design.inputs.family import Family
from ..._design.variables.subjects import Subjects
from ..._inference.effects import comparisons
from ..._inference.effects.firth_pull import pull_notes
from ..._inference.effects.populations import Populations
from ..._inference.effects.subgroups import By
from ..._inference.intervals.profiler import Profiler
from ..._report.plots import effect_plots
from ..._report.tables.manuscript import Captions
from ..._report.tables.records import noted
from ..._report.words import wording
from ..._report.words.naming import Names
from ..._report.words.note_texts import for_analyst
from ..keywords import MeasureName

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_CURVE_POINTS = 41


class Effects:
    _profiler: Profiler

    @property
    def _family(self) -> Family:
        return self._profiler.estimates[0].design.data.family

    def risks(
        self,
        variable: str,
        *,
        at: object = None,
        by: By = None,
        data: object = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The mean predicted probability when a variable is set to each value for everyone.

        Parameters
        ----------
        variable : str
            A column of the data that the model uses, through whichever terms.
        at : value or list of values, optional
            By default a factor's levels, the values of a two-valued column, or the quartiles.
        by : str, dict or a list of these, optional
            ``"site"`` reports within each subgroup. ``{"age": [50, 70]}`` sets age for everyone.
            The odds ratio differs between subgroups only if the model has the interaction. The
            variable itself gives the effect among the exposed, and among the unexposed.
        data : DataFrame, optional
            The population to average over; by default the fitted subjects. The model's columns of
            weights or counts are used if it has them. Pooled results also take a list, with a frame
            for each fit.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A column for each ``by`` variable, then ``level, estimate, lower, upper``, with profile
            or CLIP limits. ``estimate`` is NaN where the fit has none.
        """
        mean = self._family.require_mean("risks()")
        if mean.per_time is not None:
            raise ValueError(
                "risks() needs a yes-or-no outcome, and this model has rates. Use rates()."
            )
        return self._means(variable, mean, at, by, data, alpha)

    def rates(
        self,
        variable: str,
        *,
        per_time: float | None = None,
        at: object = None,
        by: By = None,
        data: object = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The mean predicted rate when a variable is set to each value for all the person-time.

        Parameters
        ----------
        variable, at, by, alpha
            As for ``risks``. Quartiles are those of the person-time.
        per_time : float, optional
            Report events per this many units of person-time, such as 1000. By default 1.
        data : DataFrame, optional
            The population to average over; by default the fitted rows. If it has the model's
            column of person-time, that weights its rows. Otherwise they count equally.

        Returns
        -------
        DataFrame
            As from ``risks``.
        """
        family = self._family
        if family.mean is None or family.mean.per_time is None:
            raise ValueError(
                f"rates() needs a model of rates, and this is {family.regression}. Fit "
                "firth_poisson or ridge_poisson, with the person-time as exposure=."
            )
        mean = family.measure(family.mean.key, or_mean=True, per_time=per_time)
        return self._means(variable, mean, at, by, data, alpha)

    def _means(
        self, variable: str, mean: Measure, at: object, by: By, data: object, alpha: float
    ) -> pd.DataFrame:
        with self._profiler.watch():
            frame = comparisons.means(self._profiler, variable, mean, at, by, data, alpha)
            return self._noted(frame, variable, mean, alpha, at=at, by=by, data=data)

    def effects(
        self,
        variable: str,
        *,
        measure: MeasureName | None = None,
        at: object = None,
        ref: object = None,
        per: float | None = None,
        by: By = None,
        data: object = None,
        alpha: float = 0.05,
        per_time: float | None = None,
    ) -> pd.DataFrame:
        """A variable's ratios or differences against a reference.

        Parameters
        ----------
        variable, by, data, alpha
            As for ``risks``.
        measure : {"or", "rr", "rd", "hr"}, optional
            By default the model's own ratio. An odds ratio is conditional, and must be the same for
            all subjects of a subgroup. A risk ratio or difference compares the standardized risks
            of ``risks``. In a model of rates, "rr" and "rd" compare those of ``rates``.
        at : value or list of values, optional
            By default a factor's levels, or the values of a two-valued column.
        ref : value, optional
            By default the model's reference level, the lower of two values, or the median.
        per : float, optional
            For a number without ``at`` or ``ref``: every subject is moved up by this, 1 by default.
        per_time : float, optional
            As for ``rates``. It is the unit of a rate difference, and changes no ratio.

        Returns
        -------
        DataFrame
            A column for each ``by`` variable, then ``level, reference, estimate, lower, upper,
            pvalue``. Ratios are not logarithms. The reference has 1 (0 for "rd") and no limits.
        """
        shown = self._family.measure(measure, per_time=per_time)
        with self._profiler.watch():
            frame = comparisons.effects(
                self._profiler, variable, shown, at, ref, per, by, data, alpha
            )
            return self._noted(
                frame, variable, shown, alpha, at=at, ref=ref, per=per, by=by, data=data
            )

    def plot_effects(
        self,
        variable: str,
        *,
        measure: MeasureName | Literal["risk", "rate"] | None = None,
        at: object = None,
        ref: object = None,
        per: float | None = None,
        by: By = None,
        data: object = None,
        alpha: float = 0.05,
        per_time: float | None = None,
        labels: Mapping[Any, object] | None = None,
        notes: bool | str | Sequence[str] | None = True,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot ``effects``, or with ``measure="risk"`` or ``"rate"`` those. Returns the figure.

        A number gives a curve with its band, by default over its whole range and against its
        median. A factor gives points. More than six subgroups get a small panel each, or for a
        factor a place each along the axis. ``labels`` and ``notes`` are as for ``table``, but no
        notes are written on a figure whose ``ax`` you give.
        """
        captions = Captions.of(None, notes)
        shown = self._family.measure(measure, or_mean=True, per_time=per_time)
        designs = [estimate.design for estimate in self._profiler.estimates]
        own = designs[0].variables.require(variable, "variable=")
        curve = own.kind == "number" and per is None
        if curve and at is None:
            # Imputed data sets differ in their ranges, and a spline is defined only within each.
            ends = [
                Populations([d], variable, None, None).quantiles(np.arange(2.0)) for d in designs
            ]
            at = np.linspace(max(e[0] for e in ends), min(e[-1] for e in ends), _CURVE_POINTS)
            if shown.kind != "mean":
                population = Populations(designs, variable, None, data)
                ref = population.quantiles(np.array([0.5]))[0] if ref is None else ref
                at = np.union1d(at, [own.checked(ref, "ref=")])
        if shown.kind == "mean" and (ref is not None or per is not None):
            raise ValueError(
                f'A {shown.name} has no reference. Remove ref= and per=, or use measure="rd".'
            )
        profiler, asked = self._profiler, (variable, shown, at, ref, per, by, data)
        with profiler.watch():
            if shown.kind == "mean":
                frame = comparisons.means(profiler, variable, shown, at, by, data, alpha)
            else:
                frame = comparisons.effects(profiler, *asked, alpha)
            pulled = pull_notes(profiler.estimates, *asked)
        frame.attrs = {}
        ours = self._if_additive(frame, variable) + wording.mean_notes(profiler.estimates, shown)
        ours += [for_analyst(note, designs[0]) for note in pulled]
        said = [*ours, *captions.added] if captions.ours else captions.added
        names = Names(designs[:1], labels, {})
        observed = Subjects.fitted(designs[0].data).values(own).to_numpy(float) if curve else None
        figure: Any = effect_plots.draw(frame, own.name, names, shown, observed, alpha, said, ax)
        return figure

    def _if_additive(self, frame: pd.DataFrame, variable: str) -> list[str]:
        own = self._profiler.estimates[0].design.variables.require(variable, "variable=")
        return wording.additive_notes(own, comparisons.subgroup_names(frame), self._family.ratio)

    def _noted(
        self, frame: pd.DataFrame, variable: str, measure: Measure, alpha: float, **asked: Any
    ) -> pd.DataFrame:
        estimates, absent = self._profiler.estimates, bool(frame["estimate"].isna().any())
        more, sources = self._if_additive(frame, variable), estimates[0].design.data.sources
        if OFFSET in sources and not sources[OFFSET]:
            more.append(
                "The offset was given as values, and is held fixed. To move it with a variable, "
                "write offset(...) in the formula."
            )
        pulled = pull_notes(estimates, variable, measure, **asked)
        more += [for_analyst(note, estimates[0].design) for note in pulled]
        more += wording.mean_notes(estimates, measure)
        if frame.attrs["averaged"]:
            measure = replace(measure, conditional=False)
        frame.attrs = {}
        return noted(
            frame,
            wording.effect_note(estimates, measure, asked["data"] is None, alpha, absent, more),
        )
