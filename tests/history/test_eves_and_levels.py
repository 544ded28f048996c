"""The same chains give the same outcome in any order of arrival, by stream and by import."""

import json
from datetime import date
from functools import cache
from itertools import count, permutations

import msgspec
import pytest

from premwatch.feeds.files import read_chain
from premwatch.history.importer import Backfill
from premwatch.records.daily import Daily
from premwatch.records.effects import PutClose
from premwatch.store.outcomes import OutcomeReader
from premwatch.store.state import Store
from tests.support.desk import Desk
from tests.support.plain_chains import expired_rows, rows, write

CPI = {"2026-09-11": 0.015}
SMALL = {"days": 14, "width": 0.15, "step": 25}


@pytest.fixture
def arrive(settings, sessions, store):
    numbers, read = count(), cache(lambda path: read_chain(path, sessions))

    def arrive(paths, way):
        desk = Desk(settings, sessions, Store(store.client, f"{settings.prefix}{next(numbers)}"))
        for path in paths:
            if way == "import":
                Backfill(settings, sessions, desk.store, surface=False).run([path], lambda *_: None)
            elif way == "chains":
                desk.feed(read(path))
            else:
                desk.run(desk.intake.quotes(read(path).quotes, 0, flush=True)[0])
        return desk.store

    return arrive


def outcomes(store, sessions):
    return [
        e
        for e in OutcomeReader(store, sessions).read({"cpi"}).events
        if e.date.year == 2026 and e.date.month == 9
    ]


def evening(folder, time, level, close=None, sd=CPI, **more):
    time = f"2026-09-{time}:00-04:00"
    table = [*(expired_rows(time, close) if close else ()), *rows(time, level, sd, **SMALL | more)]
    return write(folder / f"{time[:16].replace(':', '')}.csv", table, spot=level + 30)


@pytest.mark.parametrize("way", ["chains", "import"])
def test_a_chain_from_after_the_release_never_prices_it(arrive, sessions, tmp_path, way):
    eve, close = evening(tmp_path, "10T16:05", 7500.0), evening(tmp_path, "11T16:05", 7410.0)
    late = rows("2026-09-10T16:05", 7420.0, {"2026-09-11": 0.007}, step=25)
    out = write(tmp_path / "out.csv", late, time="2026-09-11T09:15:00-04:00")
    for order in permutations((eve, close, out)):
        (event,) = outcomes(arrive(order, way), sessions)
        assert (event.straddle_pct, event.return_pct) == pytest.approx((1.197, -1.2), abs=0.002)
        assert event.return_source == "options"
    assert not outcomes(arrive((out, close), way), sessions)


@pytest.mark.parametrize("way", ["chains", "import"])
def test_a_level_from_after_the_release_is_not_the_eves_close(arrive, sessions, tmp_path, way):
    eve, close = evening(tmp_path, "10T15:50", 7500.0), evening(tmp_path, "11T16:05", 7410.0)
    late = rows("2026-09-10T16:05", 7420.0, {"2026-09-11": 0.007}, **SMALL)
    out = write(tmp_path / "out.csv", late, time="2026-09-11T09:15:00-04:00")
    for order in ((eve, out, close), (out, eve, close)):
        (event,) = outcomes(arrive(order, way), sessions)
        assert event.return_pct == pytest.approx(-1.2, abs=0.002)


@pytest.mark.parametrize("way", ["chains", "import"])
def test_the_close_of_a_short_chain_outlives_it(arrive, sessions, tmp_path, way):
    eve = evening(tmp_path, "10T16:14", 7500.0, close=7500.0)
    early = evening(tmp_path, "11T15:46", 7540.0, days=28, width=0.25)
    short = evening(tmp_path, "11T16:14", 7400.0, close=7425.0, days=7)
    assert [e.return_pct for e in outcomes(arrive((eve, early), way), sessions)] == [None]
    for order in ((eve, early, short), (short, early, eve)):
        store = arrive(order, way)
        assert "15:46" in json.loads(store.close("calendar", date(2026, 9, 11)))["as_of"]
        (event,) = outcomes(store, sessions)
        assert (event.return_pct, event.return_source) == (pytest.approx(-1, abs=0.001), "parity")


@pytest.mark.parametrize("way", ["chains", "quotes", "import"])
def test_the_result_is_the_payoff_at_the_strike_and_an_official_close_corrects_it(
    arrive, sessions, tmp_path, way
):
    # The options fell 50 points after the bell, so a fall of 1.3% from the close is still a loss.
    eve = evening(tmp_path, "10T20:30", 7450.0, close=7500.0)
    store = arrive((eve, evening(tmp_path, "11T16:14", 7410.0, close=7400.0)), way)
    (event,) = outcomes(store, sessions)
    assert (event.strike, event.return_source, event.straddle_estimated) == (7450, "parity", False)
    assert (event.paid_points, event.settlement) == pytest.approx((89.16, 7400), abs=0.05)
    assert event.straddle_result_pct == pytest.approx(100 * (50 - 89.16) / 7450, abs=0.002)

    days = [Daily(trade_date=date(2026, 9, d), close=c) for d, c in ((10, 7500.5), (11, 7401.0))]
    store.write(PutClose("daily", day.trade_date, msgspec.json.encode(day)) for day in days)
    (event,) = outcomes(store, sessions)
    assert (event.settlement, event.return_source) == (7401, "index")


def test_an_earlier_releases_close_gives_an_estimate_and_says_so(arrive, sessions, tmp_path):
    eve = evening(tmp_path, "10T20:30", 7450.0, close=7500.0)
    store = arrive((eve, evening(tmp_path, "11T16:14", 7410.0, close=7400.0)), "import")
    old = json.loads(store.close("calendar", day := date(2026, 9, 10)))
    del old["index_close_source"]
    for period in old["periods"]:
        for name in [name for name in period if name.startswith(("listed", "spread"))]:
            del period[name]
    store.write([PutClose("calendar", day, json.dumps(old).encode(), replace=True)])
    (event,) = outcomes(store, sessions)
    assert event.straddle_estimated and "estimate" in event.missing["strike"]
    assert event.return_source == "stated"
    assert event.straddle_result_pct == pytest.approx(-0.526, abs=0.002)


@pytest.mark.parametrize("way", ["chains", "import"])
def test_an_estimated_close_never_replaces_a_quoted_one(arrive, sessions, tmp_path, way):
    quoted = evening(tmp_path, "10T19:30", 7500.0, days=9)
    narrow = evening(tmp_path, "10T16:01", 7500.0, days=28, width=0.02, step=5)
    for files, wings in (
        ([narrow], "estimated"),
        *((o, "quoted") for o in permutations((quoted, narrow))),
    ):
        stored = json.loads(arrive(files, way).close("calendar", date(2026, 9, 10)))
        assert {period["wings"] for period in stored["periods"]} == {wings}


@pytest.mark.parametrize("way", ["chains", "import"])
@pytest.mark.parametrize(
    ("early", "shape", "stands"),
    [
        ("15:50", {}, "15:50"),
        ("16:02", {}, "16:02"),
        ("16:14", {"width": 0.02, "step": 5}, "20:00"),
    ],
)
def test_the_eve_of_results_at_the_bell_stands_against_the_evening(
    arrive, tmp_path, way, early, shape, stands
):
    """Nvidia reports at 16:05. A narrow chain from after that has no claim to stand."""
    times = [f"2026-08-26T{clock}:00-04:00" for clock in (early, "20:00")]
    eve = write(
        tmp_path / "eve.csv", rows(times[0], 7500.0, {"2026-08-27": 0.015}, **SMALL | shape)
    )
    out = write(tmp_path / "out.csv", rows(times[1], 7420.0, **SMALL | {"days": 28}))
    for order in permutations((eve, out)):
        assert (
            stands in json.loads(arrive(order, way).close("calendar", date(2026, 8, 26)))["as_of"]
        )
