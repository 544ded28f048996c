"""What an import stores, and what it says of each file."""

import json
from datetime import date

import pytest

from premwatch.errors import InputError
from premwatch.history.importer import Backfill
from premwatch.records.daily import Daily
from premwatch.records.effects import PutClose
from premwatch.records.underlying import NDX
from premwatch.settings import Settings
from tests.history.by_hand import MONDAY, TUESDAY, WEDNESDAY, at, calendar, put
from tests.support.plain_chains import rows, write

OPEN = "The market was open, so the chain is no close. Use one from after the close."
STAND = "The stored ones stand; --replace takes the file's."


def chain(clock="16:00", day=MONDAY, level=5000.0, **shape):
    shape = {"days": 2, "width": 0.05, "step": 10} | shape
    return list(rows(at(clock, day).isoformat(), level, **shape))


def chain_file(path, *arguments, **shape):
    return write(path, chain(*arguments, **shape))


@pytest.fixture
def run(sessions, store):
    def run(*paths, surface=False, progress=lambda *_: None, **options):
        job = Backfill(Settings(), sessions, store, surface=surface, **options)
        results = job.run(paths, progress)
        return results[0] if len(results) == 1 else results

    return run


@pytest.fixture
def saved(tmp_path):
    def saved(name, *lines):
        (tmp_path / name).write_text("".join(f"{line}\n" for line in lines))
        return tmp_path / name

    return saved


@pytest.fixture
def bars(saved):
    def bars(name, step=1.0, symbol="SPY", price=500, count=13, date="2024-06-10 "):
        starts = (divmod(570 + 30 * n, 60) for n in range(count))
        lines = (
            f"{date}{hour:02}:{minute:02},{price},{price + step * (n % 2)}"
            + f",{symbol}" * bool(symbol)
            for n, (hour, minute) in enumerate(starts)
        )
        return saved(name, "time,open,close" + ",symbol" * bool(symbol), *lines)

    return bars


def field(store, kind, name, day=MONDAY):
    return json.loads(store.close(kind, day))[name]


def counts(result):
    return result.content, result.stored, result.already_stored


def test_an_empty_folder_is_an_error(run, tmp_path):
    with pytest.raises(InputError) as refusal:
        run(tmp_path)
    assert str(refusal.value) == f"There are no files in {tmp_path}. Check the path."


def test_a_days_variance_and_close_fill_in_from_any_file(run, saved, store):
    both = saved("a.csv", "date,rv,spx", "2024-06-10,4e-5,4999", "2024-06-11,5e-5,5010")
    first, second = run(both, saved("b.csv", "date,spx", "2024-06-10,5000"))
    assert counts(first) == ("daily series", [MONDAY, TUESDAY], 0)
    assert counts(second) == ("daily series", [MONDAY], 0)
    assert counts(run(both)) == ("daily series", [], 2)
    found = [field(store, "daily", name) for name in ("rv", "close", "source")]
    assert found == [4e-5, 5000, "b.csv, a.csv"]
    run(both, replace=True)
    assert [field(store, "daily", name) for name in ("close", "source")] == [4999, "b.csv, a.csv"]


@pytest.mark.parametrize("replace", [False, True])
def test_a_close_off_by_over_a_cent_or_a_variance_by_over_a_percent_is_reported(
    run, saved, store, replace
):
    days = MONDAY, TUESDAY, WEDNESDAY
    store.write(put("daily", Daily(trade_date=day, rv=1e-4, close=5000)) for day in days)
    lines = "2024-06-10,0.98e-4,5000.02", "2024-06-11,1.009e-4,5000.005", "2024-06-12,1e-4,5000"
    result = run(saved("a.csv", "date,rv,spx", *lines), replace=replace)
    outcome = "The stored ones were replaced." if replace else STAND
    assert result.warnings == [
        f"a.csv has other {what} than the stored ones: {figures} on 2024-06-10. {outcome}"
        for what, figures in [
            ("closes", "5,000.02 against 5,000.00"),
            ("variances", "9.800e-05 against 1.000e-04"),
        ]
    ]
    assert field(store, "daily", "rv") == (0.98e-4 if replace else 1e-4)


def test_a_close_that_its_chain_contradicts_is_left_out_unless_replaced(run, saved, store):
    store.write([put("calendar", calendar(spot=5000))])
    result = run(path := saved("a.csv", "date,spx", "2024-06-10,5200", "2024-06-11,5210"))
    assert result.stored == [TUESDAY]
    assert result.skipped == [
        "Closes are far from what the stored chains of their days imply: 5,200.00 against "
        "5,000.00 on 2024-06-10. If they are right, give --replace."
    ]
    assert run(path, replace=True).stored == [MONDAY]


def test_vix1d_keeps_what_is_stored_unless_replaced(sessions, store, saved):
    def run(*lines, settings=None, **options):
        job = Backfill(settings or Settings(), sessions, store, **options)
        return job.run_vix1d([saved("v.csv", "date,vix1d", *lines)])[0]

    assert counts(run("2024-06-10,12")) == ("VIX1D", [MONDAY], 0)
    result = run("2024-06-10,13", "2024-06-11,14")
    assert (*counts(result), field(store, "vix1d", "close")) == ("VIX1D", [TUESDAY], 1, 12)
    assert result.warnings == [
        f"v.csv has other closes than the stored ones: 13.00 against 12.00 on 2024-06-10. {STAND}"
    ]
    assert run("2024-06-10,13", replace=True).stored == [MONDAY]
    assert field(store, "vix1d", "close") == 13
    assert "it gives 900" in run("2024-06-12,900").skipped[0]
    with pytest.raises(InputError, match=r"says nothing of the Nasdaq-100. .*UNDERLYING=SPX"):
        run("2024-06-10,12", settings=Settings().for_index(NDX))


def test_bars_of_another_variance_replace_a_whole_day_only_if_asked(run, bars, store):
    assert counts(run(bars("part.csv", 3, count=7))) == ("trades or bars", [MONDAY], 0)
    assert run(bars("a.csv")).stored == [MONDAY]
    result = run(other := bars("b.csv", 2))
    assert counts(result) == ("trades or bars", [], 1)
    # Twelve returns of ln(1.004) against twelve of ln(1.002).
    assert result.warnings[-1] == (
        "b.csv has other variances than the stored ones: 1.912e-04 against 4.790e-05 on "
        f"2024-06-10. {STAND}"
    )
    assert run(other, replace=True).stored == [MONDAY]
    assert field(store, "realized", "source") == "b.csv"


def test_bars_without_a_date_are_of_the_day_given(run, bars):
    assert run(bars("a.csv", date=""), as_of="2024-06-11").stored == [TUESDAY]


def test_bars_that_may_not_be_the_funds_are_not_stored(run, bars, saved, store):
    (refusal,) = run(bars("a.csv", symbol="QQQ")).skipped
    assert refusal.startswith("It holds prices of 'QQQ', not of SPY. The setting `underlying` is")
    result, _ = run(bars("b.csv", symbol=""), saved("c.csv", "date,spx", "2024-06-10,5400"))
    assert "not a tenth of the S&P 500's stored close" in result.skipped[0]
    assert "tenth" not in str(result.warnings) and store.close_dates("realized") == []


def test_bars_leave_a_day_of_a_newer_format_alone(run, bars, store):
    store.write([PutClose("realized", TUESDAY, b'{"version":2}')])
    assert run(bars("a.csv")).stored == [MONDAY]
    assert "Upgrade premwatch" in run(bars("b.csv", date="2024-06-11 ")).skipped[0]


def test_chains_go_last_and_are_then_set_beside_the_bars(run, bars, store, tmp_path):
    shown, paths = [], (chain_file(tmp_path / "a.csv"), bars("b.csv", date="2024-06-11 "))
    result, _ = run(*paths, progress=lambda *step: shown.append(step))
    assert (*counts(result), result.skipped, result.rulings) == ("chain", [MONDAY], 0, [], [])
    assert field(store, "realized", "implied_move_pct", TUESDAY) == pytest.approx(0.8, abs=0.01)
    assert store.close_dates("term") == store.close_dates("iep") == [MONDAY]
    assert store.close_dates("surface") == []
    assert shown[:2] == [("a.csv", 0), ("b.csv", 0)]
    assert {("b.csv", 0.5), ("a.csv", 1)} <= set(shown) and shown[-1] == ("a.csv", 1)


def test_an_import_says_why_a_chain_replaces_a_close_or_not(run, store, tmp_path):
    late, near = chain_file(tmp_path / "a.csv", "20:00"), chain_file(tmp_path / "b.csv", "16:05")
    assert run(late, near)[1].rulings == [
        "The chain of 2024-06-10 16:05 replaces the close of 2024-06-10. It is of the quarter hour "
        "at the bell."
    ]
    again, same = run(late, near)
    assert (*counts(again), same.rulings) == ("chain", [], 1, [])
    assert again.rulings == [
        "The chain of 2024-06-10 20:00 does not replace the close of 2024-06-10. The stored close "
        "is of the quarter hour at the bell."
    ]


def test_replace_starts_a_day_afresh_and_then_keeps_the_best_chain_given(run, store, tmp_path):
    early, late, later = (
        chain_file(tmp_path / f"{n}.csv", clock)
        for n, clock in enumerate(("15:50", "20:00", "21:00"))
    )
    run(late, early, later)
    assert field(store, "level", "time") == at("20:00").isoformat()
    run(late, later, replace=True)
    assert (field(store, "calendar", "source"), store.close_dates("level")) == ("1.csv", [])


def test_a_chain_that_is_no_close_is_skipped_with_its_days(run, store, tmp_path):
    days = [date(2024, 6, day) for day in (11, 12, 13)]
    noons = [row for day in (MONDAY, *days) for row in chain("12:00", day, step=50)]
    result = run(write(tmp_path / "a.csv", [*noons, *chain(), *chain("20:00")]))
    assert counts(result) == ("chain", [MONDAY], 0)
    assert result.skipped == [f"2024-06-11 and 2 later days: {OPEN}"]
    calls = [row for row in chain(day=TUESDAY) if row["right"] == "C"]
    result = run(write(tmp_path / "c.csv", [*chain("21:00"), *calls]))
    assert counts(result) == ("chain", [], 1) and "holds only calls" in result.skipped[0]
    (refusal,) = run(chain_file(tmp_path / "b.csv", day=TUESDAY, width=0.004)).skipped
    assert refusal.startswith("2024-06-11: Too few usable quotes")


def test_a_file_of_calls_and_one_of_puts_make_a_chain(run, tmp_path):
    calls, puts = (
        write(tmp_path / f"{right}.csv", [row for row in chain() if row["right"] == right])
        for right in "CP"
    )
    assert "holds only calls" in run(calls).skipped[0]
    first, second = run(calls, puts)
    assert (counts(first), counts(second)) == (
        ("half a chain", [MONDAY], 0),
        ("half a chain", [], 0),
    )
    assert first.skipped == second.skipped == []


@pytest.mark.parametrize(
    ("friday", "monday", "clock", "options", "skipped"),
    [
        (5007, 5016, "16:00", {}, True),
        (5008, 5016, "16:00", {}, False),
        (5007, 5014, "16:00", {}, False),
        (None, 5016, "16:00", {}, False),
        (5007, 5016, "16:05", {}, False),
        (5007, 5016, "16:00", {"as_of": "2024-06-10"}, False),
    ],
)
def test_a_chain_at_the_close_of_the_day_before_and_not_at_its_own_is_skipped(
    run, store, tmp_path, friday, monday, clock, options, skipped
):
    closes = {date(2024, 6, 7): friday, MONDAY: monday}
    store.write(put("daily", Daily(trade_date=day, close=close)) for day, close in closes.items())
    assert run(chain_file(tmp_path / "a.csv", clock), **options).skipped == skipped * [
        "2024-06-10: Its quotes put the index at 5,000, which is the close of 2024-06-07 and not "
        "that of 2024-06-10 (5,016). Import it with --as-of 2024-06-07."
    ]


@pytest.mark.parametrize(("day", "kept"), [(date(2012, 5, 31), True), (date(2012, 6, 1), False)])
def test_only_before_june_2012_are_long_horizons_kept_without_a_calendar(
    run, store, tmp_path, day, kept
):
    table = chain(day=day, level=1300.0, days=115, width=0.4, step=25, root="SPX")
    monthly = [row for row in table if row["expiry"] in ("2012-07-20", "2012-08-17", "2012-09-21")]
    assert (
        run(write(tmp_path / "a.csv", monthly)).stored == store.close_dates("term") == [day] * kept
    )
    assert store.close_dates("calendar") == []


@pytest.mark.parametrize("count", [10, 11])
def test_only_ten_of_a_files_warnings_are_spelt_out(run, sessions, tmp_path, count):
    """Each day repeats another number of contracts."""
    table = []
    for n in range(count):
        own = chain(day=sessions.shift(MONDAY, n), days=5, width=0.008)
        table += [*own, *(row | {"ask": row["ask"] + 1} for row in own[: n + 1])]
    warnings = run(write(tmp_path / "a.csv", table)).warnings
    assert len(warnings) == count
    assert warnings[-1].startswith("a.csv has 1 more warning") == (count == 11)
