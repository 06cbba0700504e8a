"""The one search for confidence limits and p-values.

For a quantity θ, a fit has a signed root r(z) of its likelihood-ratio statistic for θ = z, and
Φ(r(z)) is a distribution function. With several fits, as in B-tuning or after imputation, F(z) is
the average of those: that is CLIP. With one fit it gives the ordinary profile likelihood. An upper
limit is where F reaches 1 − α/2.

Each constrained fit gives the profile's slope at no extra cost, and Φ⁻¹(F) is nearly linear. So
Newton's method on that finds a limit in two or three fits. A bracket catches the steps that go
astray. All the quantities are searched together.

``contrasts`` are rows of multipliers, or ``Curved`` functions, and their second axis may run over
the mixtures. Every function returns NaN where a search failed. A ``spread`` is the standard
deviation that one draw of λ contributes; divided by the root of the number of draws, it is the
Monte Carlo error.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from scipy.special import ndtr, ndtri

from .. import progress
from ..arrays import Array, blocks
from ..solver.newton import TIGHT
from .batch import Batch, BatchTrack, MarkingTrack
from .bundle import Bundle, BundleTrack
from .curved_track import CurvedTrack
from .design_effects import DesignEffects
from .far_track import FarTrack
from .mixture import Mixture
from .posterior_root import PosteriorRoot
from .track import TAIL, Track, deviances

MAX_STEPS = 120
# A profile counts as a cliff if, at its present slope, it would climb this far over the distance
# from the estimate.
_CLIFF = 100.0
_FAR_OUTSIDE = 0.1
_SATURATED, _FIRST_STEP = 1e-8, 0.01
# Two successive Gauss rules must agree this well; the larger, which is used, is far better.
_AGREEMENT = 1e-6
# The search ends when Φ⁻¹(F) is this near its target. One more Newton step then leaves about 1e-8
# of a standard error.
_LAST_GAP = 2e-4
# The decrements at which a constrained fit stops: far from the limit, and at it.
_ROUGH, _ACCURATE = 0.05, 1e-7
# After this many steps every third one bisects.
_PATIENCE = 12
# In distances from the estimate: the longest step, and the width at which a bracket has closed.
_FARTHEST, _CLOSED = 4.0, 1e-7
# With at least _CROWD contrasts, one in _FOLLOWERS is searched first. Each of the others then
# starts from one of those with which it has a correlation of _SIMILAR.
_CROWD, _FOLLOWERS, _SIMILAR = 48, 4, 0.9
# A comparison's level cannot be held nearer to 0 than this. A limit in between is given as the
# least number whose exponential is not 1, so that it is on the right side and is not short.
_RESOLUTION, _BESIDE_ZERO = 2e-10, float(np.finfo(float).eps)
# A limit is out of reach once fits fail within this share of the distance that has been covered.
_WALL = 0.1


class Average:
    """The profiles of some contrasts under every component of some mixtures."""

    def __init__(self, mixtures: Sequence[Mixture], contrasts: Array, size: int) -> None:
        self.tracks = [_track(m, k, contrasts, size) for k, m in enumerate(mixtures)]
        self.weight = np.concatenate([t.fits.weight for t in self.tracks]) / len(mixtures)
        self.estimate = np.hstack([t.estimate for t in self.tracks])
        # Where the likelihood is flat its curvature says nothing, so first steps stay modest.
        self.scale = np.hstack([np.minimum(np.sqrt(t.variance), 3 * t.norm) for t in self.tracks])
        if contrasts.dtype == object:  # So near 0 or 1, a step that small would be rounding error.
            self.scale[self.scale < _SATURATED] = _FIRST_STEP
        self._designs = [m.effects for m in mixtures]
        self._stretches = list(map(_stretch, self._designs, self.tracks))
        if not self._designs[0].plain:
            self.scale *= np.sqrt(np.hstack(self._stretches)[..., 0].max(axis=-1))
        self.origin = self.estimate.min(axis=1)
        self.posteriors = [
            PosteriorRoot(t) for t, m in zip(self.tracks, mixtures, strict=True) if m.posterior
        ]
        if self.posteriors:  # The median is then off the mode, and a limit may be on either side.
            self.estimate = self.estimate - self.scale * np.column_stack(
                [p.at_mode for p in self.posteriors]
            )
            deviation = np.hstack([np.sqrt(t.variance) for t in self.tracks])
            self.origin = (self.estimate - 5 * deviation).min(axis=1)
        self.curved = contrasts.dtype == object
        self.concave = all(t.concave for t in self.tracks)
        self.compared = np.zeros(len(contrasts), dtype=bool)
        if isinstance(first := self.tracks[0], CurvedTrack):
            self.compared = first.has_null
        # A design effect can put a limit where Firth's determinant is lost in rounding.
        self.may_run_out = not self._designs[0].plain and not first.fits.objective.concave

    def move(
        self, rows: Array, level: Array, tol: Array | float = TIGHT, search: bool = False
    ) -> tuple[Array, Array, Array]:
        """``Track.move`` for all components."""
        tol = np.zeros(len(rows)) + tol
        points = [posterior.move(rows, level, search) for posterior in self.posteriors]
        for k, track in enumerate(self.tracks if not points else ()):
            root, derivative, decrement = track.move(rows, level, tol, search)
            points.append(
                (*self._designs[k].rescale(root, derivative, self._stretches[k][rows]), decrement)
            )
        if len(points) == 1:
            return points[0]
        roots, derivatives, decrements = zip(*points, strict=True)
        return np.hstack(roots), np.hstack(derivatives), np.max(decrements, axis=0)

    @contextmanager
    def tentatively(self) -> Iterator[list[Array]]:
        """Lets the caller undo a move: curved quantities whose positions it adds to the list are
        put back.

        Far outside its interval, such a quantity may land on another local maximum, and would then
        stay on that one.
        """
        places = [place for track in self.tracks for place in track.places()] if self.curved else []
        before, lost = [place.copy() for place in places], list[Array]()
        yield lost
        for place, old in zip(places, before, strict=True):
            for rows in lost:
                place[rows] = old[rows]

    def contested(self, rows: Array) -> Array:
        """For which contrasts a higher maximum than the last one found is worth a search."""
        return np.any([track.contested(rows) for track in self.tracks], axis=0)

    def spread(self, values: Array) -> Array:
        """The weighted standard deviation of some values over the components."""
        return np.sqrt((values - (values @ self.weight)[:, None]) ** 2 @ self.weight)


def _stretch(design: DesignEffects, track: Track) -> Array:
    """The design effects that each quantity must allow for: its own, and any partner's."""
    own = design.stretch(track.gradient)
    if isinstance(track, CurvedTrack) and any(f.partner is not None for f in track.contrasts):
        return np.concatenate([own, design.stretch(track.partner_gradient())], axis=-2)
    return own


def _track(mixture: Mixture, position: int, contrasts: Array, size: int) -> Track:
    fits = mixture.components(size)
    if isinstance(fits, Bundle):
        return BundleTrack(fits, contrasts)
    if isinstance(fits, Batch):
        return BatchTrack(fits, contrasts)
    if contrasts.dtype == object:
        return CurvedTrack(fits, contrasts[:, position])
    far = not mixture.effects.plain and not fits.objective.concave
    return (FarTrack if far else Track)(
        fits, (contrasts[:, position] if contrasts.ndim == 3 else contrasts) @ mixture.basis
    )


def rule_sizes(mixtures: Sequence[Mixture]) -> Iterator[int]:
    """Growing Gauss rules, the last of which is the plain average."""
    # On little data a further round costs more than further nodes.
    size = 9 if mixtures[0].central.objective.sample.x.size < 1000 else 6
    most = max(m.distinct for m in mixtures)
    while size < most:
        yield size
        size += size // 2
    yield most


def refine(
    mixtures: Sequence[Mixture],
    contrasts: Array,
    label: str,
    compute: Callable[[Average, Array, Array | None], tuple[Array, Array, Array]],
) -> tuple[Array, Array]:
    """Run ``compute`` under larger and larger rules, until each contrast's answer stands still.

    ``compute`` gets the average, the contrasts' positions and their previous answers. It returns
    the answers, their spreads and the size against which a change is judged.
    """
    answer, spread = np.full((2, len(contrasts)), np.nan)
    progress.begin(label, len(contrasts))
    objective = mixtures[0].central.objective
    rows, columns = objective.sample.x.shape
    width = min(rows, 2**14) + (columns if objective.levels else columns**2)
    with np.errstate(all="ignore"):
        for run in blocks(len(contrasts), width, 2**19):
            todo = np.arange(len(contrasts))[run]
            coarse, kept = None, todo
            for size in rule_sizes(mixtures):
                average = Average(mixtures, contrasts[todo], size)
                before = answer[todo]
                if coarse is not None:
                    for track, old in zip(average.tracks, coarse.tracks, strict=True):
                        track.start_from(old, kept)
                answer[todo], spread[todo], unit = compute(
                    average, todo, None if coarse is None else before
                )
                kept = np.flatnonzero(~(np.abs(answer[todo] - before) <= _AGREEMENT * unit))
                kept = kept[np.isfinite(answer[todo[kept]])]
                todo, coarse = todo[kept], average
                if not len(todo):
                    break
            progress.advance(run.stop - run.start)
    return answer, spread


def limits(mixtures: Sequence[Mixture], contrasts: Array, alpha: float) -> tuple[Array, Array]:
    """Each contrast's upper limit, where F = 1 − α/2, and its spread.

    A lower limit is the negated upper limit of the negated contrast.
    """
    quantile = -float(ndtri(alpha / 2))

    def compute(average: Average, _: Array, start: Array | None) -> tuple[Array, Array, Array]:
        if start is None:
            limit, spread = _first_search(average, quantile)
        else:
            limit, spread = _search(average, quantile, np.arange(len(start)), start, _ACCURATE)
        # With several maxima the confidence set can have gaps. The interval spans all of it.
        for level in np.sort(np.hstack([track.elsewhere() for track in average.tracks])).T:
            if len(rows := np.flatnonzero(level > limit)):
                root = average.move(rows, level[rows], TAIL, search=True)[0]
                rows = rows[ndtr(-root) @ average.weight > alpha / 2]
                limit[rows], spread[rows] = _search(average, quantile, rows, level[rows], TAIL)
        return limit, spread, average.scale @ average.weight

    return refine(mixtures, contrasts, "Confidence limits", compute)


def quantiles(
    mixture: Mixture, contrasts: Array, deviates: Array, checked: float
) -> tuple[Array, Array]:
    """Where one fit's r* reaches each of some ``deviates``, which rise from 0.

    Also gives each linear contrast's distortion at the one that is ``checked``, over that at 0.
    """
    found, distortion = np.empty((len(contrasts), len(deviates))), np.ones((2, len(contrasts)))

    def compute(average: Average, rows: Array, _: Array | None) -> tuple[Array, Array, Array]:
        level, rate, last = average.estimate[:, 0], average.scale[:, 0], 0.0
        for j, deviate in enumerate(deviates):
            start = level + rate * (deviate - last)
            found[rows, j] = _search(average, deviate, np.arange(len(rows)), start, _ACCURATE)[0]
            known = np.where(np.isnan(found[rows, j]), start, found[rows, j])
            rate = (known - level) / (deviate - last) if j else rate
            level, last = known, deviate
            if (not j or deviate == checked) and not average.curved:
                distortion[min(j, 1), rows] = average.posteriors[0].distortion()
        return level, level, level

    refine([mixture], contrasts, "Posterior", compute)
    return found, distortion[1] / distortion[0]


def tails(mixtures: Sequence[Mixture], contrasts: Array, level: Array) -> tuple[Array, Array]:
    """The smaller tail at each contrast's ``level``, and its spread.

    That is F where F ≤ ½, and F − 1, a negative number, elsewhere.
    """

    def compute(average: Average, rows: Array, _: Array | None) -> tuple[Array, Array, Array]:
        root, _, _ = average.move(np.arange(len(rows)), level[rows], TAIL, search=True)
        sign = np.where(ndtr(root) @ average.weight > 0.5, -1.0, 1.0)
        each = ndtr(sign[:, None] * root)
        tail = each @ average.weight
        return sign * tail, average.spread(each), 10 * tail

    return refine(mixtures, contrasts, "Profiles", compute)


def two_sided(tail: Array) -> Array:
    return np.minimum(2 * np.abs(tail), 1.0)


def above(tail: Array) -> Array:
    """1 − F, from a result of ``tails``."""
    return np.where(np.signbit(tail), -tail, 1 - tail)


def limits_and_pvalues(mixtures: Sequence[Mixture], down: Array, up: Array, alpha: float) -> Array:
    """Columns lower, upper and p for the contrasts ``up``, whose negatives are ``down``."""
    ends = limits(mixtures, np.vstack([down, up]), alpha)[0].reshape(2, -1).T * [-1, 1]
    return np.column_stack([ends, two_sided(tails(mixtures, up, np.zeros(len(up)))[0])])


def joint_test(mixture: Mixture, contrasts: Array) -> tuple[float, float]:
    """The likelihood-ratio statistic and p-value for all contrasts being zero, each averaged."""
    statistic = pvalue = np.nan
    for size in rule_sizes([mixture]):
        fits, before = mixture.components(size), pvalue
        with np.errstate(all="ignore"):
            each = deviances(fits, contrasts @ mixture.basis)
        statistic = float(each @ fits.weight)
        pvalue = float(mixture.effects.pvalue(each, contrasts @ mixture.basis) @ fits.weight)
        if abs(pvalue - before) <= 10 * _AGREEMENT * pvalue:
            break
    return statistic, pvalue


def density(root: Array) -> Array:
    return np.exp(-(root**2) / 2) / np.sqrt(2 * np.pi)


def _first_search(average: Average, quantile: float) -> tuple[Array, Array]:
    """Search from Wald's limits. Of many similar contrasts a few lead, and the others follow."""
    start = (average.estimate + quantile * average.scale) @ average.weight
    rows, track = np.arange(len(start)), average.tracks[0]
    if len(rows) < _CROWD or track.fits.contested or isinstance(track, MarkingTrack):
        return _search(average, quantile, rows, start, _ROUGH)
    leader = track.leaders(_SIMILAR, len(rows) // _FOLLOWERS)
    follows = leader != rows
    limit, spread = np.full((2, len(rows)), np.nan)
    limit[~follows], spread[~follows] = _search(
        average, quantile, rows[~follows], start[~follows], _ROUGH
    )
    led = np.flatnonzero(follows & np.isfinite(limit[leader]))
    scale, leader = average.scale @ average.weight, leader[led]
    start[led] += (limit - start)[leader] * scale[led] / scale[leader]
    for each in average.tracks:
        each.follow(led, leader, start[led], limit[leader])
    limit[follows], spread[follows] = _search(
        average, quantile, rows[follows], start[follows], _ROUGH
    )
    return limit, spread


class _Bracket:
    """What is known of some limits: each lies above ``low`` and below ``high``.

    The range of a ``bounded`` quantity may end inside the interval, or too near its limit to tell
    the two apart. Its bracket stays shut once it has closed for the second time.

    If two risks can both approach 0 or 1, the limit of their comparison may be 1e-5 or 1e-50. So
    the bracket of a ``compared`` quantity is split at 0 first, and then on the log scale.
    """

    def __init__(self, origin: Array, bounded: bool, compared: Array) -> None:
        self._compared, self._failed = compared, np.zeros(len(origin), dtype=bool)
        self._bounded, self._closings = bounded, np.zeros(len(origin), dtype=int)
        self.origin, self.low, self.high = origin, origin.copy(), np.full(len(origin), np.inf)

    def narrow(self, rows: Array, here: Array, gap: Array, sure: Array, reopen: bool) -> Array:
        """Narrow the brackets with the ``gap`` from the target that was found ``here``.

        Returns which have closed for good.

        A fit that failed counts as being beyond the limit, so that the search backs away from it.
        """
        low = np.where(sure & (gap < 0), here, self.low[rows])
        high = np.where(sure & ~(gap < 0), here, self.high[rows])
        # Only a jump between two local maxima closes a bracket without a root in it.
        distance = here - self.origin[rows]
        distance = np.where(self._compared[rows], np.minimum(distance, np.abs(here)), distance)
        closed = high - low < _CLOSED * distance
        self._failed[rows] = np.where(sure & ~(gap < 0), np.isnan(gap), self._failed[rows])
        # A challenge that confirms a level beside 0 as outside has nothing to reopen.
        confirmed = self._compared[rows] & (gap > 0) & (np.abs(here) <= _RESOLUTION)
        self._closings[rows] += closed
        shut = closed & (self._closings[rows] > 1) & self._bounded & ~(reopen & (gap < 0))
        self.low[rows] = np.where(closed & ~shut & (gap > 0), self.origin[rows], low)
        self.high[rows] = np.where(
            ~shut & ((reopen & ~confirmed) | (closed & (gap < 0))), np.inf, high
        )
        return shut

    def safeguard(self, rows: Array, here: Array, gap: Array, newton: Array) -> Array:
        """The next level to try.

        That is Newton's point if it is inside the bracket, and otherwise the bracket's middle. If
        there is no upper end yet, it is a point farther out.
        """
        origin, low, high = self.origin[rows], self.low[rows], self.high[rows]
        far = origin + _FARTHEST * (here - origin)
        inside = (newton > low) & (newton < np.minimum(high, far))
        unbounded = np.where(gap < 0, far, (low + here) / 2)
        point = np.where(inside, newton, np.where(np.isinf(high), unbounded, (low + high) / 2))
        if not (compared := self._compared[rows]).any():
            return point
        # Newton's step for log |level| cannot cross 0.
        by_logs = here * np.exp(newton / here - 1)
        sizes = np.maximum(np.abs([low, high]), _RESOLUTION)
        middle = np.copysign(np.sqrt(sizes[0] * sizes[1]), low + high)
        split = np.where((by_logs > low) & (by_logs < high), by_logs, middle)
        near_zero = sizes.max(axis=0) > 4 * sizes.min(axis=0)
        point = np.where(compared & ~inside & np.isfinite(high) & near_zero, split, point)
        across = compared & (low < 0) & (high > 0)
        point = np.where(across & ~inside & np.isfinite(high), 0.0, point)
        too_near = compared & (np.abs(point) < _RESOLUTION)
        nearest = np.where(across, 0.0, np.copysign(_RESOLUTION, point))
        return np.where(too_near, nearest, point)

    def beside_zero(self, rows: Array) -> Array:
        """The limits that lie too near 0 to be searched further, and NaN for the others."""
        low, high = self.low[rows], self.high[rows]
        known = self._compared[rows] & ~self._failed[rows]
        below = known & (low >= -_RESOLUTION) & (high <= 0)
        above = known & (low >= 0) & (high <= _RESOLUTION)
        return np.where(below, np.maximum(-_BESIDE_ZERO, low / 2), np.where(above, high, np.nan))

    def out_of_reach(self, rows: Array, newton: Array) -> Array:
        """Which limits lie beyond a level, just ahead, at which the fit has failed.

        ``newton`` is Newton's point from the last level that was inside.
        """
        origin, low, high = self.origin[rows], self.low[rows], self.high[rows]
        near = high - low < _WALL * (low - origin)
        return self._failed[rows] & near & (newton > high)


def _search(
    average: Average, quantile: float, contrasts: Array, start: Array, accuracy: float
) -> tuple[Array, Array]:
    """Solve Φ⁻¹(F(z)) = ``quantile`` for some of the contrasts."""
    weight, count = average.weight, len(contrasts)
    bracket = _Bracket(average.origin[contrasts], average.curved, average.compared[contrasts])
    z, tol, steep = start.copy(), np.full(count, accuracy), np.zeros(count, dtype=bool)
    limit, spread = np.full((2, count), np.nan)
    checked, steps = np.zeros(count, dtype=bool), np.zeros(count, dtype=int)
    rows, challenge = np.arange(count), False
    ahead = np.full(count, np.nan)
    while len(rows):
        here = z[rows]
        steps[rows] += 1
        # A curved quantity that makes no headway may be on the wrong branch.
        stalled = average.curved and steps[rows].max() > _PATIENCE // 2
        with average.tentatively() as lost:
            root, derivative, decrement = average.move(
                contrasts[rows], here, tol[rows], challenge or stalled
            )
            each = ndtr(-root)
            probit = -ndtri(each @ weight)
            gap = probit - quantile
            lost.append(contrasts[rows[~(gap < _FAR_OUTSIDE)]])
        slope = (density(root) * derivative) @ weight
        newton = here - gap * density(probit) / slope

        done = (np.abs(gap) < _LAST_GAP) & (decrement < _ACCURATE) & (slope > 0)
        z[rows], tiny = newton, np.full(len(rows), np.nan)
        if not done.all():
            shut = bracket.narrow(rows, here, gap, ~(np.abs(gap) < 10 * decrement), challenge)
            wary = (steps[rows] > _PATIENCE) & (steps[rows] % 3 == 0)
            safe = bracket.safeguard(rows, here, gap, np.where(wary, np.nan, newton))
            # The profile falls off a cliff at the end of a range, and not where a fit merely fails.
            rise = slope / density(probit) * (here - bracket.origin[rows])
            steep[rows] = np.where(gap < 0, rise > _CLIFF, steep[rows])
            edge = shut & steep[rows] & ~(gap < 0) & ~done
            z[rows] = np.where(done, newton, np.where(edge, here, safe))
            slope[edge], each[edge], done = np.inf, 0.0, done | edge
            tiny = np.where(done, np.nan, bracket.beside_zero(rows))
            beside = np.isfinite(tiny)
            z[rows[beside]] = bracket.high[rows[beside]]
            slope[beside], each[beside], done = np.inf, 0.0, done | beside
            if average.may_run_out:
                # Only a flat profile counts. A steep one may be at the end of its range.
                ahead[rows] = np.where(gap < 0, np.where(rise < 1, newton, np.nan), ahead[rows])
                steps[rows[~done & bracket.out_of_reach(rows, ahead[rows])]] = MAX_STEPS
        limit[rows] = np.where(done, np.where(slope < np.inf, newton, bracket.low[rows]), np.nan)
        limit[rows] = np.where(np.isnan(tiny), limit[rows], tiny)
        spread[rows] = average.spread(each) / slope
        checked[rows] = done & (challenge or average.concave)
        # The next gap will be near the square of this one, and the fits need only keep up.
        tol[rows] = np.fmin(np.maximum(0.01 * gap**2, _ACCURATE), _ROUGH)
        rows, challenge = rows[~done & (steps[rows] < MAX_STEPS)], False
        if not len(rows):
            # Following one maximum can miss a higher one, and the interval would be too short.
            rows, challenge = np.flatnonzero(~checked & (steps < MAX_STEPS)), True
            checked[rows] = ~average.contested(contrasts[rows])
            rows = rows[~checked[rows]]
    return np.where(checked, limit, np.nan), spread
