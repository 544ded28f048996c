from datetime import date

import pytest

from premwatch.history.baselines import Baselines
from premwatch.settings import Settings
from tests.history.by_hand import MONDAY, TUESDAY, WEDNESDAY, calendar, period, put

LATER = date(2024, 6, 20)


def test_a_baseline_is_of_the_earlier_closes_in_its_own_measure(store, sessions):
    svix, iep = period(LATER, event_bp=0.1), period(LATER, event_bp=0.1, event_iep_bp=0.3)
    store.write([put("calendar", calendar(svix)), put("calendar", calendar(iep, day=TUESDAY))])
    (baselines := Baselines(Settings(), sessions, store)).refresh()
    for day, measure, provisional, days in [
        (MONDAY, "svix", True, 0),
        (TUESDAY, "svix", True, 1),
        (WEDNESDAY, "svix", True, 2),
        (WEDNESDAY, "iep", True, 1),
        (WEDNESDAY, "iep", False, 0),
    ]:
        baseline = baselines.baseline(day, measure, iep_provisional=provisional)
        assert baseline.days == days
        baselines.refresh()
        assert baselines.baseline(day, measure, iep_provisional=provisional) is baseline
    assert baselines.rank(calendar(day=WEDNESDAY), "iep").baseline_days == 1


@pytest.mark.parametrize("simulated", [False, True])
def test_a_replaced_close_counts_as_it_now_is(store, sessions, simulated):
    baselines = Baselines(Settings(), sessions, store, *[True] * simulated)
    for event_bp, days in ((None, 0), (0.1, 1)):
        store.write([put("calendar", calendar(period(LATER, event_bp=event_bp)), simulated)])
        baselines.refresh()
        assert baselines.baseline(TUESDAY, "svix", iep_provisional=True).days == days


def test_the_memory_is_of_the_closes_before_its_day(store, sessions):
    periods = [period(sessions.shift(MONDAY, n), noise_bp=0.01) for n in range(1, 15)]
    baselines = Baselines(Settings(), sessions, store)
    assert baselines.memory(TUESDAY).closes == ()
    store.write([put("calendar", calendar(*periods))])
    baselines.refresh()
    assert [baselines.memory(day).closes for day in (TUESDAY, MONDAY)] == [(MONDAY,), ()]
    assert baselines.memory(TUESDAY) is baselines.memory(TUESDAY)
