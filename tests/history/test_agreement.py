"""The limits are those of the table of checks in docs/history.md."""

from datetime import timedelta

import pytest

from premwatch.errors import InputError
from premwatch.history.agreement import Difference, contradicted_closes, in_words
from premwatch.records.daily import Daily
from tests.history.by_hand import MONDAY, TUESDAY, WEEK, calendar, put

DAYS = [*WEEK, MONDAY + timedelta(7)]


def series(*closes):
    return [Daily(trade_date=day, close=close) for day, close in zip(DAYS, closes, strict=False)]


def by_day(*closes):
    return {each.trade_date: each for each in series(*closes)}


@pytest.mark.parametrize(
    ("clock", "near", "far"),
    [("15:45", 4905, 4895), ("16:15", 5095, 5105), ("16:16", 5345, 5355), ("22:00", 4655, 4645)],
)
def test_a_close_is_within_two_percent_of_a_chain_at_the_bell_and_seven_of_a_later_one(
    store, sessions, clock, near, far
):
    store.write(put("calendar", calendar(day=day, clock=clock, spot=5000)) for day in WEEK[1:])
    found = contradicted_closes(series(9000, None, far, far, near), {}, store, sessions)
    assert found == [(WEEK[2], 5000, far), (WEEK[3], 5000, far)]


def test_a_stored_close_counts_before_a_chain_and_a_chain_without_a_level_says_nothing(
    store, sessions
):
    store.write([put("calendar", calendar(spot=5000)), put("calendar", calendar(day=TUESDAY))])
    assert contradicted_closes(series(5500, 5500), by_day(5000), store, sessions) == []
    assert len(contradicted_closes(series(5500), by_day(None), store, sessions)) == 1


@pytest.mark.parametrize(
    "closes", [[5008] * 4, [5008] * 3 + [5000] * 3, [5008] * 2 + [5000] * 3, [5007, 4993] * 3]
)
def test_a_file_passes_on_under_five_shared_days_or_if_half_of_them_agree(store, sessions, closes):
    assert contradicted_closes(series(*closes), by_day(*[5000] * 6), store, sessions) == []


def test_a_file_is_refused_if_most_of_five_shared_days_differ(store, sessions):
    with pytest.raises(InputError) as refusal:
        contradicted_closes(
            series(5008, 4992, 5010, 5000, 5000), by_day(*[5000] * 5), store, sessions
        )
    assert str(refusal.value) == (
        "Its closes differ from the stored closes and chains on 3 of the 5 days that both have: "
        "5,008.00 against 5,000.00 on 2024-06-10; 4,992.00 against 5,000.00 on 2024-06-11; "
        "5,010.00 against 5,000.00 on 2024-06-12. It may hold opens, another index or dates that "
        "are a day off. If it is right, give --replace."
    )


def test_only_three_differences_are_spelt_out():
    found = in_words([Difference(day, 1, 2) for day in WEEK[:4]], "d")
    assert found.endswith("on 2024-06-11; 2 against 1 on 2024-06-12; and 1 more")
