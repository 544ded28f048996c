"""Loads past chains, daily series, trades and bars into the stored history."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path

import msgspec

from premwatch.calendar.sessions import FIRST_DAY, Sessions
from premwatch.errors import InputError
from premwatch.feeds.files.chains.dates import parse_as_of
from premwatch.feeds.files.chains.halves import HalfChainError, Halves
from premwatch.feeds.files.chains.reader import is_chain_file, read_chains
from premwatch.feeds.files.daily import open_daily, read_daily
from premwatch.feeds.files.folders import data_files
from premwatch.feeds.files.index_level import IndexLevels
from premwatch.feeds.files.prices import differ
from premwatch.feeds.files.trades.days import measure_files
from premwatch.feeds.files.vix1d import read_vix1d
from premwatch.history.agreement import Difference, contradicted_closes, in_words
from premwatch.history.closes import (
    grade,
    is_closing_time,
    judge,
    spare_level,
    standing_close,
    why_no_close,
)
from premwatch.history.pricer import Pricer
from premwatch.history.realized import RealizedScorer
from premwatch.processors.quotes.market import market_from_chain
from premwatch.processors.surface.fitter import SurfaceFitter, surface_close
from premwatch.records.daily import Daily, Vix1d
from premwatch.records.effects import DropClose, PutClose
from premwatch.records.feed import Chain
from premwatch.records.market import Market
from premwatch.records.realized import RealizedDay
from premwatch.records.stored import Close, readable_close, replaceable_close
from premwatch.records.times import from_ns
from premwatch.records.underlying import DEFAULT, setting_hint
from premwatch.settings import Settings
from premwatch.store.edits import OVERRULED, note_edits, read_edit
from premwatch.store.state import Store

# Quotes from after the close put the index within the first of its official level, nearly always.
_SAME_LEVEL, _OTHER_LEVEL = 0.0015, 0.003
# Three digits are often all that a file keeps.
_SAME_VARIANCE = 0.01
_WEEKLIES_FROM = date(2012, 6, 1)


@dataclass(slots=True)
class Imported:
    """What became of one file."""

    file: Path
    content: str = "unknown"
    stored: list[date] = field(default_factory=list)
    already_stored: int = 0
    chain_days: list[date] = field(default_factory=list)
    """The days for which it holds a closing chain, whether or not this run stored it."""
    skipped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rulings: list[str] = field(default_factory=list)
    """Why a chain replaced a stored close, or gave way to it."""


class Backfill:
    """Each day is written once it is priced, so an interrupted import resumes where it was."""

    def __init__(
        self,
        settings: Settings,
        sessions: Sessions,
        store: Store,
        *,
        as_of: str | None = None,
        replace: bool = False,
        surface: bool = True,
        watched: bool = False,
    ) -> None:
        """Nobody asked for a `watched` file by name, so it gives way to a later edit."""
        self._watched = watched
        self._settings, self._sessions, self._store = settings, sessions, store
        self._as_of, self._replace, self._surface = as_of, replace, surface
        self._day = from_ns(parse_as_of(as_of, sessions).time_ns).date() if as_of else None
        self._pricer = Pricer(settings, sessions, store)
        self._written: set[date] = set()
        self._halves, self._levels = Halves(), IndexLevels(store)

    def run(self, paths: Sequence[Path], progress: Callable[[str, float], None]) -> list[Imported]:
        files = (file for path in paths for file in (data_files(path) if path.is_dir() else [path]))
        results = [Imported(file) for file in dict.fromkeys(files)]
        if not results:
            raise InputError(f"There are no files in {paths[0]}. Check the path.")
        self._levels = IndexLevels(self._store)
        series: list[tuple[list[Daily], Imported]] = []
        chains, prices = [], []
        for result in results:
            progress(result.file.name, 0)
            with _skipping(result):
                if is_chain_file(result.file, self._settings.files):
                    result.content = "chain"
                    chains.append((self._keep_file, result))
                elif table := open_daily(result.file, self._settings.files):
                    result.content = "daily series"
                    days, result.warnings = read_daily(table, self._sessions, self._levels)
                    series.append((days, result))
                else:
                    prices.append((self._keep_measured, result))
        # A close beside a variance is often the last tick, so a file of closes alone goes first.
        for days, result in sorted(series, key=lambda pair: any(day.rv for day in pair[0])):
            with _skipping(result):
                self._keep_daily(days, result)
        self._levels = IndexLevels(self._store)
        # Chains go last: their implied premium is weighted by the days stored before them.
        jobs = prices + chains

        def advance(done: int, fraction: float) -> None:
            progress(jobs[done][1].file.name, (done + fraction) / len(jobs))

        for done, (keep, result) in enumerate(jobs):
            with _skipping(result):
                keep(result, partial(advance, done))
        for halves in self._halves.take_whole():
            first, *others = (result for result in results if result.file in halves)
            for result in (first, *others):
                result.content, result.skipped = "half a chain", []
            with _skipping(first):
                self._keep_chains(first, partial(advance, len(jobs) - 1), halves)
        self._store.write(RealizedScorer(self._store, self._sessions).catch_up([]))
        return results

    def run_vix1d(self, paths: Sequence[Path]) -> list[Imported]:
        if not (index := self._settings.index).day_index:
            raise InputError(
                f"VIX1D is of the {DEFAULT.title}'s options, and says nothing of the {index.title}."
                + setting_hint([DEFAULT.ticker], index)
            )
        results = [Imported(path, "VIX1D") for path in paths]
        for result in results:
            with _skipping(result):
                files, warn = self._settings.files, result.warnings.append
                series = read_vix1d(result.file, self._sessions, files, warn)
                found = self._stored("vix1d", Vix1d, series)
                stored = {day: each.close for day, each in found.items()}
                both = (
                    Difference(d.trade_date, stored.get(d.trade_date, d.close), d.close)
                    for d in series
                )
                self._report(result, "closes", [d for d in both if differ(d.stored, d.new)])
                new = [day for day in series if self._replace or day.trade_date not in stored]
                self._store.write(
                    PutClose("vix1d", day.trade_date, msgspec.json.encode(day), replace=True)
                    for day in new
                )
                result.stored = [day.trade_date for day in new]
                result.already_stored = len(series) - len(new)
        return results

    def _stored(
        self, kind: str, shape: type[Close], series: Sequence[Daily | Vix1d]
    ) -> dict[date, Close]:
        """The closes that the series may replace."""
        bodies, days = self._store.closes(kind), [each.trade_date for each in series]
        return {d: old for d in days if (old := replaceable_close(kind, d, bodies.get(d), shape))}

    def _keep_daily(self, series: Sequence[Daily], result: Imported) -> None:
        """Variance and closes often come in two files, so a day's fields fill in one by one."""
        stored = self._stored("daily", Daily, series)
        doubts = (
            []
            if self._replace
            else contradicted_closes(series, stored, self._store, self._sessions)
        )
        if doubts:
            result.skipped.append(
                f"Closes are far from what the stored chains of their days imply: "
                f"{in_words(doubts)}. If they are right, give --replace."
            )
        writes, closes, variances, held = [], [], [], {doubt.day for doubt in doubts}
        for new in (new for new in series if new.trade_date not in held):
            if old := stored.get(new.trade_date):
                if old.close and new.close and differ(old.close, new.close):
                    closes.append(Difference(new.trade_date, old.close, new.close))
                variances += _other_variance(old, new)
                first, second = (new, old) if self._replace else (old, new)
                rv, close = first.rv or second.rv, first.close or second.close
                if (rv, close) == (old.rv, old.close):
                    result.already_stored += 1
                    continue
                source = ", ".join(dict.fromkeys([*old.source.split(", "), new.source]))
                new = msgspec.structs.replace(new, rv=rv, close=close, source=source)
            writes.append(PutClose("daily", new.trade_date, msgspec.json.encode(new), replace=True))
        self._store.write(writes)
        result.stored = [write.day for write in writes]
        self._report(result, "closes", closes)
        self._report(result, "variances", variances, ".3e")

    def _report(
        self, result: Imported, what: str, found: Sequence[Difference], spec: str = ",.2f"
    ) -> None:
        outcome = "were replaced" if self._replace else "stand; --replace takes the file's"
        if found:
            result.warnings.append(
                f"{result.file.name} has other {what} than the stored ones: "
                f"{in_words(found, spec)}. The stored ones {outcome}."
            )

    def _keep_measured(self, result: Imported, progress: Callable[[float], None]) -> None:
        try:
            measured = measure_files(
                [result.file],
                self._sessions,
                self._settings,
                day=self._day,
                progress=progress,
                levels=self._levels,
            )
        except InputError as error:
            raise InputError(f"It is no option chain or daily series. {error}") from error
        result.content, result.warnings = "trades or bars", list(measured.warnings)
        if measured.symbol != (index := self._settings.index).fund:
            hint = setting_hint([measured.symbol], index)
            raise InputError(
                f"It holds prices of {measured.symbol!r:.20}, not of {index.fund}.{hint}"
            )
        if measured.doubt:
            result.warnings.remove(measured.doubt)
            raise InputError(measured.doubt)
        outcomes = RealizedScorer(self._store, self._sessions)
        if newer := outcomes.newer.keys() & {day.trade_date for day in measured.days}:
            raise outcomes.newer[min(newer)]
        pairs = [(outcomes.days.get(day.trade_date), day) for day in measured.days]
        whole = [(old, new) for old, new in pairs if old and old.status == new.status == "complete"]
        variances = [found for pair in whole for found in _other_variance(*pair)]
        self._report(result, "variances", variances, ".3e")
        held = set() if self._replace else {found.day for found in variances}
        new = (day for day in measured.days if day.trade_date not in held)
        writes = [write for day in new for write in outcomes.keep(day)]
        self._store.write(writes)
        result.stored = [write.day for write in writes]
        result.already_stored = len(measured.days) - len(writes)

    def _keep_file(self, result: Imported, progress: Callable[[float], None]) -> None:
        try:
            self._keep_chains(result, progress, [result.file])
        except HalfChainError as half:
            self._halves.add(result.file, half)
            raise

    def _keep_chains(
        self, result: Imported, progress: Callable[[float], None], files: list[Path]
    ) -> None:
        refused: dict[str, list[date]] = defaultdict(list)
        warnings: Counter[str] = Counter()
        intraday: list[date] = []
        closed: dict[date, bool] = {}
        for chain in read_chains(
            files,
            self._sessions,
            as_of=self._as_of,
            settings=self._settings.files,
            progress=progress,
            on_error=lambda error: result.skipped.append(str(error)),
            levels=self._levels,
        ):
            day = self._sessions.trade_date(chain.as_of_ns)
            if not is_closing_time(chain.as_of_ns, self._sessions):
                intraday.append(day)
                continue
            edit = read_edit(self._store, day) if self._watched else None
            if edit and edit.overrules(files):
                refused[OVERRULED].append(day)
                continue
            warnings.update(chain.warnings)
            try:
                closed[day] = self._keep_chain(chain, day, files, result) or closed.get(day, False)
            except InputError as error:
                refused[str(error)].append(day)
        result.stored = [day for day, fresh in closed.items() if fresh]
        result.already_stored = len(closed) - len(result.stored)
        result.chain_days = list(closed)
        reason = "The market was open, so the chain is no close. Use one from after the close."
        refused[reason] = intraday
        for reason, days in refused.items():
            if left := sorted(set(days) - closed.keys()):
                more = (
                    f" and {len(left) - 1:,} later day{'s' * (len(left) > 2)}" if left[1:] else ""
                )
                result.skipped.append(f"{left[0]}{more}: {reason}")
        result.warnings = [warning for warning, _ in warnings.most_common(10)]
        if len(warnings) > 10:
            more = f"{len(warnings) - 10:,} more warning{'s' * (len(warnings) > 11)}"
            result.warnings.append(f"{result.file.name} has {more}.")

    def _keep_chain(self, chain: Chain, day: date, files: list[Path], result: Imported) -> bool:
        """False if the stored close stands."""
        standing = standing_close(self._store, self._sessions, day)
        if afresh := self._replace and day not in self._written:
            standing = None
        market, pricer = market_from_chain(chain, self._sessions), self._pricer
        self._check_date(market, day)
        pricer.refresh()
        term = pricer.term(market)
        calendar = pricer.calendar(market, term.elections)
        # Before there were weeklies a chain gives no calendar, but all of the long horizons.
        long_only = calendar.refusal is not None and day < _WEEKLIES_FROM and bool(term.lvix)
        if not long_only and (reason := why_no_close(calendar, self._sessions)):
            self._store.write(spare_level(self._store, calendar, replaces=False))
            raise InputError(reason)
        new = grade(None if long_only else calendar, term, self._sessions)
        ruling = judge(new, standing.grade if standing else None)
        if standing is not None and new != standing.grade:
            outcome = "replaces" if ruling.replaces else "does not replace"
            result.rulings.append(
                f"The chain of {from_ns(market.as_of_ns):%Y-%m-%d %H:%M} {outcome} the close of "
                f"{day}. {ruling.reason}"
            )
        if afresh and self._store.close("level", day):
            self._store.write([DropClose("level", day)])
        elif standing is not None:
            self._store.write(spare_level(self._store, calendar, replaces=ruling.replaces))
        if ruling.replaces or (standing is not None and new == standing.grade):
            self._note_choice(day, files)
        if not ruling.replaces:
            return False
        documents: dict[str, object] = {} if long_only else {"calendar": calendar}
        documents |= {"term": term, "iep": pricer.iep(market)}
        if self._surface:
            # A fresh fitter has no warm start, so a day's result does not depend on the others.
            surface = SurfaceFitter(self._sessions).fit(market, pricer.schedule)
            documents["surface"] = surface_close(surface)
        encode = msgspec.json.encode
        pricer.keep([PutClose(k, day, encode(each), replace=True) for k, each in documents.items()])
        self._written.add(day)
        self._levels.add(day, market.spot)
        return True

    def _note_choice(self, day: date, files: list[Path]) -> None:
        """Named files that give a corrected day its close must not be passed over."""
        overwrites = self._replace and self._store.close("term", day)
        if not self._watched and (overwrites or read_edit(self._store, day)):
            note_edits(self._store, [day], files)

    def _check_date(self, market: Market, day: date) -> None:
        """Stored index closes can expose a file that holds the day before's quotes."""
        if market.as_of_ns != self._sessions.close_ns(day) or day == FIRST_DAY or self._as_of:
            return
        before = self._sessions.shift(day, -1)
        that, this = (
            readable_close("daily", d, self._store.close("daily", d), Daily) for d in (before, day)
        )
        if not (that and that.close and this and this.close):
            return
        from_that, from_this = (abs(market.spot / close - 1) for close in (that.close, this.close))
        if from_that < _SAME_LEVEL and from_this > _OTHER_LEVEL:
            raise InputError(
                f"Its quotes put the index at {market.spot:,.0f}, which is the close of {before} "
                f"and not that of {day} ({this.close:,.0f}). Import it with --as-of {before}."
            )


def _other_variance(old: Daily | RealizedDay, new: Daily | RealizedDay) -> list[Difference]:
    if old.rv and new.rv and abs(new.rv / old.rv - 1) > _SAME_VARIANCE:
        return [Difference(new.trade_date, old.rv, new.rv)]
    return []


@contextmanager
def _skipping(result: Imported) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        result.skipped.append(str(error))
