"""What `premwatch doctor` looks at. It contacts Kafka and Redis, if set, and nothing else.

A problem is what stops pricing or delivery now: a missing key, a service that does not answer, a
receiver that could never work, stale quotes, a schedule that ends inside the priced horizon. A
warning is what may: no shared or durable Redis, no receiver, simulated or delayed quotes, a
schedule that ends within 60 days after that, a failed sync, the published baseline.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Literal

import msgspec

from premwatch.calendar.schedule import MAJOR_KINDS, shipped_schedule
from premwatch.calendar.sessions import Sessions
from premwatch.cli.names import stray_kinds
from premwatch.errors import InputError, PremwatchError
from premwatch.feeds import vendors
from premwatch.feeds.spec import is_simulated, open_feed
from premwatch.health.freshness import missed_a_session, stale_reason, why_stale
from premwatch.health.rejections import rejects_warning
from premwatch.history.past import StoredPast
from premwatch.processors.premia.baseline import Baseline
from premwatch.records.calendar import Calendar
from premwatch.records.times import DAY_NS, from_ns
from premwatch.records.underlying import DEFAULT
from premwatch.settings import Settings
from premwatch.settings.notify import TOPIC_CHANNEL, UPDATES_CHANNEL
from premwatch.sinks.notify import check_channels, outbox_depths
from premwatch.sinks.notify.probe import probe_outbox
from premwatch.sinks.web import check_exposure
from premwatch.store.backups import backups_of, current_backup
from premwatch.store.closes import CloseReader
from premwatch.store.connect import has_store, open_store
from premwatch.store.outbox import channel_errors
from premwatch.store.server.errors import DiskFull, StoreError, explain_store_error
from premwatch.store.server.health import durability, try_a_write
from premwatch.store.server.launch import has_room
from premwatch.store.server.mend import repair_reports
from premwatch.store.state import Store
from premwatch.store.workers import read_reports, reporting_workers
from premwatch.streams.kafka.admin import check_kafka, why_no_updates
from premwatch.streams.runtime.schedule_sync import SyncStatus

Status = Literal["ok", "warning", "problem"]
Verdict = tuple[Status, str]

_SCHEDULE_NOTICE_DAYS = 60
_REPAIR_NOTICE_DAYS = 7


class Diagnosis(msgspec.Struct, frozen=True):
    check: str
    status: Status
    detail: str
    """What was found and, unless it is fine, how to mend it."""


def examine(settings: Settings, now_ns: int) -> list[Diagnosis]:
    findings = [
        _run("feed", _feed, settings),
        _run("kafka", _kafka, settings),
    ]
    if not has_store(settings):
        stored = [_run("redis", _data_folder, settings), *_stored(settings, None, now_ns)]
        return [_run("settings", _settings, settings, None), *findings, *stored]
    try:
        with open_store(settings) as store:
            return [
                _run("settings", _settings, settings, store),
                *findings,
                _run("redis", _redis, settings, store),
                _run("workers", _workers, store),
                *_stored(settings, store, now_ns),
            ]
    except PremwatchError as error:
        unknown = "Unknown until Redis can be used."
        return [
            _run("settings", _exposure, settings),
            *findings,
            Diagnosis("redis", "problem", str(error)),
            _run("notify", _notify, settings, None),
            *(Diagnosis(name, "warning", unknown) for name in ("quotes", "schedule", "baseline")),
        ]


def _stored(settings: Settings, store: Store | None, now_ns: int) -> Iterator[Diagnosis]:
    today = from_ns(now_ns).date()
    if store is not None:
        yield _run("backups", _backups, settings, store)
    for report in repair_reports(settings.store_dir) if settings.redis is None else ():
        if now_ns - report.stat().st_mtime_ns < _REPAIR_NOTICE_DAYS * DAY_NS:
            said = " ".join(report.read_text().splitlines())
            yield Diagnosis(
                "repair", "warning", f"{said} The damaged files are in {report.parent}."
            )
    yield _run("notify", _notify, settings, store)
    yield _run("quotes", _quotes, settings, store, now_ns)
    if store is not None and (rejects := rejects_warning(store, now_ns)):
        yield Diagnosis("rejects", "warning", rejects)
    yield _run("schedule", _schedule, settings, store, today)
    yield _run("baseline", _baseline, settings, store, today)
    if store is not None:
        yield from _unreadable_closes(settings, store)


def _run(name: str, check: Callable[..., Verdict], *arguments: object) -> Diagnosis:
    try:
        return Diagnosis(name, *check(*arguments))
    except PremwatchError as error:
        return Diagnosis(name, "problem", str(error))
    except StoreError as error:
        return Diagnosis(name, "problem", explain_store_error(error))
    except msgspec.DecodeError as error:
        detail = f"What is stored cannot be read ({error}). Upgrade premwatch, or restore a backup."
        return Diagnosis(name, "problem", detail)


def _exposure(settings: Settings) -> Verdict:
    check_exposure(settings)
    return "ok", f"Valid. `run` would listen on {settings.host}:{settings.port}."


def _settings(settings: Settings, store: Store | None) -> Verdict:
    valid, strays = _exposure(settings), stray_kinds(settings, store)
    if not strays:
        return valid
    status: Status = "problem" if any(stray.is_slip for stray in strays) else "warning"
    return status, " ".join(stray.message for stray in strays)


def _feed(settings: Settings) -> Verdict:
    if settings.feed is None:
        if settings.kafka:
            return "ok", "None is set, so quotes must come from your own producers on Kafka."
        return "warning", "None is in the settings, so `run` needs --feed, which is not checked."
    name, _, rest = settings.feed.partition(":")
    if is_simulated(settings.feed):
        return "warning", "It is the simulator. Set feed to a vendor or a folder for real prices."
    if name in vendors.NAMES:
        # A vendor's feed connects only when it is read.
        sessions = Sessions.from_settings(settings.pricing)
        if failing := open_feed(settings.feed, settings, sessions, threading.Event()).failing:
            return "problem", " ".join(failing.values())
        return "ok", f"{name} has the settings and packages it needs. It was not contacted."
    if name == "watch":
        if not Path(rest).expanduser().is_dir():
            raise InputError(f"The watched folder {rest} does not exist. Create it.")
        return "ok", f"The folder {rest} is watched."
    if not Path(settings.feed).expanduser().exists():
        raise InputError(f"There is no feed or file named {name}. Check the setting feed.")
    return "ok", f"{settings.feed} is replayed."


def _kafka(settings: Settings) -> Verdict:
    if settings.kafka is None:
        return "ok", "None is set, so `run` works in one process."
    description = check_kafka(settings)
    if reason := why_no_updates(settings, create=False):
        return "warning", f"{description}. {reason}"
    if settings.redis is None:
        return "warning", f"{description}. Workers on other machines also need redis to be set."
    return "ok", f"{description}."


def _data_folder(settings: Settings) -> Verdict:
    folder = settings.store_dir.absolute()
    existing = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        return (
            "problem",
            f"Cannot write to {folder}. Set data_dir to a folder you can, or set redis.",
        )
    if not has_room(existing):
        raise DiskFull(folder)
    return "ok", f"None is set. `run` will keep an embedded Valkey in {folder}."


def _redis(settings: Settings, store: Store) -> Verdict:
    try_a_write(store)
    if settings.redis is None:
        return "ok", f"The embedded Valkey in {settings.store_dir} answers."
    if (found := durability(store)) is None:
        return "ok", "It answers. It does not allow INFO, so its persistence is unknown."
    if found.eviction_warning:
        return "warning", found.eviction_warning
    if not found.append_only:
        return "warning", "A crash of Redis would lose recent state. Set appendonly to yes."
    return "ok", "It answers, and writes an append-only file."


def _workers(store: Store) -> Verdict:
    reports, silent = reporting_workers(store)
    if silent and not reports:
        last = max(silent, key=lambda report: report.time_ns)
        when = f" at {from_ns(last.time_ns):%Y-%m-%d %H:%M:%S} New York time" * bool(last.time_ns)
        if last.failure:
            news = f"stopped by itself{when}. {last.failure}"
        else:
            news = f"fell silent{when}, unbidden. It has died or hangs, or cannot write to Redis."
        return "problem", f"The monitor on {last.place} {news} Start `premwatch run` again."
    if not reports:
        return "warning", "None is running. Start `premwatch run`."
    found = [(report.place, trouble) for report in reports for trouble in report.troubles]
    if not found:
        return "ok", f"{len(reports)} running, and none reports a fault."
    # Workers that share a Redis and a Kafka mostly share their troubles too.
    told = {
        trouble.reason: f"On {place}, {trouble.task} has failed for {trouble.lasted_s} s."
        for place, trouble in found
    }
    idle = any(trouble.stops or trouble.task == "feed:quotes" for _, trouble in found)
    status: Status = "problem" if idle else "warning"
    return status, " ".join(f"{lead} {reason}" for reason, lead in told.items())


def _backups(settings: Settings, store: Store) -> Verdict:
    if newest := current_backup(store, settings):
        return "ok", f"{newest.path} holds the whole history."
    if found := backups_of(settings):
        if not found[-1].is_whole():
            return "warning", f"The newest, {found[-1].path}, is damaged. `run` makes another."
        return "ok", f"The newest is {found[-1].path}. `run` backs up what was stored since."
    return "ok", f"None is in {settings.store_dir} yet. `run` makes one after each close."


def _notify(settings: Settings, store: Store | None) -> Verdict:
    check_channels(settings)
    names = [name for name, _, _ in settings.notify.receivers()]
    try:
        passed = probe_outbox(store) if store else {}
        depths, errors = (outbox_depths(store), channel_errors(store)) if store else ({}, {})
    except StoreError as error:
        return "problem", f"The outbox cannot be used. {explain_store_error(error)}"
    if failing := [f"{name}: {errors[name]}" for name in errors if name in (*names, *passed)]:
        return "problem", (
            f"Cannot deliver to {'; '.join(failing)}. Mend that, then run `premwatch alerts test`."
        )
    if stuck := [name for name, got_through in passed.items() if not got_through]:
        return "problem", (
            f"A probe in the outbox was not taken up for {', '.join(stuck)}, so alerts are held "
            "up too. Read the workers' log."
        )
    if waiting := [f"{depths[n]} for {n}" for n in names if depths.get(n) and n not in passed]:
        return "warning", (
            f"Notifications are waiting: {', '.join(waiting)}. Check that `run` is up, and try "
            "the receivers with `premwatch alerts test`."
        )
    if (
        (unserved := [name for name in names if name not in passed])
        and store
        and read_reports(store)
    ):
        return "problem", (
            f"No running worker delivers to {', '.join(unserved)}. Read the workers' log, or "
            "restart them with these settings."
        )
    proof = f" A probe passed through the outbox for {', '.join(passed)}." if passed else ""
    if not (
        receivers := names
        or [name for name in passed if name not in (TOPIC_CHANNEL, UPDATES_CHANNEL)]
    ):
        return "warning", (
            f"Nobody is notified of alerts. Set notify.slack, webhooks or apprise.{proof}"
        )
    return (
        "ok",
        f"Alerts go to {', '.join(receivers)}.{proof} `premwatch alerts test` sends a test.",
    )


def _quotes(settings: Settings, store: Store | None, now_ns: int) -> Verdict:
    calendar = store.read("calendar", Calendar) if store else None
    if calendar is None:
        return "warning", "None has been priced yet. Start `premwatch run` with a feed."
    sessions = Sessions.from_settings(settings.pricing)
    age = from_ns(now_ns) - calendar.as_of
    latest = (
        f"The latest {'simulated ' * calendar.simulated}quotes are of "
        f"{calendar.as_of:%Y-%m-%d %H:%M:%S} New York time, {_spell(age)} ago"
    )
    if calendar.refusal:
        return "problem", f"{latest}, and could not be priced. {calendar.refusal}"
    behind = missed_a_session(sessions, now_ns, calendar)
    daily = settings.alerts.feed == "daily" or (
        calendar.snapshot and settings.alerts.feed != "stream"
    )
    silent = why_stale(sessions, settings.stream.stale_s, now_ns, calendar)
    if silent and (not daily or behind):
        return "problem", f"{latest}. Check that `run` and its feed are up, and read their log."
    if calendar.simulated:
        return "warning", f"{latest}. Start `run` with a real feed for market prices."
    limit_s = settings.stream.stale_s + settings.stream.expected_delay_s
    lagging = stale_reason(sessions, limit_s, now_ns, received_at=calendar.as_of)
    if calendar.delayed or (behind if daily else lagging):
        return "warning", (
            f"{latest}. The feed is a replay or is delayed: use a live one, or set "
            "stream.expected_delay_s."
        )
    return "ok", f"{latest}."


def _spell(age: timedelta) -> str:
    seconds = max(age.total_seconds(), 0)
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.0f} s"


def _schedule(settings: Settings, store: Store | None, today: date) -> Verdict:
    schedule = store.schedule() if store else shipped_schedule()
    horizon = today + timedelta(settings.pricing.horizon_days)
    notice = horizon + timedelta(_SCHEDULE_NOTICE_DAYS)
    # Companies name their dates only weeks ahead, so only the major kinds get the longer notice.
    ends_soon = schedule.coverage_warnings(today, notice, MAJOR_KINDS)
    warnings = list(schedule.coverage_warnings(today, notice if ends_soon else horizon))
    status = store.read("schedule_sync", SyncStatus) if store and settings.events.sync else None
    if status and status.errors:
        warnings.insert(0, f"The sync of {status.time:%Y-%m-%d %H:%M} failed. {status.errors[0]}")
    if warnings:
        ended = schedule.coverage_warnings(today, horizon, MAJOR_KINDS)
        return "problem" if ended else "warning", " ".join(warnings)
    ends = ", ".join(f"{kind} to {day}" for kind, day in schedule.last_dates().items())
    manual = "" if settings.events.sync else " Set events.sync to follow dates that move."
    return "ok", f"It lists {ends}.{manual}"


def _unreadable_closes(settings: Settings, store: Store) -> Iterator[Diagnosis]:
    faults = dict(StoredPast(store).unreadable())
    # The check of the schedule has reported one that cannot be read.
    with suppress(PremwatchError, msgspec.DecodeError):
        faults |= CloseReader(store, Sessions.from_settings(settings.pricing)).read().unreadable
    if faults:
        day = min(faults)
        yield Diagnosis(
            "history",
            "warning",
            f"Stored days that are passed over: {len(faults):,}. {faults[day]} To do without the "
            f"day, run `premwatch history remove {day}`.",
        )


def _baseline(settings: Settings, store: Store | None, today: date) -> Verdict:
    pricing, sessions = settings.pricing, Sessions.from_settings(settings.pricing)
    closes = CloseReader(store, sessions).read().in_order if store else []
    provisional = closes[-1].iep_provisional if closes else True
    baseline = Baseline.from_closes(closes, today, pricing, iep_provisional=provisional)
    if baseline.share == 1:
        last = closes[-1].trade_date
        return "ok", f"Your history of {baseline.days} trade dates serves, up to {last}."
    stored = f"{baseline.days} of {pricing.baseline_days} trade dates are stored"
    remedy = "Load past chains with `premwatch history import`"
    if baseline.distribution(pricing.measure, pricing.fit) is None:
        return "problem", (
            f"{stored}, and no baseline is published for {pricing.measure}, so nothing is ranked. "
            f"{remedy}, or set pricing.measure to svix."
        )
    which = "the published baseline"
    if settings.index is not DEFAULT:
        which = f"a baseline borrowed from the {DEFAULT.title}"
    return "warning", f"{stored}, so {which} serves. {remedy}, or keep `run` up."
