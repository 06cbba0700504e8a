"""Marginal effects, with the attributes and the frame of statsmodels' own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_margins import DiscreteMargins

from ..._common.messages import check_alpha, listing
from ..._common.warning_classes import DataWarning, warn
from ..._inference.effects.firth_pull import margin_notes
from ..._inference.effects.margins import marginal_effects
from ..._inference.intervals.profiler import ONE_CLUSTER
from ..._numerics.arrays import Array
from ..._report.formats.printed import Exported
from ..._report.formats.sheet import Sheet
from ..._report.tables import coefficients
from ..._report.tables.summary import Report
from ..._report.words import wording
from ..._report.words.note_texts import for_analyst

_HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class MarginalEffects(Exported, DiscreteMargins):
    """One effect for each number, and for each level of a factor against its reference.

    Attributes
    ----------
    margeff, margeff_se, margeff_cov, tvalues, pvalues : ndarray
        The effects, and their Wald inference by the delta method.
    """

    def __init__(self, results: Any, *options: Any) -> None:
        self.results = results
        self.get_margeff(*options)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> None:
        """Compute the effects again, with other options."""
        at, method, estimate = str(at).lower(), str(method).lower(), self.results._estimate
        with self.results._profiler.watch():
            margins = marginal_effects(estimate, at, method, atexog, dummy, count)
        self.margeff_options = {"method": method, "at": at}
        self._options = at, method, atexog, dummy, count
        self._notes: list[str] = []
        self._names = [margin.name for margin in margins]
        self.dummy_idx, self.count_idx = (
            np.array(columns) if (columns := [m.column for m in margins if m.how == how]) else None
            for how in ("dummy", "count")
        )
        self.margeff = np.array([margin.value for margin in margins]).T
        if at != "all":
            gradients = np.array([m.gradient for m in margins]).reshape(-1, len(estimate.params))
            self.margeff_cov = estimate.covariance(gradients)
            self._inner = gradients @ estimate.mixture.basis
            self.margeff_se = np.sqrt(np.diag(self.margeff_cov))
            if (lone := self.results._profiler.lone(gradients)).any():
                self._notes = [ONE_CLUSTER.format(terms=listing(np.array(self._names)[lone]))]
                warn(self._notes[0], DataWarning)

    @property
    def _errors(self) -> Array:
        if self.margeff_options["at"] == "all":
            raise ValueError('With at="all" only margeff is available. Use at="overall" or "mean".')
        return self.margeff_se

    @property
    def tvalues(self) -> Array:
        errors = self._errors
        with np.errstate(invalid="ignore"):
            return self.margeff / errors

    @property
    def pvalues(self) -> Array:
        z = self.tvalues
        return self.results._estimate.mixture.effects.wald_pvalues(self._inner, z)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald limits, which may pass the range of a risk; ``effects`` has profile limits."""
        check_alpha(alpha)
        half = self._errors * self.results._estimate.mixture.effects.critical(self._inner, alpha)
        return np.column_stack([self.margeff - half, self.margeff + half])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects under statsmodels' headings."""
        limits = self.conf_int(alpha)
        table = np.column_stack([self.margeff, self._errors, self.tvalues, self.pvalues, limits])
        headings = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        return pd.DataFrame(
            table, self._names, [_HEADINGS[self.margeff_options["method"]], *headings]
        )

    def summary(self, alpha: float = 0.05) -> Report:
        """The table, as a statsmodels ``Summary``."""
        frame, estimate = self.summary_frame(alpha), self.results._estimate
        data = estimate.design.data
        facts = [wording.model_line(data), wording.outcome_line(data)]
        facts += [(name.capitalize(), value) for name, value in self.margeff_options.items()]
        table = coefficients.margins(
            frame.columns[0], self._names, frame.to_numpy().tolist(), alpha
        )
        with self.results._profiler.watch():
            pulled = margin_notes(estimate, self._errors, *self._options)
        notes = [
            "Wald intervals and p-values (delta method), not profile ones. In sparse data they can "
            'pass the range of a risk: effects(variable, measure="rd") gives limits that do not.',
            *(
                ["The errors follow the design, and the z values are referred to Student's t."]
                if not estimate.mixture.effects.plain
                else []
            ),
            *self._notes,
            *(for_analyst(note, estimate.design) for note in pulled),
        ]
        return Report(f"Marginal effects: {wording.title(estimate)}", facts, [table], notes, frame)

    def _sheets(self) -> Sequence[Sheet]:
        return self.summary()._sheets()

    def _frames(self) -> Mapping[str, pd.DataFrame]:
        return self.summary()._frames()
