"""Likelihood-ratio tests, for single and for pooled results."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ..._common.long_work import warning_if_long
from ..._common.messages import check_choice, listing
from ..._design.variables.catalog import Variables
from ..._inference.intervals import hypotheses
from ..._inference.intervals.profiler import Profiler
from ..._numerics.arrays import Array
from ..._report.tables.records import LRTest, noted
from ..._report.words import wording

Terms = str | int | Sequence[str | int]

LONG_TESTS = "This needs a refit for each test", "lr_test('x') tests only the terms that you name."


class Hypotheses:
    _profiler: Profiler

    @property
    def _variables(self) -> Variables:
        return self._profiler.estimates[0].design.variables

    def lr_test(self, terms: Terms) -> LRTest:
        """Test that some coefficients are all zero, under the full model's penalty.

        For one coefficient the p-value is that of ``pvalues``. For several, B-tuning averages the
        p-values at each resample's λ, and pooled results combine the data sets' statistics by the
        D2 rule. The statistic is then the χ² value that has that p-value.

        Parameters
        ----------
        terms : str or list of str
            Coefficients, or formula terms, which stand for all their coefficients. A variable that
            is no term itself stands for those made of it, such as a spline. To test a variable
            with every term that holds it, use ``anova(by="variable")``.

        Returns
        -------
        LRTest
            With ``statistic``, ``df``, ``pvalue``, ``terms`` and ``method``.
        """
        names = self._variables.names
        rows = self._variables.positions([] if terms is None else terms, "lr_test")
        if not rows:
            raise ValueError(f"lr_test needs at least one term. Choose from {listing(names)}.")
        tested = tuple(names[j] for j in rows)
        contrasts = [np.eye(len(names))[rows]] * len(self._profiler.estimates)
        with self._profiler.watch():
            test = self._test(contrasts, ", ".join(tested))
        return LRTest(tested, *test, wording.test_note(self._profiler.estimates))

    def anova(self, by: Literal["term", "variable"] = "term") -> pd.DataFrame:
        """Likelihood-ratio tests of each term or each variable, with all the others kept.

        Parameters
        ----------
        by : {"term", "variable"}
            A variable is tested with every term that holds it. Rows such as ``"age: interaction"``
            and ``"age: nonlinear"`` follow it. None of these depends on a reference level.

        Returns
        -------
        DataFrame
            Columns ``statistic``, ``df`` and ``pvalue``.
        """
        check_choice("by", by, ["term", "variable"])
        variables, estimates = self._variables, self._profiler.estimates
        note, tests = wording.test_note(estimates), {}
        with self._profiler.watch(), warning_if_long(*LONG_TESTS):
            if by == "variable":
                for variable in (v for v in variables if not v.stratifier):
                    for part, test in self._variable_tests(variable.name).items():
                        tests[variable.name + (f": {part}" if part else "")] = test
            else:
                for term, rows in variables.terms.items():
                    if rows and rows != [estimates[0].design.problem.intercept]:
                        single = self.lr_test(rows)
                        tests[term] = single.statistic, single.df, single.pvalue
                note += wording.main_effect_note(variables.interacting())
        return noted(pd.DataFrame(tests.values(), list(tests), ["statistic", "df", "pvalue"]), note)

    def _variable_tests(self, name: str) -> dict[str, tuple[float, int, float]]:
        """Statistic, df and p-value for "" (everything), "interaction" and "nonlinear"."""
        designs = [estimate.design for estimate in self._profiler.estimates]
        each = [hypotheses.hypotheses(d, d.variables.require(name, "variable=")) for d in designs]
        return {
            part: self._test([found.get(part, each[0][part][:0]) for found in each], name)
            for part in each[0]
        }

    def _overall_test(self) -> tuple[float, int, float]:
        contrasts = [hypotheses.overall(estimate.design) for estimate in self._profiler.estimates]
        return self._test(contrasts, "all slopes") if len(contrasts[0]) else (0.0, 0, np.nan)

    def _overall_note(self) -> list[str]:
        """The summary's line on that test, where there can be one."""
        estimates = self._profiler.estimates
        if any(
            note.kind in ("unconverged", "one cluster", "no design effect")
            for e in estimates
            for note in e.notes
        ):
            return []
        return wording.overall_note(*self._overall_test())

    def _test(self, contrasts: list[Array], label: str) -> tuple[float, int, float]:
        """The statistic, df and p-value for contrasts that are given for each data set.

        Under collinearity only the estimable part is tested. If there is none, the test rests on
        the penalty alone.
        """
        fits = zip(self._profiler.estimates, contrasts, strict=True)
        identified = [estimate.design.problem.identified(rows) for estimate, rows in fits]
        if len({len(rows) for rows in identified}) == 1 and len(identified[0]):
            contrasts = identified
        if len({len(rows) for rows in contrasts}) > 1:
            raise ValueError(
                f"The test of {label} has other degrees of freedom in some imputed data sets. Name "
                "its coefficients in lr_test()."
            )
        statistic, pvalue = self._profiler.joint_test(np.stack(contrasts, axis=1), label)
        return statistic, len(contrasts[0]), pvalue

    @property
    def llr(self) -> float:
        """The statistic of the penalized likelihood-ratio test that all slopes are zero."""
        return self._overall_test()[0]

    @property
    def llr_pvalue(self) -> float:
        """The p-value of that test."""
        return self._overall_test()[2]
