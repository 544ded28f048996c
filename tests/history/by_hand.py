"""Closes written out by hand, with no pricing behind them."""

from datetime import date, datetime, time, timedelta

import msgspec

from premwatch.records.calendar import Calendar, Period
from premwatch.records.effects import PutClose
from premwatch.records.times import NEW_YORK

MONDAY, TUESDAY, WEDNESDAY, THURSDAY, FRIDAY = WEEK = [date(2024, 6, day) for day in range(10, 15)]


def at(clock, day=MONDAY):
    return datetime.combine(day, time.fromisoformat(clock), NEW_YORK)


def period(end=TUESDAY, **fields):
    start, settles = at("16:00", end - timedelta(1)), at("16:00", end)
    fields = {"trading_days": 1, "svix_bp": 1.0, "normal_bp": 1.0} | fields
    return Period(start=start, end=end, settles=settles, **fields)


def calendar(*periods, day=MONDAY, clock="16:00", **fields):
    return Calendar(
        as_of=at(clock, day), trade_date=day, baseline="published", periods=periods, **fields
    )


def put(kind, close, simulated=False):
    return PutClose(kind, close.trade_date, msgspec.json.encode(close), simulated, replace=True)
