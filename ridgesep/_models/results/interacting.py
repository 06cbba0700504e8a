"""The interaction table, for single and for pooled results."""

from collections.abc import Iterable, Mapping

from ..._common.long_work import warning_if_long
from ..._common.messages import check_alpha
from ..._common.warning_classes import DataWarning, warn
from ..._inference.effects.joint_categories import JointCategories
from ..._inference.manuscript.interaction_findings import find_interaction
from ..._report.tables.cells import Style
from ..._report.tables.interaction_notes import InteractionNames, lower_than_reference
from ..._report.tables.interaction_table import InteractionTable
from ..keywords import Labels, MeasureName, plain_signature
from .tabulated import Tables


class Interactions(Tables):
    @plain_signature
    def interaction(
        self,
        a: str,
        b: str,
        *,
        measure: MeasureName | None = None,
        at: Mapping[str, Iterable[object] | object] | None = None,
        ref: Mapping[str, object] | None = None,
        labels: Labels = None,
        alpha: float = 0.05,
        per_time: float | None = None,
    ) -> InteractionTable:
        """Knol and VanderWeele's table of two exposures, with their interaction on both scales.

        It has each joint category against the common reference, each exposure's effect within the
        other's levels, the ratio of ratios, the relative excess risk due to interaction (RERI) and
        the attributable proportion (AP). All limits are found as those of ``conf_int`` are.

        Parameters
        ----------
        a, b : str
            Two variables whose product is in the formula, as in ``y ~ a * b``.
        measure : {"or", "rr", "rd", "hr"}, optional
            As in ``effects``. With ``"rd"``, the interaction is the difference of differences.
        at : dict, optional
            The values or levels to show, with the reference first: ``{"age": [50, 70]}``. A number
            needs them. A third variable that modifies the effects takes one value.
        ref : dict, optional
            The reference of either exposure: ``{"diet": "varied"}``. RERI and AP are meant for a
            reference with the lowest risk, and a warning gives this option if it has not.
        labels : dict, optional
            As in ``table``.
        alpha : float
            One minus the confidence level.
        per_time : float, optional
            For a model of rates, as in ``table``.

        Returns
        -------
        InteractionTable
            It prints, and has ``frame``, ``notes``, ``as_text``, ``as_html``, ``as_latex``,
            ``as_csv``, ``to_docx``, ``to_excel`` and ``plot``.
        """
        designs = [estimate.design for estimate in self._profiler.estimates]
        family = designs[0].data.family
        shown = family.measure(measure, per_time=per_time)
        check_alpha(alpha)
        style = Style.of(shown, alpha, None, False, family.per_time(per_time))
        if not shown.conditional:
            designs[0].data.require(f"measure={shown.key!r}", "population means")
        with self._profiler.watch():
            categories = JointCategories(designs, a, b, at, ref)
            names = InteractionNames(categories, shown, labels)
            with warning_if_long(
                f"The table needs several searches for each of {len(categories.all)} categories",
                "Choose fewer levels with at=.",
            ):
                found = find_interaction(self._profiler, categories, shown, alpha)
            found.joint.further = self._further_sentences(alpha)
            table = InteractionTable(found, names, style)
        if found.lowest is not None:
            warn(lower_than_reference(found, categories.label(found.lowest)), DataWarning)
        return table
