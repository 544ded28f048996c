import json
from dataclasses import replace
from datetime import date

import msgspec
import pytest

from premwatch.history.pricer import Pricer
from premwatch.processors.quotes.market import market_from_chain
from premwatch.records.daily import Daily
from premwatch.records.effects import DropClose, PutClose, PutDocument
from premwatch.records.events import Event, ScheduleChanges
from premwatch.settings import Settings
from premwatch.store.state import Store
from tests.history.by_hand import MONDAY, TUESDAY, at, calendar, period, put
from tests.support.chain_files import DAY, whole_chain
from tests.support.lognormal import flat_chain
from tests.support.past import made_up_past

EVE, ELECTED = date(2024, 6, 7), date(2024, 11, 6)


def test_a_pricer_that_stores_its_own_closes_prices_as_a_new_one_does(
    settings, sessions, store, monkeypatch
):
    days = [sessions.shift(DAY, n) for n in range(3)]
    first, second, third = (market_from_chain(whole_chain(day), sessions) for day in days)
    store.write(made_up_past(first, Settings(), sessions, 500))
    pricer, loaded = Pricer(settings, sessions, store), []
    pricer.keep(pricer.as_closes(first))
    with monkeypatch.context() as patch:
        patch.setattr(Store, "closes", lambda _, kind, **__: loaded.append(kind) or {})
        pricer.refresh()
        closes = pricer.as_closes(second)
    assert not loaded
    assert closes == Pricer(settings, sessions, store).as_closes(second)
    weights = msgspec.json.decode(closes[-1].body)["weights"]
    assert (weights["provisional"], weights["through"]) == (False, str(DAY))

    # Another writer's change is not hidden by the pricer's own.
    store.write([DropClose("calendar", sessions.shift(DAY, -1))])
    pricer.keep(closes)
    pricer.refresh()
    assert pricer.as_closes(third) == Pricer(settings, sessions, store).as_closes(third)
    assert pricer.calendar(third).baseline_days == 501


@pytest.fixture(scope="module")
def market(sessions):
    return market_from_chain(flat_chain(sessions, days=3), sessions)


def test_a_refresh_tells_of_each_edit_once_and_takes_it_in(store, sessions, market):
    assert not Pricer(Settings(), sessions, None).refresh()
    pricer = Pricer(Settings(), sessions, store)
    assert (pricer.refresh(), pricer.calendar(market).baseline_days) == (False, 0)
    own = Event(id="own", kind="own", date=TUESDAY, time=at("10:00", TUESDAY), title="Mine")
    store.write([PutDocument("schedule", msgspec.json.encode(ScheduleChanges(events=(own,))))])
    assert pricer.refresh() and own in pricer.calendar(market).periods[0].events
    store.write([put("calendar", calendar(period(date(2024, 6, 20), event_bp=0.1), day=EVE))])
    assert pricer.refresh() and pricer.calendar(market).baseline_days == 1
    assert not pricer.refresh()


@pytest.mark.parametrize("simulated", [False, True])
def test_closes_that_cannot_be_read_are_named_and_passed_over(store, sessions, market, simulated):
    def warnings(kind, day):
        store.write([PutClose(kind, day, b"{", simulated)])
        return Pricer(Settings(), sessions, store, simulated).calendar(market).warnings

    rest = (
        " cannot be read, and is passed over. Import it again, or delete it with `premwatch "
        "history remove`."
    )
    assert warnings("calendar", EVE)[-1] == f"The stored close of 2024-06-07{rest}"
    for more, kind in enumerate(("daily", "iep", "realized"), 1):
        said = warnings(kind, date(2024, 6, 7 - more))[-1]
        assert said == f"The stored close of 2024-06-0{7 - more} and {more} more{rest}"
    other = Pricer(Settings(), sessions, store, not simulated)
    assert "cannot be read" not in str(other.calendar(market).warnings)


def test_only_a_priced_market_after_the_bell_gives_closes(sessions, market):
    pricer = Pricer(Settings(), sessions, None, simulated=True)
    closes = pricer.closes(market)
    assert [(c.kind, c.day, c.simulated, c.replace) for c in closes] == [
        (kind, MONDAY, True, False) for kind in ("calendar", "term", "iep")
    ]
    assert {json.loads(close.body)["trade_date"] for close in closes} == {"2024-06-10"}
    assert all(close.replace for close in pricer.as_closes(market, replace=True))
    assert pricer.closes(replace(market, as_of_ns=market.as_of_ns - 1)) == []
    assert pricer.closes(replace(market, slices=())) == []


def test_the_past_is_that_before_each_markets_own_trade_date(store, sessions, market):
    store.write(put("daily", Daily(trade_date=day, rv=1e-4)) for day in (EVE, MONDAY))
    pricer, later = Pricer(Settings(), sessions, store), sessions.close_ns(TUESDAY)
    for count, each in ((1, market), (2, replace(market, as_of_ns=later, slices=()))):
        assert pricer.iep(each).missing["variance_model"].startswith(f"{count} of the 250")


def test_a_calendar_has_the_memory_of_the_stored_closes(store, sessions):
    periods = [period(sessions.shift(EVE, n), noise_bp=0.01) for n in range(1, 15)]
    store.write([put("calendar", calendar(*periods, day=EVE))])
    longer = market_from_chain(flat_chain(sessions, days=8), sessions)
    assert Pricer(Settings(), sessions, store).calendar(longer).memory == (EVE,)


@pytest.mark.parametrize(("ticker", "measure"), [("RUT", "svix"), ("SPX", "iep")])
def test_an_election_is_ranked_in_the_term_as_in_the_calendar(sessions, ticker, measure):
    chain = flat_chain(sessions, sessions.close_ns(date(2024, 10, 28)), extra={ELECTED: 2e-4})
    market = replace(market_from_chain(chain, sessions), ticker=ticker)
    pricer = Pricer(Settings(underlying=ticker, pricing={"measure": measure}), sessions, None)
    (watch,), priced = pricer.term(market).elections, pricer.calendar(market, ())
    assert (watch.threshold_bp, priced.elections) == (priced.thresholds_bp["elevated"], ())
