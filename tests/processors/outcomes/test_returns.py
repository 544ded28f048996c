from datetime import date, datetime

import pytest
from msgspec.structs import replace

from premwatch.processors.outcomes.returns import Levels, level_of
from premwatch.records.daily import Daily
from premwatch.records.outcomes import ClosingLevel
from premwatch.records.realized import RealizedDay
from premwatch.records.times import NEW_YORK
from tests.support.alerts import december, priced

EVE, DAY = date(2024, 6, 11), date(2024, 6, 12)


def told(day, points, source, hour=17):
    time = datetime(day.year, day.month, day.day, hour, tzinfo=NEW_YORK)
    return ClosingLevel(trade_date=day, points=points, source=source, time=time)


def fund(status="complete"):
    """It rises by 2%."""
    return [
        RealizedDay(trade_date=EVE, rv=1e-4, status="complete", last_price=500),
        RealizedDay(trade_date=DAY, rv=1e-4, status=status, last_price=510),
    ]


@pytest.mark.parametrize("status", ["partial", "in_progress"])
def test_the_last_trade_of_an_unfinished_day_is_no_close(status):
    assert Levels.of([], [], fund(status)).between(EVE, DAY) is None


@pytest.mark.parametrize(
    ("sources", "percent", "source", "settlement"),
    [
        (("index", "parity"), 1, "parity", 5050),
        (("parity", "index"), 1, "parity", 5050),
        (("parity", "options"), 2, "spy", 5100),
        (("stated", "index"), 2, "spy", 5050),
        (("options", None), 2, "spy", None),
    ],
)
def test_the_fund_serves_only_where_the_index_is_less_sure(sources, percent, source, settlement):
    levels = [
        told(*each) for each in zip((EVE, DAY), (5000, 5050), sources, strict=True) if each[2]
    ]
    made = Levels.of([], [], fund(), levels).between(EVE, DAY)
    assert (made.percent, made.source, made.settlement) == pytest.approx(
        (percent, source, settlement)
    )


@pytest.mark.parametrize("step", [1, -1])
def test_the_best_source_stands_and_then_the_nearest_to_the_bell(step):
    levels = [told(DAY, 1, "options", 16), told(DAY, 2, "parity", 17), told(DAY, 3, "parity", 20)]
    assert Levels.of([], [], [], levels[::step]).at(DAY) == (2, "parity")
    official = [Daily(trade_date=DAY, close=4)]
    assert Levels.of([], official, [], levels[::step]).at(DAY) == (4, "index")


def test_the_level_at_which_it_was_priced_is_the_last_resort():
    levels = Levels.of([], [Daily(trade_date=DAY, close=5050)], [])
    assert levels.between(EVE, DAY) is None
    made = levels.between(EVE, DAY, priced_at=5000)
    assert (made.percent, made.source) == (pytest.approx(1), "options")


def test_a_refused_chain_or_one_from_after_the_mornings_release_tells_no_close():
    night = priced(at=december(10, 9))
    released = replace(night, periods=(replace(night.periods[0], status="in_progress"),))
    assert level_of(night).points == 6000
    for poor in (released, replace(night, refusal="No wings."), replace(night, spot=None)):
        assert level_of(poor) is None
