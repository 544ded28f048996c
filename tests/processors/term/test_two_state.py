from datetime import timedelta

import pytest

from premwatch.calendar.schedule import Schedule
from premwatch.processors.term.two_state import two_state_recoveries
from premwatch.records.events import Event
from premwatch.records.market import Market
from premwatch.records.times import from_ns
from tests.quant.made import NOW, made

NOON = from_ns(NOW) + timedelta(hours=20)
NEWS = Event(id="news", kind="own", date=NOON.date(), time=NOON, title="News")
ONE_SIDE = "No strike on one side of the forward has a usable call and put."


def even_odds(strikes=(4980, 4990, 5000, 5010, 5020), days=1):
    """The index ends 25 points above or below 5000."""
    return made(strikes, [(25 - abs(k - 5000)) / 2 for k in strikes], days=days, half=2)


def recover(*slices):
    return two_state_recoveries(Market(NOW, 5000.0, slices, "t"), Schedule([NEWS]), ["own"], 3)[0]


def test_the_mids_at_the_two_strikes_around_the_forward_give_the_jumps():
    found = recover(even_odds())
    assert (found.strikes, found.forward, found.missing) == ((5000, 5010), 5000, {})
    assert (found.up_bp, found.down_bp) == pytest.approx((50, 50))
    assert recover(even_odds((4980, 5020))).up_bp == pytest.approx(50)


@pytest.mark.parametrize(("hours", "used"), [(-1, False), (0, True), (168, True), (169, False)])
def test_the_expiry_settles_with_the_event_or_within_a_week_of_it(hours, used):
    found = recover(even_odds(days=(20 + hours) / 24))
    assert found.missing.get("up_bp") == (
        None if used else "No usable expiry follows within a week."
    )


def test_a_strike_with_a_dropped_quote_or_no_bid_is_passed_over():
    piece = even_odds()
    piece.kept[2], piece.near[3, 1] = False, 0
    assert recover(piece).strikes == (4990, 5020)


@pytest.mark.parametrize(
    ("piece", "why"),
    [
        (even_odds((4990, 5000)), ONE_SIDE),
        (even_odds((5010, 5020)), ONE_SIDE),
        (made((4990, 5010), (5, 30)), "The quotes at 4990 and 5010 fit no two-state market."),
    ],
)
def test_quotes_that_give_no_jumps_still_name_their_expiry_and_say_why(piece, why):
    found = recover(piece)
    assert (found.hours, found.premia) == (24, ())
    assert found.missing["up_bp"] == found.missing["premia"] == why and "hours" not in found.missing
