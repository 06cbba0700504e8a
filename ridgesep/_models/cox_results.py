"""What the results of Cox's model add: a test of proportional hazards, and risks by given times."""

import textwrap

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from .._common.messages import listing
from .._design.inputs.newdata import read_new
from .._families.cox import baseline
from .._families.cox.follow_up import same_or_before
from .._families.cox.proportionality import score_tests, time_of_exhaustion
from .._families.cox.risk_sets import RiskSets
from .._numerics.arrays import Array
from .._report.tables.records import noted
from .keywords import Column, Frame, plain_signature
from .refused import Refused
from .results.pooled import PooledResults
from .results.single import Results


class PooledCoxResults(PooledResults):
    """Cox models of imputed data sets, combined by averaging their profile distributions."""

    predict = Refused("average the predict(times=) of each of .results.")
    get_prediction = Refused("use contrast() for a hazard ratio with its interval.")
    get_margeff = Refused("Cox's model has no single risk. Use effects() for hazard ratios.")
    validate = Refused("it is for logistic models.")
    proportional_hazards = Refused("each imputed data set has its own test. See those of .results.")


class CoxResults(Results):
    """A penalized Cox regression, with profile-likelihood inference.

    Attributes
    ----------
    model : FirthCox or RidgeCox
        A copy of the model whose ``loglike``, ``score`` and ``hessian`` include the penalty.
    nobs : float
        The number of subjects. Without ``id=``, each row is taken for one.
    separation : Separation
        Whether the likelihood is monotone, and in which terms. Its ``rows`` are those with
        covariates that some event outranks in such a direction.
    """

    _pooled = PooledCoxResults

    get_distribution = Refused("Cox's model leaves the distribution open. Use predict(times=).")
    get_influence = Refused("its measures rest on maximum likelihood. Use leave_one_out(term).")

    @property
    def bic(self) -> float:
        """−2 ``llf_unpenalized`` + log(events) ``df_effective``, as in R's survival."""
        events = self._estimate.design.data.total_events
        return float(np.log(events) * self.df_effective - 2 * self.llf_unpenalized)

    def proportional_hazards(self) -> pd.DataFrame:
        """Test whether each term's hazard ratio changes over time, as R's ``cox.zph`` does.

        It is the score test for a trend in one minus the Kaplan-Meier curve. With few events it
        has little power, so a large p-value does not show that the hazards are proportional.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue`` for each term, and in the last row, ``"all"``, for
            all together. They are NaN for a term whose change the data cannot show.
        """
        self._require_estimates("proportional_hazards()")
        estimate = self._estimate
        data, sample = estimate.design.data, estimate.design.problem.sample
        assert isinstance(sample, RiskSets)
        sets = [*data.terms.values(), list(range(len(data.names)))]
        tests = score_tests(data, sample, estimate.working, sets)
        frame = pd.DataFrame(tests, [*data.terms, "all"], ["statistic", "df"])
        frame["pvalue"] = chdtrc(frame["df"], frame["statistic"])
        lines = ["Score tests for a trend in the log hazard ratio over Kaplan-Meier time."]
        if estimate.method.is_credible:
            lines.append("They are made at the posterior mode.")
        exhausted = time_of_exhaustion(data)
        if exhausted is not None:
            lines.append(
                f"That curve reaches 0 at time {exhausted:g}, when everyone then at risk had the "
                "event, so the tests cannot see any later change. Begin the follow-up after that "
                "time."
            )
        elif (frame["df"] == 0).any():
            lines.append("NaN: the term is compared at too few event times to show a trend.")
        return noted(frame, textwrap.fill(" ".join(lines), 92))

    @plain_signature
    def predict(  # type: ignore[override]
        self,
        exog: Frame = None,
        transform: bool = True,
        *,
        times: ArrayLike | None = None,
        offset: Column = None,
        strata: Column = None,
    ) -> pd.DataFrame:
        """The risk of the event by given times, if the covariates stay as they are.

        The risks have no intervals. Competing events count as censoring, so where they occur these
        risks are higher than the share of subjects who will have the event.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows, in the form in which the model got its own. By default the fitted rows.
        transform : bool
            False if ``exog`` holds rows of the design matrix, as a plain array always does.
        times : number or list
            In the unit of the model's times. If those were timedeltas, these are days or
            timedeltas. With late entry, the risks are those of someone followed from the first
            entry in the row's stratum.
        offset, strata : array_like or a single value, optional
            The new rows' own, if the model's were given as values rather than as column names.

        Returns
        -------
        DataFrame
            A column for each time. A risk is NaN before the first entry or beyond the last
            follow-up in the row's stratum, and in a row with a missing value.
        """
        design = self._estimate.design
        if times is None:
            raise ValueError(
                "In Cox's model a risk depends on the time. Give times=, such as times=[12, 60]. "
                "For hazard ratios use effects() or contrast()."
            )
        labels, horizons = baseline.read_horizons(design.data, times)
        params = self._require_estimates("predict()")
        rows = read_new(design.data, exog, offset, transform)
        stratum = baseline.new_strata(design.data, exog, rows.index, strata)
        risks = baseline.risks_by(design, params, rows, stratum, horizons)
        lines = ["Risks of the event by each time, with any competing events censored."]
        first_entry, last_exit = baseline.follow_up_of_strata(design.data)
        predicted = stratum[rows.complete & (stratum >= 0)]
        if "entry" in design.data.extra and len(predicted):
            lines.append(_start_sentence(first_entry[predicted]))
        if self._estimate.method.is_credible:
            lines.append(f"The coefficients are set to their posterior {self._profiler.point}s.")
        if not same_or_before(first_entry[predicted], horizons.min()).all():
            lines.append("No risk is given before the first entry in the row's stratum.")
        if not same_or_before(horizons.max(), last_exit[predicted]).all():
            where = " in the row's stratum" if "stratum" in design.data.extra else ""
            lines.append(f"No risk is given beyond the last follow-up{where}.")
        frame = pd.DataFrame(risks, rows.index, pd.Index(labels))
        return noted(frame, textwrap.fill(" ".join(lines), 92))

    def _require_estimates(self, what: str) -> Array:
        """The reported coefficients, if all of them exist."""
        params = self.params.to_numpy()
        absent = self._profiler.absent(self._identity) | ~np.isfinite(params)
        if absent.any():
            raise ValueError(
                f"{what} needs every coefficient, and this fit has no estimate for "
                f"{listing(np.array(self._names)[absent])}. Use firth_cox, or a prior on every "
                "term, such as log_f=1."
            )
        return params


def _start_sentence(first_entries: Array) -> str:
    """Says from when the risks are counted, given the first entry in each row's stratum."""
    earliest, latest = first_entries.min(), first_entries.max()
    if earliest == latest:
        return f"They hold for covariates that stay the same from time {earliest:g} on."
    return (
        "They hold for covariates that stay the same from the first entry in the row's stratum. "
        f"That ranges from time {earliest:g} to {latest:g}, so the risks cover different periods."
    )
