import numpy as np
import pytest

from premwatch.processors.quotes.clock import ClockState, Probation, SetBack, TickClock
from premwatch.records.feed import NO_QUOTES, Quotes
from premwatch.records.times import SECOND_NS

START_S = 1_700_000_000


def quotes_at(seconds):
    times = np.rint(np.array(seconds) * 1000).astype(np.int64) * 10**6 + START_S * SECOND_NS
    return Quotes(times, np.arange(len(times)), np.ones(len(times)), np.ones(len(times)))


def ticks(quotes, cuts=()):
    """Each tick's end, number and quotes, and the quotes refused, restoring between batches."""
    state, closed, rows, refused = ClockState(START_S * SECOND_NS), [], [], []
    for batch in [*(quotes.take(r) for r in np.split(np.arange(len(quotes)), cuts)), None]:
        clock = TickClock(SECOND_NS, state)
        segments, faults = clock.advance(batch or NO_QUOTES, flush=batch is None)
        state = clock.state
        refused += [(why, row) for why, part in faults.items() for row in part.contract.tolist()]
        for segment in segments:
            rows += segment.quotes.contract.tolist()
            if segment.closes_ns:
                closed.append((segment.closes_ns // SECOND_NS - START_S, segment.count, rows))
                rows = []
    return closed, sorted(refused)


def test_a_tick_includes_its_end_and_a_late_quote_joins_the_open_one():
    closed, _ = ticks(quotes_at([0.2, 1.0, 1.001, 0.7, 4.5]))
    assert closed == [(1, 2, [0, 1]), (2, 4, [2, 3]), (5, 5, [4])]


def test_a_lone_stamp_far_ahead_is_refused_and_does_not_move_the_clock():
    closed, refused = ticks(quotes_at([0.5, 0.6, 90_000, *[1.5] * 8]))
    assert ([end for end, _, _ in closed], refused) == ([1, 2], [("stray_time", 2)])


def test_a_lone_stamp_a_little_ahead_is_kept_at_its_neighbours_time():
    closed, refused = ticks(quotes_at([0.5, 0.6, 200, *[0.9] * 8]))
    assert (closed, refused) == ([(1, 11, list(range(11)))], [])


def test_a_pair_of_wrong_stamps_does_not_move_the_clock():
    closed, _ = ticks(quotes_at([0.5, 280, 280, *[0.9] * 8, *[1.5] * 8]))
    assert [end for end, _, _ in closed] == [1, 2]


def test_a_long_jump_waits_for_its_witnesses_through_a_silence():
    assert ticks(quotes_at([0.5, 900_000])) == ([(1, 1, [0])], [])


def test_the_next_morning_moves_the_clock():
    closed, refused = ticks(quotes_at([0.5, 0.6, *[63_000.5] * 5]))
    assert ([end for end, _, _ in closed], refused) == ([1, 63_001], [])


@pytest.mark.parametrize("seed", range(20))
def test_any_batching_gives_the_same_ticks(seed):
    rng = np.random.default_rng(seed)
    seconds = np.cumsum(rng.choice([0, 0.1, 0.7, 30], 300, p=[0.5, 0.3, 0.17, 0.03]))
    seconds += rng.choice([0, -3, 100, 9000, -900_000], 300, p=[0.9, 0.04, 0.02, 0.02, 0.02])
    quotes = quotes_at(seconds)
    whole = ticks(quotes)
    assert ticks(quotes, np.sort(rng.integers(0, 300, 40))) == ticks(quotes, range(300)) == whole
    clock = TickClock(SECOND_NS, ClockState(START_S * SECOND_NS))
    clock.advance(quotes, flush=True)
    held = len(clock.state.held or ())
    assert sum(len(rows) for _, _, rows in whole[0]) + len(whole[1]) + held == 300


@pytest.mark.parametrize("wrong", [5, 600])
def test_a_jump_that_fewer_back_than_go_on_from_the_old_time_is_undone(wrong):
    closed, _ = ticks(quotes_at([0.5, *[240.5] * wrong, *[0.9] * (wrong + 20), 1.5, 2.5]))
    assert [end for end, _, _ in closed] == [1, 1, 1, 2, 3]


def test_a_jump_that_a_whole_chain_backs_stands_against_any_number_of_late_quotes():
    closed, _ = ticks(quotes_at([0.5, *[240.5] * 1000, *[0.9] * 3000]))
    assert [end for end, _, _ in closed] == [1, 241]


def test_no_number_of_quotes_ahead_of_the_wall_clock_outvotes_the_true_ones():
    clock = TickClock(SECOND_NS, ClockState(START_S * SECOND_NS))
    quotes = quotes_at([*[240.5] * 30_000, *[0.9] * 1100])
    clock.advance(quotes, wall_ns=(START_S + 1) * SECOND_NS)
    assert clock.state.time_ns == quotes.time_ns[-1]


@pytest.mark.parametrize("seed", range(5))
def test_any_batching_gives_the_same_set_backs(seed):
    rng = np.random.default_rng(seed)
    seconds = np.cumsum(rng.choice([0, 0.01, 40], 4000, p=[0.5, 0.499, 0.001]))
    for start in rng.integers(0, 3000, 6):
        seconds[start : start + rng.integers(5, 60)] += 240
    whole = ticks(quotes_at(seconds))
    assert ticks(quotes_at(seconds), np.sort(rng.integers(0, 4000, 200))) == whole
    assert whole[0][-1][0] < seconds[-100:].min() + 60


def ns(second):
    return int(quotes_at([second]).time_ns[0])


def after(seconds, **options):
    """A clock that stood at 0 after those quotes, its segments, and the refused rows."""
    clock = TickClock(SECOND_NS, ClockState(ns(0)))
    segments, refused = clock.advance(quotes_at(seconds), **options)
    return clock, segments, {why: part.contract.tolist() for why, part in refused.items()}


def test_a_segment_tells_the_next_tick_and_how_far_the_clock_may_be_set_back():
    _, segments, _ = after([0.5, 1.5, *[240.5] * 5, 241.5, *[1.9] * 14])
    assert [(s.closes_ns, s.count, s.firm_ns, s.next_ns) for s in segments] == [
        (ns(1), 1, ns(0.5), ns(2)),
        (ns(2), 2, ns(1.5), ns(241)),
        (ns(241), 7, ns(1.5), ns(242)),
        (ns(2), 21, ns(1.5), None),
        (None, 22, 0, None),
    ]
    assert after([])[1] == [] and len(after([0.5], flush=True)[1]) == 1


@pytest.mark.parametrize(
    ("seconds", "held", "probation"),
    [
        ([10], None, None),
        ([10.001], 1, None),
        ([20, 20, 20, 20], 4, None),
        ([20, 10, 10, 10, 10], None, Probation(ns(0), 5)),
        ([20, 20, 20, 20, 20, 30, 19.999, -10, -10.001], None, Probation(ns(0), 6, 2)),
        ([*[20] * 100, 30], None, Probation(ns(0), 101)),
        ([*[20] * 99, *[40] * 5], None, Probation(ns(0), 104)),
        ([*[20] * 100, *[40] * 5], None, Probation(ns(20), 5)),
    ],
)
def test_a_step_of_over_ten_seconds_needs_four_witnesses_and_is_then_on_probation(
    seconds, held, probation
):
    state = after(seconds)[0].state
    assert (None if state.held is None else len(state.held), state.probation) == (held, probation)


@pytest.mark.parametrize(("true", "probation"), [(1, None), (10, None), (11, Probation(ns(0)))])
def test_the_clock_is_set_back_once_dissenters_lead_by_eight(true, probation):
    assert after([*[240] * 5, *[true] * 12])[0].set_backs == []
    clock = after([*[240] * 5, *[true] * 13])[0]
    assert (clock.set_backs, clock.state.probation) == ([SetBack(ns(240), ns(true), 5)], probation)


@pytest.mark.parametrize(("wall", "firm"), [(230, True), (229.999, False)])
def test_a_thousand_quotes_make_a_jump_firm_unless_it_is_ahead_of_the_wall_clock(wall, firm):
    assert (after([240] * 1000, wall_ns=ns(wall))[0].state.probation is None) == firm


def test_a_doubted_stamp_takes_its_followers_median_unless_it_is_an_hour_past_them_all():
    followers = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    _, (segment,), refused = after([3600.7, *followers])
    assert (segment.quotes.time_ns[0], refused) == (ns(0.4), {})
    assert after([3600.701, *followers])[2] == {"stray_time": [0]}


def test_a_quote_over_a_week_old_is_refused_as_late():
    assert after([-7 * 86_400, -7 * 86_400 - 0.001])[2] == {"late": [1]}


@pytest.mark.parametrize(
    ("seconds", "flushed"), [([], 0), ([0.5], 0.5), ([3600], 3600), ([3601], 0), ([3600, 1], 1)]
)
def test_silence_closes_the_open_tick_and_believes_an_unopposed_jump_of_an_hour(seconds, flushed):
    clock = after(seconds)[0]
    assert clock.is_pending == bool(flushed)
    clock.advance(NO_QUOTES, flush=True)
    assert (clock.state.time_ns, clock.is_pending) == (ns(flushed), False)


def test_the_count_of_marks_goes_on_through_a_snapshot_and_a_fresh_start():
    clock = after([0.5, 0.6])[0]
    assert (clock.count_snapshot(), clock.state.marked) == (3, 3)
    clock.start_afresh()
    segments, refused = clock.advance(quotes_at([-1e6] * 5), flush=True)
    assert ([(s.closes_ns, s.count) for s in segments], refused) == ([(ns(-1e6), 8)], {})
    assert clock.state.probation is None
