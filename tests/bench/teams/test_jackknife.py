from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

from cps_bench.teams.jackknife import team_errors


def margin(pairs, figures):
    return np.quantile(team_errors(pairs, np.array(figures)), 0.975)


def test_one_policy_beside_partners_gets_the_t_interval_of_the_partners():
    figures = [0.1, 0.5, 0.2, 0.9, 0.4]
    expected = stats.t.ppf(0.975, 4) * stats.sem(figures)
    assert margin([(0, k) for k in range(1, 6)], figures) == pytest.approx(expected, rel=1e-3)


def test_more_partners_do_not_hide_that_the_policies_are_few():
    own = [0.0, 1.0, 2.0]
    pairs = [*product(range(3), range(3, 40))]
    expected = stats.t.ppf(0.975, 2) * stats.sem(own)
    assert margin(pairs, [own[row] for row, _ in pairs]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("pairs", [[(0, 0)], [(0, 1)], [(0, 1), (1, 0)]])
def test_too_few_teams_give_no_interval(pairs):
    assert team_errors(pairs, np.arange(len(pairs), dtype=float)) is None


def test_an_even_split_between_two_codes_still_has_an_error():
    pairs = [*permutations(range(6), 2)]
    assert margin(pairs, [float(a % 2 == b % 2) for a, b in pairs]) > 0.15


def test_the_interval_covers_the_truth_where_one_over_pairs_does_not():
    rng, pairs = np.random.default_rng(0), [*permutations(range(5), 2)]
    over_teams = over_pairs = 0
    for _ in range(200):
        quality = rng.normal(size=5)
        figures = np.array([quality[a] + quality[b] + 0.3 * rng.normal() for a, b in pairs])
        over_teams += abs(figures.mean()) <= margin(pairs, figures)
        over_pairs += abs(figures.mean()) <= stats.t.ppf(0.975, 19) * stats.sem(figures)
    assert over_teams >= 184 and over_pairs < 130
