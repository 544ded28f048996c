import random
import tempfile
from datetime import date, datetime, time

import pytest
from babel.dates import format_date, format_time

from premwatch.errors import InputError
from premwatch.feeds.files import read_chains
from premwatch.feeds.files.chains import groups as chain_groups
from premwatch.feeds.files.chains.title import title_time_ns
from premwatch.feeds.files.tables import delimited
from premwatch.feeds.files.tables.spellings import LANGUAGES
from premwatch.records.times import NEW_YORK, SECOND_NS, new_york_ns, to_ns
from tests.support.chain_files import (
    CLOSE_NS,
    DAY,
    LAYOUTS,
    as_csv,
    assert_same,
    cboe_rows,
    options,
    plain_rows,
)

MORNING_NS = new_york_ns(DAY, time(10, 16))


@pytest.mark.parametrize(
    ("line", "clock"),
    [
        ("Date: June 10 2024, 8:09 PM EDT", time(20, 9)),
        ("Date: June 10, 2024 at 12:05\u202fAM EDT", time(0, 5)),
        ("Date: 10 June 2024, 22:48 UTC−4", time(22, 48)),
        ("Date: 10 de junio de 2024, 4:16 p. m. GMT-4", time(16, 16)),
        ("Date: 10 de junho de 2024 às 10:16 GMT-4", time(10, 16)),
        ("Date: 10. Juni 2024 um 16:16 GMT+2", time(10, 16)),
        ("Date: 10 juin 2024 à 10 h 16 HAE", time(10, 16)),
        ("Date: 10. kesäkuuta 2024 klo 10.16 UTC-4", time(10, 16)),
        ("Date: 10 июня 2024 г. в 10:16 GMT-4", time(10, 16)),
        ("Date: 2024年6月10日 GMT-4 下午4:16", time(16, 16)),
        ("Date: 2024년 6월 10일 오후 4:16 GMT-4", time(16, 16)),
        ("Date: lúc 10:16 GMT-4 10 tháng 6, 2024", time(10, 16)),
        ("Jun 10 2024 @ 04:47 ET", time(4, 47)),
    ],
)
def test_a_cboe_table_is_dated_by_its_title(read, line, clock):
    assert_same(read(as_csv(cboe_rows(line))), as_of_ns=new_york_ns(DAY, clock))


@pytest.mark.parametrize("language", LANGUAGES.split())
def test_a_title_reads_in_every_month_of_every_language(language):
    for month in range(1, 13):
        moment = datetime(2025, month, 9, 2 * month - 2, 16, tzinfo=NEW_YORK)
        day, clock = (spell(moment, form, locale=language) for spell, form in _SPELLERS)
        line = f"Date: {day}, {clock} GMT{moment:%z}, Bid: 6513.1, Ask: 6519.03, Size: 1*1"
        line = line.replace("GMT-0400", "GMT-4").replace("GMT-0500", "GMT-5")
        assert title_time_ns(line, moment.date()) == to_ns(moment), line


_SPELLERS = ((format_date, "long"), (format_time, "short"))


def test_the_index_level_is_kept_only_while_the_market_is_open(read):
    assert read(as_csv(cboe_rows("Date: 10 June 2024, 10:16 EDT"))).spot == 6001.25
    assert read(as_csv(cboe_rows())).spot is None


@pytest.mark.parametrize(
    ("rows", "cause"),
    [(slice(3, None), "gives no date"), (slice(None), "date line that cannot be read")],
)
def test_a_chain_without_a_date_asks_for_one(read, rows, cause):
    text = as_csv(cboe_rows("Date: the other day")[rows])
    with pytest.raises(InputError, match=rf"{cause}.*2024-06-11.*--as-of"):
        read(text)
    assert_same(read(text, "2024-06-10"))


@pytest.mark.parametrize(
    ("as_of", "expected"),
    [
        ("2024-06-10T10:16", MORNING_NS),
        ("2024-06-10 14:16:00Z", MORNING_NS),
        ("10 Jun 2024 10:16 am", MORNING_NS),
        ("2024-06-09", new_york_ns(date(2024, 6, 7), time(16))),
    ],
)
def test_as_of_is_new_york_time_or_a_days_close(read, as_of, expected):
    assert read(as_csv(cboe_rows()[3:]), as_of).as_of_ns == expected


@pytest.mark.parametrize(
    ("as_of", "cause"),
    [
        ("06/10/2024", "ambiguous: 2024-06-10 or 2024-10-06"),
        ("soon", "not a date"),
        ("", "not a date"),
        ("10:16", "not a date"),
        ("2024-03-10T02:30", "not a date or a time that exists"),
        ("2099-01-01", "outside the trading calendar"),
    ],
)
def test_a_bad_as_of_is_refused(read, as_of, cause):
    with pytest.raises(InputError, match=cause):
        read(LAYOUTS["plain"](), as_of)


def test_an_as_of_that_contradicts_the_file_is_obeyed_with_a_warning(read):
    chain = read(LAYOUTS["plain"](), "2024-06-07")
    assert "is from 2024-06-10, but was read as of 2024-06-07" in chain.warnings[0]
    assert "Check --as-of" in read(as_csv(cboe_rows()[3:]), "2023-06-09").warnings[0]


def test_last_trades_outrank_a_later_date_and_both_are_named(read):
    traded = {"last_trade_time": f"{DAY}T16:14:59"}
    chain = read(as_csv([row | traded for row in plain_rows(day=date(2024, 6, 11))]))
    assert_same(chain)
    assert "dated 2024-06-11, but its last trades are of 2024-06-10" in chain.warnings[0]


def test_a_dated_file_whose_trading_stops_in_the_morning_is_no_close(read):
    chain = read(as_csv([row | {"last_trade_time": f"{DAY}T10:16:00"} for row in plain_rows()]))
    assert_same(chain, as_of_ns=MORNING_NS)
    assert "not the close" in chain.warnings[0]


@pytest.mark.parametrize("stamp", ["2099-01-01T10:00:00", "1970-01-01T00:00:01", "2024-06-12"])
def test_one_stray_last_trade_does_not_date_the_chain(read, stamp):
    rows = [row | {"last_trade_time": f"{DAY}T16:14:59"} for row in plain_rows()]
    rows[5]["last_trade_time"] = stamp
    assert_same(read(as_csv(rows)))


@pytest.mark.parametrize("stamp", ["2099-01-01T10:00:00", "1970-01-01T00:00:01"])
def test_one_quote_stamped_in_another_age_is_left_out(read, stamp):
    rows = plain_rows(day=f"{DAY}T16:00")
    rows[0]["date"] = stamp
    chain = read(as_csv(rows))
    assert_same(chain, options()[1:])
    assert "line 2" in chain.warnings[0]


def test_a_stamp_hours_after_the_last_trade_is_doubted_until_its_zone_is_set(read):
    traded = {"last_trade_time": f"{DAY}T10:16:00-04:00"}
    text = as_csv([row | traded for row in plain_rows(day=f"{DAY} 14:16")])
    assert_same(read(text), as_of_ns=MORNING_NS)
    assert "files.zone" in read(text).warnings[0]
    assert read(text, zone="UTC").warnings == ()


def test_times_of_day_alone_are_no_date(read):
    with pytest.raises(InputError, match="gives no date"):
        read(as_csv(plain_rows(day="15:59:01")))


def test_a_half_day_closes_early(read):
    chain = read("date,symbol,bid,ask\n2024-12-24,SPXW241226C06000000,5,6\n")
    assert chain.as_of_ns == new_york_ns(date(2024, 12, 24), time(13))


def test_expiries_polled_minutes_apart_are_one_chain_with_a_warning(read):
    rows = [row | {"date": f"{DAY} 10:{row['expiry'].day}"} for row in plain_rows()]
    chain = read(as_csv(rows))
    assert_same(chain, as_of_ns=new_york_ns(DAY, time(10, 21)))
    assert "600 s apart" in chain.warnings[0]


def test_as_of_picks_among_many_chains(read):
    text = LAYOUTS["datashop-intervals"]()
    assert read(text, "2024-06-10T15:45").as_of_ns == CLOSE_NS - 1800 * SECOND_NS
    assert_same(read(text, "2024-06-10"))
    with pytest.raises(InputError, match="holds 3 chains, from 2024-06-10 15:00"):
        read(text, "2024-06-11")


def test_chains_that_are_not_told_apart_by_a_time_are_refused(read):
    rows = plain_rows() + [row | {"ask": row["ask"] + 1} for row in plain_rows()]
    with pytest.raises(InputError, match="each row needs its time"):
        read(as_csv(rows))


@pytest.mark.parametrize("share", [0.3, 1.0])
def test_a_row_that_was_quoted_again_does_not_split_its_chain(read, share):
    rows = [row | {"date": CLOSE_NS - 10**10 + i * 10**6} for i, row in enumerate(plain_rows())]
    before = rows[int(share * len(rows)) - 1]
    again = rows[0] | {"date": before["date"] + 1000, "ask": rows[0]["ask"] + 1}
    chain, clean = read(as_csv([*rows, again])), read(as_csv([again, *rows[1:]]))
    assert chain.quotes.contract.tolist() == clean.quotes.contract.tolist()
    assert chain.quotes.ask.tolist() == clean.quotes.ask.tolist()
    assert any("repeats 1 contracts" in warning for warning in chain.warnings)


def test_a_stream_of_quote_changes_is_not_taken_for_chains(read):
    draw = random.Random(0)
    rows = [
        draw.choice(rows) | {"date": CLOSE_NS + i * 10**7}
        for rows in [plain_rows()]
        for i in range(4000)
    ]
    with pytest.raises(InputError, match="stream of quote changes"):
        read(as_csv(rows))


@pytest.mark.parametrize("share", [0.55, 0.6, 0.65, 0.7, 1])
def test_two_dates_are_two_chains_wherever_the_first_batch_ends(
    saved, sessions, monkeypatch, share
):
    days, listed = (sessions.shift(DAY, -1), DAY), sorted(options(), key=lambda o: o.strike)
    text = "".join(f"{day},{o.symbol},{o.bid},{o.ask}\n" for day in days for o in listed)
    monkeypatch.setattr(delimited, "CHUNK_CHARS", int(share * len(text)))
    chains = read_chains(saved(f"date,symbol,bid,ask\n{text}"), sessions)
    assert [chain.as_of_ns for chain in chains] == [sessions.close_ns(day) for day in days]


def test_many_dates_in_any_order_stream_in_bounded_memory(saved, sessions, monkeypatch, tmp_path):
    monkeypatch.setattr(chain_groups, "HELD_ROWS", 2000)
    monkeypatch.setattr(delimited, "CHUNK_CHARS", 100_000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    days = sessions.between(date(2024, 1, 2), DAY)
    rows = [f"{day},{o.symbol},{o.bid},{o.ask}\n" for o in options() for day in reversed(days)]
    path, shares, seen = saved("date,symbol,bid,ask\n" + "".join(rows)), [], []
    held, add = [], chain_groups.Spool.add
    monkeypatch.setattr(
        chain_groups.Spool, "add", lambda s, r: (add(s, r), held.append(sum(map(len, s._held))))
    )
    for chain in read_chains(path, sessions, progress=shares.append):
        seen.append((chain.as_of_ns, len(chain.quotes)))
    assert_same(chain)
    assert seen == [(sessions.close_ns(day), len(options())) for day in days]
    assert max(held) <= 2000 < len(rows) / 10
    assert shares == sorted(shares)
    assert (shares[0] < 0.25, shares[-1]) == (True, 1)
    assert list(tmp_path.iterdir()) == [path]
