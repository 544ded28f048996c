from datetime import date

import pytest

from premwatch.history.recent import RecentDays
from premwatch.records.daily import Daily
from premwatch.records.effects import PutClose, PutDocument
from premwatch.records.outcomes import ClosingLevel
from premwatch.records.realized import RealizedDay
from premwatch.records.underlying import NDX
from premwatch.store.state import Store
from tests.history.by_hand import FRIDAY, MONDAY, THURSDAY, TUESDAY, at, calendar, put


@pytest.mark.parametrize("simulated", [False, True])
def test_it_holds_the_readable_closes_of_today_and_seven_sessions_before(
    store, sessions, simulated
):
    store = Store(store.client, store.key(""), underlying=NDX)
    recent, days = RecentDays(store, sessions), [date(2024, 6, day) for day in (4, 5, 14, 17)]
    assert recent.read(FRIDAY, simulated).closes == []
    told = ClosingLevel(trade_date=THURSDAY, points=5002, source="parity", time=at("16:05"))
    closes = [
        *(("calendar", calendar(day=day, spot=5000)) for day in days),
        ("daily", Daily(trade_date=MONDAY, close=5001)),
        ("realized", RealizedDay(trade_date=MONDAY, rv=1e-4, status="complete", last_price=500)),
        ("level", told),
    ]
    store.write(put(kind, close, simulated) for kind, close in closes)
    store.write([PutClose("calendar", TUESDAY, b"{", simulated)])
    store.write([PutDocument("waited", b'{"days":["2024-06-05"]}')])
    stored = recent.read(FRIDAY, simulated)
    assert [close.trade_date for close in stored.closes] == days[1:3]
    levels = stored.levels
    assert (levels.index, levels.spy, levels.underlying) == ({MONDAY: 5001}, {MONDAY: 500}, NDX)
    assert (levels.at(THURSDAY), levels.at(FRIDAY)) == ((5002, "parity"), (5000, "options"))
    assert list(stored.waited) == ([] if simulated else days[1:2])
    assert stored.schedule.events and recent.read(FRIDAY, simulated) is stored
    assert recent.read(FRIDAY, not simulated).closes == []
