"""A CPI report on Wednesday 10 December, whose eve's straddle at 6,000 cost 59 to 61."""

import math

import pytest
from msgspec.structs import replace

from premwatch.calendar.past_events import PastEvent
from premwatch.calendar.schedule import Schedule
from premwatch.processors.outcomes.record import build_record, outcome, priced_at, session_price
from premwatch.processors.outcomes.returns import Levels
from premwatch.records.underlying import NDX
from tests.support.alerts import CPI, december, event, priced

EVE, DAY = december(9).date(), CPI.date
ROSE, FUND = Levels({EVE: 6000, DAY: 6080.004}), Levels(spy={EVE: 600, DAY: 588})
UNLISTED, UNSETTLED = {"strike", "paid_points"}, {"return_pct", "return_source", "settlement"}


def close(at=None, unlisted=(), spot=6000.0, **period):
    made = priced(at=at or december(9, 16), unlisted=unlisted, spot=spot)
    listed = {"listed_strike": 6000, "listed_bid": 59, "listed_ask": 61}
    fields = {"move_pct": 2, "straddle_pct": None, **listed, **period}
    return replace(made, periods=(replace(made.periods[0], **fields),))


@pytest.mark.parametrize(
    ("eve", "levels", "straddle", "result", "estimated", "missing"),
    [
        (close(), ROSE, 1, 0.3334, False, set()),
        (close(straddle_pct=1.1), ROSE, 1.1, 0.3334, False, set()),
        (
            close(listed_ask=None, event_multiple=None),
            ROSE,
            1.5,
            -0.1666,
            True,
            {*UNLISTED, "multiple"},
        ),
        (close(listed_strike=None, spot=None), ROSE, 1.5, -0.1666, True, UNLISTED),
        (close(), FUND, 1, 1, True, {"settlement"}),
        (
            close(event_multiple=None),
            Levels(),
            1,
            None,
            False,
            {*UNSETTLED, "straddle_result_pct", "multiple"},
        ),
    ],
)
def test_the_result_is_the_listed_straddles_or_else_an_estimate(
    eve, levels, straddle, result, estimated, missing
):
    made = outcome(CPI, priced_at(eve), levels)
    assert (made.straddle_pct, made.straddle_result_pct) == (straddle, result)
    assert made.straddle_estimated is estimated
    assert {name for name, why in made.missing.items() if why} == missing


def test_figures_have_four_decimals_and_the_index_two():
    thirds = dict.fromkeys(("move_pct", "straddle_pct", "event_multiple", "listed_ask"), 4 / 3)
    made = outcome(CPI, priced_at(close(listed_bid=0, **thirds)), Levels({EVE: 3, DAY: 10 / 3}))
    assert made.move_pct == made.straddle_pct == made.multiple == 1.3333
    assert (made.paid_points, made.return_pct, made.settlement) == (0.6667, 11.1111, 3.33)
    assert made.straddle_result_pct == 99.9333


def test_a_session_is_priced_by_a_close_that_has_it_alone_and_came_before_its_major_news():
    gdp = event(10, "gdp", hour=7)
    assert session_price(close(december(10, 8)), DAY, [gdp, CPI]).move_pct == 2
    assert session_price(close(CPI.time), DAY, [gdp, CPI]) is None
    assert session_price(close(unlisted=[10]), DAY, []) is None


@pytest.fixture
def record(sessions):
    def record(*closes, vix1d=None, levels=ROSE, events=(CPI,), shipped=()):
        vix1d = {december(day).date(): level for day, level in (vix1d or {}).items()}
        kinds = ("cpi", "nfp")
        return build_record(closes, vix1d, levels, Schedule(events), sessions, kinds, shipped)

    return record


def test_vix1d_gives_the_move_and_the_last_three_ordinary_days_its_normal(record):
    one_pct = math.sqrt(252 * 1.04)
    moves = {1: 9, 2: 9, 3: 0.5, 4: 2, 5: 4, 8: 3, 9: 4, 10: 1}
    events = [CPI, event(3, "nfp"), event(5, "gdp"), event(8, "fomc"), event(11, "nfp", id="next")]
    made = record(vix1d={day: one_pct * move for day, move in moves.items()}, events=events)
    assert [(e.date.day, e.move_pct, e.multiple) for e in made.events] == [(3, 9, None), (10, 4, 4)]
    assert [(each.kind, each.events) for each in made.summary] == [("cpi", 1)]
    assert made.warnings[0].startswith("1 of these events have no return.")


@pytest.mark.parametrize(("last", "longer"), [(11, [2]), (12, [])])
def test_an_event_priced_with_further_sessions_stands_apart_once_it_has_a_return(
    record, last, longer
):
    levels = Levels({EVE: 6000, december(last).date(): 6060})
    made = record(close(unlisted=[10]), levels=levels)
    assert (made.events, [each.trading_days for each in made.longer]) == ((), longer)
    assert record(close()).longer == ()


def test_a_shipped_day_stands_until_your_own_has_a_return(record):
    shipped = [PastEvent(kind, DAY, 1.2345, 2, -2) for kind in ("cpi", "fomc")]
    assert [each.shipped for each in record(close(), shipped=shipped).events] == [False]
    (lent,) = record(close(spot=None), levels=Levels({DAY: 6000}), shipped=shipped).events
    assert (lent.straddle_pct, lent.straddle_result_pct) == (0.9259, 1.0741)
    assert lent.missing.keys() == {*UNLISTED, "settlement"}
    (lent,) = record(shipped=[shipped[0]._replace(multiple=None)]).events
    assert lent.missing.keys() == {*UNLISTED, "settlement", "multiple"}


def test_an_empty_record_offers_vix1d_only_to_the_index_that_has_it(record):
    assert "VIX1D" in record(vix1d={6: 20}, events=[event(8)]).missing["events"]
    assert "VIX1D" not in record(levels=Levels(underlying=NDX)).missing["events"]
