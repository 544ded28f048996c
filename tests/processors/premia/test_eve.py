import pytest
from msgspec.structs import replace

from premwatch.processors.premia.eve import next_event, with_record
from premwatch.records.underlying import NDX
from tests.support.alerts import CPI, december, event, priced

EVE = priced(at=december(9, 16))
NOT_THE_EVE = "the record is of eves, so the event is ranked from the session before it"


@pytest.mark.parametrize(
    ("fields", "rank", "why"),
    [
        # The deciles 50 and 60 are 1.06 and 1.17 for CPI days. The median jobs day is dearer.
        ({"move_pct": 1.1}, 53.6, None),
        ({"move_pct": 1.14, "events": (CPI, event(10, "nfp"))}, 50, None),
        ({"move_pct": None}, None, "a fault"),
        ({"status": "in_progress"}, None, NOT_THE_EVE),
        ({"trading_days": 2}, None, NOT_THE_EVE),
        ({"events": ()}, None, "the record is of CPI, jobs and FOMC days"),
    ],
)
def test_only_a_whole_event_day_is_ranked_on_its_eve(sessions, fields, rank, why):
    missing = {"move_pct": "a fault", "record_percentile": "an old reason"}
    period = replace(EVE.periods[0], record_percentile=None, missing=missing, **fields)
    (made,) = with_record([period], EVE.trade_date, sessions)
    assert (made.record_percentile, made.missing.get("record_percentile")) == (rank, why)
    (other,) = with_record([period], EVE.trade_date, sessions, NDX)
    assert other.missing["record_percentile"] == "the shipped record is of the S&P 500"


def test_the_next_event_is_the_first_major_one_to_come_with_its_own_reasons(sessions):
    coming = next_event(EVE, sessions)
    assert coming.record == "cheaper than nine in ten CPI days since 2022"
    events = [CPI, event(11, "gdp"), event(12, "fomc")]
    coming = next_event(priced(at=CPI.time, events=events), sessions)
    assert (coming.event.kind, coming.sessions_ahead) == ("fomc", 2)
    assert (coming.missing.keys(), coming.missing["record"]) == (
        {"range_points", "record"},
        NOT_THE_EVE,
    )
