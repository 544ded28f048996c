"""Years of stored closes, made up quickly."""

import msgspec
import numpy as np
from msgspec.structs import replace

from premwatch.history.pricer import Pricer
from premwatch.records.daily import Daily
from premwatch.records.effects import PutClose


def made_up_past(market, settings, sessions, days):
    """One day's closes, moved to each earlier day and scaled by a wandering variance."""
    pricer = Pricer(settings, sessions, None)
    calendar, iep = pricer.calendar(market), pricer.iep(market)
    rng, log_level, index = np.random.default_rng(0), 0.0, market.spot
    for day in (sessions.shift(calendar.trade_date, -n) for n in range(1, days + 1)):
        log_level = 0.97 * log_level + 0.1 * rng.normal()
        level, gap = float(np.exp(log_level)), day - calendar.trade_date
        index *= float(1 + 0.008 * level**0.5 * rng.normal())
        periods = tuple(
            replace(
                period,
                start=period.start + gap,
                end=period.end + gap,
                event_bp=(period.event_bp or 0) + float(rng.normal(0, 0.1)),
                events=tuple(replace(e, id=f"{e.kind}-{period.end + gap}") for e in period.events),
            )
            for period in calendar.periods
        )
        scales = (level ** np.linspace(1, 3, 5) * rng.lognormal(0, 0.05, 5)).tolist()
        horizons = tuple(
            replace(h, moments=tuple(map(float.__mul__, h.moments, scales))) if h.moments else h
            for h in iep.horizons
        )
        documents = {
            "calendar": replace(
                calendar, trade_date=day, as_of=calendar.as_of + gap, periods=periods
            ),
            "iep": replace(iep, trade_date=day, spot=index, horizons=horizons),
            "daily": Daily(trade_date=day, rv=5e-5 * level * rng.lognormal(0, 0.4), close=index),
        }
        for kind, document in documents.items():
            yield PutClose(kind, day, msgspec.json.encode(document))
