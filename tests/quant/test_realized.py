import math
import statistics

import numpy as np
import pytest

from premwatch.quant.realized import (
    median_by_time,
    sound_prints,
    staggered_variance,
    subsampled_variance,
)


def walk(count, seed=0, step=1e-4):
    return 500 * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, step, count)))


@pytest.mark.parametrize("count", [2, 100, 790, 12_345])
def test_the_estimator_is_the_mean_of_ten_staggered_sums_of_78_returns(count):
    price = walk(count)
    grid = [price[round(i * (count - 1) / 789)] for i in range(790)]
    sums = [
        sum(math.log(grid[first + 10 * k + 10] / grid[first + 10 * k]) ** 2 for k in range(78))
        for first in range(10)
    ]
    assert subsampled_variance(price) == pytest.approx(statistics.mean(sums), rel=1e-9)


def test_a_short_grid_does_not_read_low():
    estimates = [subsampled_variance(walk(400, seed), 1) for seed in range(4000)]
    assert np.mean(estimates) == pytest.approx(399e-8, rel=0.05)


def test_each_time_gets_its_median_price():
    rng = np.random.default_rng(0)
    times, price = rng.integers(0, 60, 200), rng.random(200)
    found = dict(zip(*median_by_time(times, price), strict=True))
    assert found == {time: statistics.median(price[times == time]) for time in set(times)}


@pytest.mark.parametrize(
    ("price", "kept"),
    [
        ([500.10, 515.90, 500.11], [True, False, True]),
        ([500.10, 484.30, 500.10], [True, False, True]),
        ([500.10, 515.90, 515.91], [True, True, True]),
        ([500.10, 500.11, 500.10, 500.11, 500.10], [True] * 5),
        ([500.10, 515.90], [True, True]),
    ],
)
def test_only_a_jump_that_reverses_is_dropped(price, kept):
    assert sound_prints(np.array(price)).tolist() == kept


@pytest.mark.parametrize("spikes", [{0: 1.03}, {1: 1.03}, {499: 0.97}, {200: 1.3, 210: 0.99}])
def test_bad_prints_are_found_at_either_end_and_beside_a_worse_one(spikes):
    price = walk(500)
    price[300:] *= 1.02
    for row, factor in spikes.items():
        price[row] *= factor
    assert np.flatnonzero(~sound_prints(price)).tolist() == list(spikes)


@pytest.mark.parametrize("stride", [1, 5])
def test_each_staggered_sum_of_bars_runs_from_the_first_price_to_the_last(stride):
    logs = np.log(walk(391))
    rows = [sorted({0, *range(first, 391, stride), 390}) for first in range(stride)]
    expected = np.mean([np.sum(np.diff(logs[each]) ** 2) for each in rows])
    assert staggered_variance(np.exp(logs), stride) == pytest.approx(expected, rel=1e-9)


def jumps_back(logs, row):
    """Against the 50 returns around the print, in the series without it."""
    into, out = logs[row] - logs[row - 1], logs[row + 1] - logs[row]
    others = np.abs(np.diff(np.delete(logs, row)))
    first = max(min(row - 25, len(others) - 50), 0)
    return into * out < 0 and min(abs(into), abs(out)) > 5 * others[first : first + 50].mean()


@pytest.mark.parametrize("count", [3, 12, 51])
def test_in_a_short_series_a_print_is_held_against_all_the_other_returns(count):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        logs, row = np.log(walk(count, seed)), rng.integers(1, count - 1)
        logs[row] += rng.uniform(3e-4, 7e-4)
        assert sound_prints(np.exp(logs))[row] != jumps_back(logs, row)


def drifting(count):
    """Returns that grow evenly, so that no two windows have the same mean."""
    return np.cumsum(1e-4 + 2e-6 * np.arange(count))


@pytest.mark.parametrize("row", [2, 30, 60, 117])
def test_a_print_is_dropped_from_five_times_the_mean_of_the_50_returns_around_it(row):
    found, expected = [], []
    for spike in np.geomspace(7e-4, 2e-3, 260):
        logs = drifting(120) + spike * (np.arange(120) == row)
        found.append(sound_prints(np.exp(logs))[row])
        expected.append(not jumps_back(logs, row))
    assert found == expected and found[0] and not found[-1]


@pytest.mark.parametrize("order", [1, -1], ids=["first", "last"])
@pytest.mark.parametrize(
    ("count", "times", "kept"), [(60, 4.99, True), (60, 5.01, False), (52, 6, False), (51, 9, True)]
)
def test_an_end_print_is_held_against_the_next_50_returns_if_there_are_50(
    order, count, times, kept
):
    logs = drifting(count - 1)
    logs = np.r_[logs[0] - times * np.diff(logs)[:50].mean(), logs]
    assert sound_prints(np.exp(logs[::order]))[::order].tolist() == [kept] + [True] * (count - 1)


def test_a_price_that_never_moves_is_sound():
    assert sound_prints(np.full(60, 500.0)).all()


def test_two_jumps_the_same_way_are_a_move_and_no_bad_print():
    logs = drifting(60) + 0.01 * np.clip(np.arange(60) - 30, 0, 2)
    assert sound_prints(np.exp(logs)).all()


def test_a_short_grid_is_scaled_to_the_share_of_the_day_that_a_whole_one_spans():
    # One interval has 19 steps, of which each sum spans 10.
    found = subsampled_variance(np.exp(0.001 * np.arange(20)), 1)
    assert found == pytest.approx(0.01**2 * 19 / 10 * 780 / 789, rel=1e-9)
