"""The closed forms and their theory, from Šinkovec, Geroldinger, Heinze and Blagus (2020).

Two oracles share nothing with the module: `newton_step` solves the linear system of the penalized
model in fractions, and `dense_loss` evaluates the criteria in floating point over a fine grid.
A row is (non-events, events).
"""

import doctest
import math
from fractions import Fraction
from itertools import combinations, combinations_with_replacement, product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit, logit, xlogy

from ridgesep import saturated
from ridgesep.saturated import criterion, optimal_lambda, probabilities
from ridgesep.saturated._polynomials import interior_minima

INF = math.inf
GRID = np.geomspace(1e-9, 1e9, 401)
CODINGS = ["cell", "reference"]


def rows(low, high):
    return list(product(range(low, high + 1), repeat=2))


def mixed(high):
    """Rows with two or more of each outcome, up to swapping the outcomes."""
    return list(combinations_with_replacement(range(2, high + 1), 2))


def pure(low, high):
    return [row for m in range(low, high + 1) for row in [(0, m), (m, 0)]]


def tables(choices, max_rows):
    return [t for k in range(1, max_rows + 1) for t in combinations_with_replacement(choices, k)]


def excess(row):
    return (row[0] - row[1]) ** 2 - sum(row)


def subjects(table):
    return [(k, y) for k, row in enumerate(table) for y in (0, 1) for _ in range(row[y])]


def newton_step(people, n_rows, lam, coding):
    """Step once from zero coefficients, and carry the step linearly to the probabilities."""
    design, penalized = np.eye(n_rows, dtype=int), np.eye(n_rows, dtype=int)
    if coding == "reference":
        design[:, -1], penalized[-1, -1] = 1, 0
    elif coding == "redundant":
        design = np.column_stack([design, np.ones(n_rows, dtype=int)])
        penalized = np.diag([1] * n_rows + [0])
    x, y = design[[k for k, _ in people]], np.array([y for _, y in people], dtype=int)
    hessian = (x.T @ x).astype(object) * Fraction(1, 4) + penalized.astype(object) * Fraction(lam)
    system = np.column_stack([hessian, (x.T @ (2 * y - 1)).astype(object) * Fraction(1, 2)])
    for i in range(len(system)):
        pivot = system[i] / system[i, i]
        system -= np.outer(system[:, i], pivot)
        system[i] = pivot
    return design.astype(object) @ system[:, -1] / 4 + Fraction(1, 2)


def dense_fit(table, lam, coding):
    size, events = table.sum(axis=1, keepdims=True), table[:, 1:]
    centre = 0.5
    if coding == "reference":
        weight = 4 * lam / (size + 4 * lam)
        weight[-1] = 1
        centre = (weight * events).sum(axis=0) / (weight * size).sum(axis=0)
    fit = (events + 4 * lam * centre) / (size + 4 * lam)
    if coding == "reference":
        fit[-1] = centre
    return fit


def dense_loss(table, lam, tuning="D", coding="cell", validation=None):
    table, total = np.array(table), 0.0
    targets = table if validation is None else np.array(validation)
    for k, y in zip(*targets.nonzero(), strict=True):
        rest = table.copy()
        rest[k, y] -= validation is None
        own = dense_fit(rest if y else rest[:, ::-1], lam, coding)[k]
        count = targets[k, y]
        total += -2 * xlogy(count, own) if tuning == "D" else count * (1 - own) ** 2 / targets.sum()
    return total


def best(table, **options):
    """Return the optimal penalty, having checked that a dense search finds nothing better."""
    lam = optimal_lambda(table, **options)
    losses = dense_loss(table, np.append(GRID, np.clip(lam, 1e-30, 1e30)), **options)
    assert losses[-1] <= losses.min() + 1e-12, (table, options, lam)
    return lam


# The closed forms


@pytest.mark.parametrize("coding", CODINGS)
def test_probabilities_are_one_newton_step_correctly_rounded(coding):
    for table in [*product(rows(0, 2), repeat=2), *combinations(rows(0, 2), 4)]:
        for lam in [0.1, 3.0] if np.any(table) else []:
            expected = newton_step(subjects(table), len(table), lam, coding)
            assert probabilities(table, lam, coding=coding).tolist() == list(map(float, expected))


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("validate", [False, True])
def test_criteria_match_predicting_each_subject(coding, validate):
    for table in [*combinations(rows(0, 2), 2), *combinations(rows(0, 2)[::2], 3)]:
        people = subjects(table)
        if len(people) == 1:
            continue
        validation = [(2, 1), (0, 3), (0, 0)][: len(table)] if validate else None
        own = []
        for i, (k, y) in enumerate(subjects(validation or table)):
            rest = people if validate else people[:i] + people[i + 1 :]
            p = newton_step(rest, len(table), 0.375, coding)[k]
            own.append(p if y else 1 - p)
        deviance = -2 * math.log(math.prod(own)) if all(own) else INF
        error = float(sum((1 - q) ** 2 for q in own) / len(own))
        for tuning, expected in [("D", deviance), ("E", error)]:
            found = criterion(table, 0.375, tuning=tuning, coding=coding, validation=validation)
            assert_allclose(found, expected, rtol=1e-13)


def test_ends_are_limits_even_for_an_empty_category():
    table = [(0, 4), (0, 0), (3, 1), (2, 0)]
    assert probabilities(table, [0, INF]).tolist() == [[1, 0.5, 0.25, 0], [0.5] * 4]
    found = probabilities(table[::-1], [0, INF], coding="reference")
    assert found.tolist() == [[0, 0.25, 1, 1], [0.5] * 4]
    assert probabilities([(1, 3), (5, 1)], INF, coding="reference").tolist() == [0.4, 0.4]
    assert probabilities([(1, 3), (1, 0), (0, 0)], 0, coding="reference")[-1] == 0.375


def test_deviance_at_zero_is_infinite_with_a_lone_outcome():
    for row in rows(0, 4):
        if sum(row) > 1:
            assert (criterion([row], 0) == INF) == (1 in row)
    assert_allclose(criterion([(0, 1)], 0), 2 * math.log(2), rtol=1e-15)


def test_firth_and_agresti_coull_are_special_cases():
    def firth_score(beta, a, b):
        return b - (a + b) * expit(beta) + 0.5 - expit(beta)

    for a, b in rows(0, 6)[1:]:
        firth = expit(brentq(firth_score, -9, 9, args=(a, b), xtol=1e-14))
        found = probabilities([(a, b)], [0.25, 1])[:, 0]
        assert_allclose(found, [firth, (b + 2) / (a + b + 4)], rtol=1e-12)


def test_redundant_coding_halves_the_penalty():
    for table in product(rows(0, 2)[1:], repeat=2):
        expected = newton_step(subjects(table), 2, 1.5, "redundant")
        assert probabilities(table, 0.75, coding="reference").tolist() == list(map(float, expected))


def test_closed_form_is_not_the_exact_ridge_fit():
    exact = expit(brentq(lambda beta: 7 - 7 * expit(beta) - 0.25 * beta, 0, 9))
    assert round(exact, 4) == 0.9151
    assert probabilities([(0, 7)], 0.25)[0] == 0.9375


# The search


@pytest.mark.parametrize(
    ("tuning", "coding", "validate"), list(product("DE", CODINGS, [False, True]))
)
def test_no_penalty_on_a_dense_grid_beats_the_optimum(tuning, coding, validate):
    rng = np.random.default_rng(0)
    found = []
    for _ in range(30):
        table, validation = rng.integers(0, 7, (2, rng.integers(3, 6), 2))
        found.append(
            best(table, tuning=tuning, coding=coding, validation=validation if validate else None)
        )
    assert any(0 < lam < INF for lam in found)


@pytest.mark.parametrize(
    ("table", "tuning", "expected"),
    [
        ([(0, 1), (0, 2), (2, 2)], "D", INF),
        ([(0, 2), (1, 5), (7, 7)], "D", 0.710083),
        ([(0, 2), (2, 6), (3, 8)], "D", 0),
        ([(0, 3), (3, 7), (5, 5)], "D", 0),
        ([(0, 1), (0, 2), (2, 3)], "E", INF),
        ([(0, 2), (2, 4), (2, 6)], "E", 0.136523),
        ([(0, 2), (2, 4), (3, 7)], "E", 3.744950),
    ],
)
def test_the_lower_of_two_minima_wins(table, tuning, expected):
    losses = np.r_[INF, dense_loss(table, np.geomspace(1e-4, 1e4, 2001), tuning), INF]
    assert np.sum((losses[1:-1] < losses[:-2]) & (losses[1:-1] < losses[2:])) == 2
    assert round(best(table, tuning=tuning), 6) == expected


def test_optima_far_outside_any_grid():
    assert optimal_lambda([(2, 10**15)], tuning="E") == 2 * 10**15 / excess((2, 10**15))
    a, b = 49_999_995_000_000, 50_000_005_000_000
    assert [excess((a, b)), excess((a, b + 1))] == [0, 20_000_000]
    assert optimal_lambda([(a, b)], tuning="E") == INF
    assert optimal_lambda([(a, b + 1)], tuning="E") == a * (b + 1) / 20_000_000


@pytest.mark.parametrize("tuning", ["D", "E"])
def test_validation_optimum_reproduces_the_validation_rate(tuning):
    # The rate (m + 2λ) / (m + 4λ) is 3/4 at λ = m / 4, which includes points the search splits at.
    for m in range(1, 15):
        assert best([(0, m)], tuning=tuning, validation=[(1, 3)]) == m / 4


@pytest.mark.parametrize(
    ("slope", "minima"),
    [
        ((-6, 11, -6, 1), {1, 3}),  # (x - 1)(x - 2)(x - 3): both minima on splitting points
        ((-8, 12, -6, 1), {2}),  # (x - 2)**3: halving never separates a triple root
    ],
)
def test_root_isolation_in_degenerate_cases(slope, minima):
    assert set(interior_minima(slope)) == minima


# Statements on cell coding


def test_corollaries_1_and_2():
    for table in product(rows(0, 2)[1:], repeat=3):
        separated = [0 in row for row in table]
        beta = logit(probabilities(table, 0))
        assert np.isinf(beta).tolist() == separated
        *others, last = logit(probabilities(table, 0, coding="reference")).tolist()
        missing = [not math.isfinite(gamma) for gamma in [*(b - last for b in others), last]]
        assert missing == [own or separated[-1] for own in separated]


def test_proposition_1_lemmas_1_and_2():
    seen = set()
    for table in {*tables(mixed(9), 2), *tables(mixed(5), 3), *tables([(2, 7), (3, 9), (2, 9)], 3)}:
        lam, uneven = best(table), {excess(row) > 0 for row in table}
        assert lam > 0
        if len(uneven) == 1:
            assert (lam < INF) == (True in uneven)
            seen |= uneven
    assert seen == {False, True}


def test_remark_1():
    for table in tables([(a, a) for a in range(2, 9)], 3):
        assert best(table) == INF


def test_lemmas_3_and_5_remarks_2_and_5():
    for a, b in rows(2, 15):
        gap = excess((a, b))
        for tuning, top in [("D", Fraction(a * (a - 1) + b * (b - 1), 2)), ("E", Fraction(a * b))]:
            lam = best([(a, b)], tuning=tuning)
            assert lam == (float(top / gap) if gap > 0 else INF)
            rate = (b * gap + 2 * top) / ((a + b) * gap + 4 * top) if gap > 0 else 0.5
            assert_allclose(probabilities([(a, b)], lam), float(rate), rtol=1e-15)


def test_proposition_2():
    for table in tables(pure(2, 6), 3):
        assert best(table) == 0


def test_lemma_4():
    checked = 0
    for sizes, others in product(tables(range(2, 7), 2), tables(mixed(4), 3)):
        gain = sum(
            Fraction(a * a + b * b - a - b, (a - 1) * (b - 1) * (a + b - 1)) for a, b in others
        )
        if gain > sum(Fraction(m, m - 1) for m in sizes):
            assert best([*((0, m) for m in sizes), *others]) > 0
            checked += 1
    assert checked > 100


def proposition_3_cases(m, n):
    """List the cases that cover a separated row of m subjects and a balanced row of n."""
    small, rising = n < m * (m - 1), m * (n // 2 - 1) * (n - 1) >= n * (m - 1)
    cases = {
        "1(i)": m > 2 and small and rising,
        "1(ii)": m > 2 and not small,
        "1(iii)": m == 2 and n > 4,
        "2": m == 2 and n == 4,
        "3": m > 2 and small and not rising,
    }
    return [name for name, applies in cases.items() if applies]


def test_proposition_3_and_first_half_of_remark_3():
    for m, half in rows(2, 15):
        (case,) = proposition_3_cases(m, 2 * half)
        lam = best([(0, m), (half, half)])
        assert case[0] == ("1" if lam == 0 else "2" if lam == INF else "3")
        assert (case == "3") == (half == 2 and m > 4)


def test_remark_3_overstates_case_1i():
    assert proposition_3_cases(2, 6) == ["1(iii)"]
    assert proposition_3_cases(3, 6) == ["1(ii)"]
    for m, half in rows(2, 15):
        claimed = (half == 2 and 2 < m <= 4) or half > 2
        assert claimed == (optimal_lambda([(0, m), (half, half)]) == 0)


def proposition_4_cases(m, a, b):
    """List the parts of case 1 that cover a separated row of m subjects and the row (a, b)."""
    n, gap, pairs = a + b, excess((a, b)), m * (m - 1)
    linear = pairs * (3 * n - 5) - 2 * (a * (a - 1) + b * (b - 1)) + 3 * (m - 1) * gap
    cases = {
        "i": gap < 0 and pairs <= -gap,
        "ii": gap > 0 and m > 2,
        "iii": m == 2 and 6 * a * b <= a * a + b * b + 5 * n - 10,
        "iv": gap < 0 and pairs >= -gap and linear >= 0,
        "v": gap == 0 and pairs * (3 * n - 5) >= 4 * a * b,
    }
    return [name for name, applies in cases.items() if applies]


def test_proposition_4_and_the_conjecture_in_remark_4():
    seen = set()
    for m, (a, b) in product(range(2, 9), combinations(range(2, 15), 2)):
        assert best([(0, m), (a, b)]) == 0
        seen.update(proposition_4_cases(m, a, b) or ["uncovered"])
    assert seen == {"i", "ii", "iii", "iv", "v", "uncovered"}


def test_proposition_4_case_2_is_the_tie_in_remark_4():
    table = [(0, 2), (2, 3)]
    assert proposition_4_cases(2, 2, 3) == ["i"]
    assert_allclose(criterion(table, [0, INF]), 14 * math.log(2), rtol=1e-15)
    assert np.all(dense_loss(table, GRID) > 14 * math.log(2))
    assert optimal_lambda(table) == 0


def test_remark_4_cases_are_not_exclusive():
    assert proposition_4_cases(3, 3, 4) == ["i", "iv"]
    assert best([(0, 3), (3, 4)]) == 0


@pytest.mark.parametrize("coding", CODINGS)
def test_propositions_5_and_9_without_the_size_condition(coding):
    choices = rows(0, 4)[1:]
    for table in tables(choices, 2) if coding == "cell" else product(choices, repeat=2):
        assert (best(table, tuning="E", coding=coding) == 0) == all(0 in row for row in table)


@pytest.mark.parametrize("coding", CODINGS)
def test_propositions_5_and_9_fail_with_a_single_subject(coding):
    table = [(0, 1), (2, 0)]
    assert np.all(np.diff(dense_loss(table, np.geomspace(1e-4, 1e4), "E", coding)) > 0)
    assert optimal_lambda(table, tuning="E", coding=coding) == 0


@pytest.mark.parametrize("tuning", ["D", "E"])
def test_propositions_6_and_7(tuning):
    for k, high in [(1, 5), (2, 2)]:
        for table in combinations_with_replacement(pure(1, 3), k):
            for validation in product(rows(1, high), repeat=k):
                assert best(table, tuning=tuning, validation=validation) > 0


def test_proposition_6_extends_to_balanced_rows():
    for row, a, first in product(pure(1, 3), [1, 2, 3], rows(1, 3)):
        lam = best([row, (a, a)], validation=[first, (1, 4)])
        assert lam == optimal_lambda([row], validation=[first]) > 0


def test_extension_of_proposition_6_needs_a_separated_row():
    assert np.ptp(dense_loss([(2, 2)], GRID, validation=[(1, 2)])) == 0
    assert optimal_lambda([(2, 2)], validation=[(1, 2)]) == 0


# Statements on reference coding


def test_proposition_8_and_remark_6():
    for m, (a, b) in product(range(2, 10), rows(2, 7)):
        zero = b > a or 2 < b <= a or m * (a - 1) - a * (1 + a) + 2 <= 0
        lam = best([(0, m), (a, b)], coding="reference")
        assert (lam == 0) == zero
        assert optimal_lambda([(m, 0), (b, a)], coding="reference") == lam
        if a == b == 2:
            assert (lam == 0) == (m <= 4)


def test_proposition_8_with_complete_or_no_separation():
    for table in product(pure(2, 5), repeat=2):
        assert best(table, coding="reference") == 0
    for table in combinations_with_replacement(rows(2, 5), 2):
        assert best(table, coding="reference") > 0


def test_proposition_8_fails_with_a_single_subject():
    for row in rows(2, 7):
        assert best([(0, 1), row], coding="reference") == INF


# The interface


def test_results_follow_the_shape_of_lam():
    table = [(1, 2), (3, 4), (0, 5)]
    assert probabilities(table, 1).shape == (3,)
    assert probabilities(table, np.ones((4, 2))).shape == (4, 2, 3)
    assert probabilities(table, []).shape == (0, 3)
    assert type(criterion(table, 1)) is float
    assert np.shape(criterion(table, np.ones((4, 2)))) == (4, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"table": [1, 2]}, r"shape \(2,\).*one row of counts"),
        ({"table": [[1, 2, 3]]}, r"shape \(1, 3\)"),
        ({"table": [[1, 2], [3]]}, r"table=\[\[1, 2\], \[3\]\].*one row of counts"),
        ({"table": [[1, 2j]]}, "2j.*real numbers"),
        ({"table": np.ma.masked_equal([[1, 2]], 2)}, "real numbers"),
        ({"table": [[1, 2], [3, -1]]}, r"Row 1 of table is \[3.0, -1.0\].*non-negative"),
        ({"table": [[1, 2.5]]}, "2.5.*whole"),
        ({"table": [[1, math.nan]]}, "nan.*whole"),
        ({"table": [[1, INF]]}, "inf.*whole"),
        ({"table": [[0, 0]]}, "0 subjects.*positive count"),
        ({"lam": [1, -2]}, "-2.0.*from 0 to inf"),
        ({"lam": math.nan}, "nan.*from 0 to inf"),
        ({"lam": "big"}, "'big'.*from 0 to inf"),
        ({"coding": "sum"}, "'sum'.*'cell' or 'reference'"),
        ({"tuning": "C"}, "'C'.*'D' or 'E'"),
        ({"validation": [[1, 1], [1, 1]]}, "2 rows and table has 1.*same categories"),
        ({"validation": [[0, 0]]}, "validation has 0 subjects"),
        ({"table": [[0, 1]], "coding": "reference"}, "1 subject.*coding='cell'"),
    ],
)
def test_bad_input_names_the_value_and_the_remedy(change, message):
    arguments = {"table": [[2, 3]], "lam": 1, **change}
    with pytest.raises(ValueError, match=message):
        criterion(**arguments)


def test_every_function_checks_its_options():
    with pytest.raises(ValueError, match="coding='sum'"):
        probabilities([(2, 3)], 1, coding="sum")
    with pytest.raises(ValueError, match="tuning='C'"):
        optimal_lambda([(2, 3)], tuning="C")


def test_a_deviance_infinite_everywhere_has_no_optimum():
    with pytest.raises(ValueError, match=r"infinite at every penalty.*tuning='E'"):
        optimal_lambda([(4, 0), (3, 1)], coding="reference")


def test_documented_output_is_real():
    page = Path(__file__).parents[2] / "docs" / "saturated.md"
    example = page.read_text(encoding="utf-8").split("```pycon")[1].split("```")[0]
    test = doctest.DocTestParser().get_doctest(example, {}, page.name, None, 0)
    for failed, attempted in [doctest.DocTestRunner().run(test), doctest.testmod(saturated)]:
        assert attempted and not failed


def test_no_helper_is_public():
    borrowed = {"ArrayLike", "Decimal", "Literal", "NDArray", "math", "np"}
    visible = {name for name in dir(saturated) if not name.startswith("_")}
    assert visible - borrowed == {"criterion", "optimal_lambda", "probabilities"}
