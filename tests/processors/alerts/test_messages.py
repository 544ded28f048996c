import datetime as dt

import pytest
from msgspec.structs import replace

from premwatch.processors.alerts.messages import compose, cut, message_body
from premwatch.processors.alerts.tracks import Digest, Transition
from premwatch.processors.outcomes.returns import Return
from premwatch.records.outcomes import Outcome
from premwatch.settings import Settings
from tests.support.alerts import (
    CPI,
    DEFAULTS,
    START,
    december,
    event,
    notifications,
    priced,
    snapshot,
)


def test_a_message_holds_all_that_a_trader_needs():
    made = snapshot({10: 0.64}, events=[CPI, event(10, "gdp", hour=9)], fit="robust", spot=6000.0)
    periods = tuple(replace(period, change_bp=0.21) for period in made.periods)
    settings = Settings(public_url="https://desk.example/premwatch/")
    (note,) = notifications(replace(made, periods=periods), settings=settings)
    assert note.title == "High: CPI, Wed 10 Dec: ±0.80%, 48 points, 2.3 times a normal day"
    assert message_body(note, START + dt.timedelta(hours=3)).splitlines() == [
        "Options price an index move of ±0.80% for the session to the close of Wed 10 Dec, against "
        "about ±0.53% normally (2.3 times in variance). Its extra cost is above that of 95% of "
        "past days.",
        "CPI: Wed 10 Dec 08:30 New York. Also: GDP (Wed 09:30).",
        "Quotes of Tue 2 Dec 10:00 New York. Index: SPX. Sent 3 h later. "
        "https://desk.example/premwatch/#2025-12-10 Ref: cpi-1-firing",
    ]


def altered(calendar, **fields):
    return replace(calendar, periods=tuple(replace(p, **fields) for p in calendar.periods))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"wings": "borrowed"}, "are borrowed from nearby expiries"),
        ({"wings": "estimated"}, "is an estimate"),
        ({"half_day": True}, "a half day"),
        ({"unlisted_kinds": ("earnings",)}, "The schedule has run out for"),
    ],
)
def test_every_message_with_a_price_bears_its_periods_caveat(fields, words):
    path = ({10: 1, 12: 1}, 0), ({10: 2}, 1), ({10: 3}, december(9, 16)), ({}, december(10, 16))
    notes = notifications(*(altered(priced(*step), **fields) for step in path))
    assert {note.change for note in notes if words in note.text} == {
        *("firing", "repriced", "escalated", "resolved", "eve", "outcome")
    }
    assert {note.change for note in notes if words not in note.text} == {"expired"}
    assert max(len(note.text.splitlines()) for note in notes) == 4


def test_only_a_listed_straddle_has_break_evens():
    listed = {"listed_strike": 6005.0, "listed_bid": 54.0, "listed_ask": 56.0}
    path = (altered(priced({10: 1}, at), **listed) for at in (0, december(9, 16)))
    fired, eve = notifications(*path)
    assert "in variance). The 6,005 straddle breaks even at 5,950 and 6,060." in eve.text
    released = replace(fired.alert, reading=replace(fired.alert.reading, range_points=(1.0, 2.0)))
    again = compose(Transition("id", "firing", START, released), DEFAULTS)
    assert "breaks even" not in fired.text + again.text


def test_a_day_of_many_results_fits_a_phone_with_the_figures_first():
    events = [event(12, "earnings", f"{'Long ' * 30}company {n}", f"e{n}") for n in range(80)]
    caveats = {"wings": "estimated", "half_day": True, "unlisted_kinds": ("earnings", "cpi")}
    (note,) = notifications(altered(priced({12: 1}, events=events, delay_s=900), **caveats))
    assert len(note.title + message_body(note, december(3))) < 1500
    assert note.title.endswith("Fri 12 Dec: ±0.92%, 55 points, 3.0 times a normal day")
    assert "and 76 more" in note.text and len(note.alert.events) == 80


def test_a_record_names_its_event_and_period_at_the_top():
    (note,) = notifications(snapshot({10: 0.3}, unlisted=[10]))
    assert (note.kind, str(note.date), str(note.end)) == ("cpi", "2025-12-10", "2025-12-11")
    assert note.deliver_by == CPI.time


def test_every_message_of_a_simulated_market_says_so():
    path = [({10: 0.3, 11: 0.6}, 0), ({10: 3}, 1), ({}, december(11))]
    notes = notifications(*(snapshot(bp, at, simulated=True) for bp, at in path))
    assert {note.change for note in notes} == {"firing", "escalated", "resolved", "expired"}
    for note in notes:
        assert note.simulated
        assert note.title.startswith("[Simulated]")
        assert note.text.startswith("SIMULATED")


def test_a_users_title_stays_on_its_line():
    (note,) = notifications(snapshot({10: 0.3}, events=[event(10, title="a\r\nBcc: b\x1b[2J")]))
    assert note.title.startswith("Elevated: a Bcc: b [2J, ")
    assert note.text.splitlines()[1].startswith("a Bcc: b [2J: Wed")


@pytest.mark.parametrize(
    ("fields", "link"),
    [
        ({}, "http://127.0.0.1:8750/#2025-12-10"),
        ({"host": "::1"}, "http://[::1]:8750/#2025-12-10"),
        ({"host": "0.0.0.0"}, "http://localhost:8750/#2025-12-10"),
        ({"port": 0}, None),
    ],
)
def test_without_a_public_url_the_link_is_to_the_monitors_own_address(fields, link):
    assert notifications(snapshot({10: 0.3}), settings=Settings(**fields))[0].link == link


# A straddle of 1% at four times the normal variance, so a normal one is 0.5%.
READING = replace(
    notifications(priced({10: 1.5}))[0].alert.reading,
    straddle_pct=1.0,
    straddle_points=60.0,
    percentile=None,
)
ALERT = replace(notifications(priced({10: 1.5}))[0].alert, reading=READING)
WHAT, PRICE = "CPI, Wed 10 Dec", "±1.00%, 60 points, 4.0 times a normal day"
MEANING = (
    "Options price an index move of ±1.00% for the session to the close of Wed 10 Dec, against "
    "about ±0.50% normally (4.0 times in variance)."
)
WHEN, QUOTES = "CPI: Wed 10 Dec 08:30 New York.", "Quotes of Tue 2 Dec 10:00 New York. Index: SPX."


def note_of(change="firing", alert=None, reading=None, **transition):
    made = replace(ALERT, **{"reading": replace(READING, **(reading or {})), **(alert or {})})
    return compose(Transition("id", change, december(3), made, **transition), DEFAULTS)


def said(*args, **fields):
    note = note_of(*args, **fields)
    return [note.title, *note.text.splitlines()]


@pytest.mark.parametrize(
    ("change", "alert", "reading", "told", "lead"),
    [
        ("escalated", {}, {}, ALERT, "Now high:"),
        ("moved", {}, {}, ALERT, "Moved:"),
        ("moved", {}, {}, None, "Now:"),
        ("moved", {"named_only": True}, {}, ALERT, "Now:"),
        ("firing", {"level": None}, {}, None, "Election watch:"),
        ("firing", {"level": None}, {"record_percentile": 50}, None, "Dear:"),
        ("firing", {"level": None}, {"record_percentile": 49.9}, None, "Cheap:"),
    ],
)
def test_a_title_leads_with_what_happened(change, alert, reading, told, lead):
    assert said(change, alert, reading, told=told)[:2] == [f"{lead} {WHAT}: {PRICE}", MEANING]


def test_a_move_gives_its_reason_first_and_stale_figures_say_so():
    alert = {"reason": "It was put off.", "unknown": "No quotes.", "simulated": True}
    assert said("moved", alert, {"percentile": 99})[1:] == [
        f"SIMULATED, not real quotes. It was put off. {MEANING}",
        WHEN,
        "These figures are the last known. No quotes.",
        QUOTES,
    ]


@pytest.mark.parametrize(
    ("rank", "words"), [(49.9, ""), (50, " Its extra cost is above that of 50% of past days.")]
)
def test_a_rank_is_given_from_the_median_up(rank, words):
    assert said(reading={"percentile": rank})[1] == MEANING + words


def test_without_a_straddle_the_premium_is_given_in_basis_points():
    reading = {"straddle_pct": None, "event_multiple": None, "trading_days": 2}
    assert said(alert={"end": dt.date(2025, 12, 11)}, reading=reading)[:2] == [
        f"High: {WHAT}: +1.50 bp",
        "No straddle can be given for the 2 sessions to the close of Thu 11 Dec. Options price "
        "+0.0150% of expected return beyond the normal.",
    ]


def test_an_eve_that_was_not_priced_gives_the_reason_and_any_earlier_price():
    why = "It could not be priced at the close before it. No quotes."
    title = f"Not priced: {WHAT}"
    alert = {"unknown": "No quotes."}
    assert said("eve", alert) == [f"{title}: last known {PRICE}", why, WHEN, QUOTES]
    lines = [title, why, "No earlier price is known.", f"{WHEN} Index: SPX."]
    assert said("eve", {**alert, "reading": None}) == lines


def test_an_ending_has_figures_only_if_they_are_of_that_moment():
    alert = {"reason": "It fell."}
    assert said("resolved", alert, told=ALERT)[:2] == [
        f"Resolved: {WHAT}",
        f"It fell. It costs {PRICE}. On Tue 2 Dec 10:00 it was {PRICE}.",
    ]
    assert said("resolved", {**alert, "since": december(4)}, told=ALERT, late=True)[1:] == [
        "This message is late: it ended on Thu 4 Dec 10:00. It fell.",
        f"{WHEN} Index: SPX.",
    ]


@pytest.mark.parametrize(
    ("multiple", "at_large"), [(1.9, False), (2, False), (2.1, True), (None, False)]
)
def test_a_doubled_straddle_is_put_down_to_the_market_unless_its_multiple_doubled(
    multiple, at_large
):
    before = replace(READING, straddle_pct=0.5, event_multiple=multiple, abnormal_bp=0.5)
    title, first, *_ = said("repriced", told=replace(ALERT, reading=before))
    assert title == f"Repriced up: {WHAT}: ±0.50% to {PRICE}" and first.startswith(MEANING)
    assert first.endswith(" Most of that is a change in volatility at large.") is at_large


def test_a_repricing_lists_the_news_that_came_out_since_the_last_message():
    events = [replace(event(3, "gdp", f"News {day}"), time=december(day)) for day in (2, 3, 4)]
    told = replace(
        ALERT, reading=replace(READING, straddle_pct=2, event_multiple=16, abnormal_bp=9)
    )
    title, first, *_ = said("repriced", {"events": events}, {"as_of": december(3)}, told=told)
    assert title.startswith("Repriced down:") and first.endswith("day. Out since then: News 3.")


@pytest.mark.parametrize(("others", "more"), [(3, ""), (4, " and 1 more")])
def test_three_other_events_are_listed_each_in_forty_characters(others, more):
    events = [event(10, "gdp", "word " * 7 + "sixsix", id=str(n)) for n in range(others)]
    also = ", ".join(["word " * 6 + "word... (Wed 08:30)"] * 3)
    line = said(alert={"events": events, "named_only": True})[2]
    assert line == f"The likeliest cause on the schedule is {WHEN} Also: {also}{more}."


@pytest.mark.parametrize(
    ("limit", "left"),
    [(11, "up by 1.234"), (10, "up by..."), (9, "up by..."), (7, "up..."), (2, "..")],
)
def test_a_text_is_cut_between_words(limit, left):
    assert cut("up by 1.234", limit) == left


@pytest.mark.parametrize(
    ("seconds", "age"),
    [(120, ""), (7199, "119 min"), (7200, "2 h"), (172_799, "47 h"), (172_800, "2 days")],
)
def test_quotes_over_two_minutes_old_give_their_age(seconds, age):
    now = START + dt.timedelta(seconds=seconds)
    assert (f"Sent {age} later." if age else "SPX. http") in message_body(note_of(), now)
    assert "Sent" not in message_body(note_of(alert={"simulated": True}), now)
    delayed = [f"DELAYED feed: the quotes were {age} old on arrival."] * bool(age)
    assert said(reading={"delay_s": seconds})[3:-1] == delayed


def test_a_provisional_measure_and_a_schedule_that_has_run_out_are_named():
    assert said(reading={"provisional": True, "unlisted_kinds": ("earnings",)})[3] == (
        "The schedule has run out for company results, which may also fall then. Its measure, the "
        "implied equity premium, is provisional."
    )


@pytest.mark.parametrize(
    ("change", "title", "advice", "day"),
    [
        (
            "firing",
            "no usable quotes",
            ["Prices are unknown, not calm. Run `premwatch doctor`."],
            2,
        ),
        ("resolved", "quotes are back", [], 4),
        ("expired", "still down at the close", [], 4),
    ],
)
def test_the_feed_alert_advises_while_it_stands_and_its_end_is_news_for_a_day(
    change, title, advice, day
):
    feed = {"kind": "feed", "reason": "Why.", "reading": None, "end": None, "expires": START}
    note = note_of(change, feed)
    assert (note.title, note.text) == (
        f"Feed: {title}",
        "\n".join(["Why.", *advice]) + " Index: SPX.",
    )
    assert (note.deliver_by, note.link) == (december(day), "http://127.0.0.1:8750/")
    assert note_of(change).deliver_by == (december(4) if change == "expired" else CPI.time)


OUTCOME = Outcome(
    kind="cpi",
    date=CPI.date,
    title="CPI",
    priced_by="chain",
    multiple=4,
    move_pct=1.3,
    straddle_pct=1,
    strike=6000,
    paid_points=60,
    settlement=5910,
    straddle_estimated=False,
    return_pct=-1.5,
    return_source="index",
    straddle_result_pct=0.5,
)


def test_an_outcome_gives_the_trade_and_is_as_old_as_its_close():
    assert said("outcome", outcome=OUTCOME) == [
        f"Outcome: {WHAT}: -1.50% against ±1.00% priced",
        "With the index at 5,910.00, a buyer of the 6,000 straddle at 60.00 points made 0.50% of "
        "the index, before costs.",
        f"It was priced on Tue 2 Dec 10:00 at {PRICE}.",
        "From close to close, Tue 9 Dec to Wed 10 Dec. Index: SPX.",
    ]
    assert "Sent 2 h later." in message_body(note_of("outcome", outcome=OUTCOME), december(3, 12))


def test_a_late_outcome_of_two_sessions_by_the_fund_says_all_that():
    made = replace(OUTCOME, trading_days=2, return_source="spy", straddle_estimated=True)
    alert = {"reading": None, "start": None, "end": dt.date(2025, 12, 11)}
    assert said("outcome", alert, outcome=replace(made, straddle_result_pct=0), late=True) == [
        f"Outcome: {WHAT}: -1.50% over 2 sessions against ±1.00% priced",
        "By an estimate, a buyer of the straddle lost 0.00% of the index, before costs.",
        "The move is SPY's, not the index's own.",
        "This message is late. From close to close, Thu 11 Dec. Index: SPX.",
    ]


def digest(calendar, events=(), **fields):
    """That of Wednesday 10 December, at 08:30."""
    made = Digest(calendar, december(9, 16), None, None, None, set())._replace(**fields)
    return said("digest", {"since": CPI.time, "events": events, "reading": None}, digest=made)


def test_a_digest_gives_the_day_the_last_session_and_the_dear_days_of_the_next_four():
    results = [event(11, "earnings", "word " * 7 + "sixsix"), event(11, "earnings", id="more")]
    made = priced({11: 3, 17: 3}, december(9, 16), normal=1, events=results)
    periods = [replace(p, half_day=p.end.day == 11) for p in made.periods]
    periods[2] = replace(periods[2], wings="borrowed")
    assert digest(
        replace(made, periods=periods),
        [CPI, event(10, "fomc", hour=14)],
        last_event=event(9, "nfp"),
        move=Return(-1.5, "spy", None),
        priced_pct=1,
        alerted={dt.date(2025, 12, 12), dt.date(2025, 12, 16)},
    ) == [
        "Morning digest, Wed 10 Dec: ±0.75%, 45 points, like a normal day",
        "Due: FOMC (Wed 14:30). Already out: CPI (Wed 08:30).",
        "Tue 9 Dec, NFP: the index moved -1.50% against ±1.00% priced. The move is SPY's, not the "
        "index's own.",
        f"Later days that stand out as dear, up to Tue 16 Dec: Thu 11 Dec ±1.50% ({'word ' * 6}"
        "word..., half day); Fri 12 Dec ±0.75% (far strikes borrowed); Tue 16 Dec ±0.75%.",
        "Quotes of Tue 9 Dec 16:00 New York. Index: SPX.",
    ]


def test_a_digest_says_what_it_lacks():
    assert digest(None) == [
        "Morning digest, Wed 10 Dec: no price",
        "Due: nothing listed.",
        "Tue 9 Dec: no outcome, as its close or the one before is missing.",
        "The monitor is running, but has no usable quotes. Index: SPX.",
    ]
    assert digest(replace(priced(), periods=priced().periods[:6])) == digest(None)
    old = altered(snapshot(unlisted=[10]), percentile=None)
    assert digest(old, move=Return(1, "index", None)) == [
        "Morning digest, Wed 10 Dec: no price up to Thu 11 Dec",
        "Due: nothing listed.",
        "Tue 9 Dec: the index moved +1.00%. No price of that session alone is stored.",
        "No later day can be compared with a normal one.",
        "Quotes of Tue 2 Dec 10:00 New York. They are from before the last close. Index: SPX.",
    ]


def test_a_digest_names_a_session_in_progress_and_a_borrowed_baseline():
    lines = digest(replace(priced(at=december(10), normal=1), baseline="borrowed"))
    assert lines[0].endswith(": ±0.75%, 45 points for the rest of the session")
    assert lines[3] == (
        "Later days that stand out as dear, up to Tue 16 Dec, by a baseline borrowed from the "
        "S&P 500: none."
    )
