"""A watched folder's way into the history."""

import json
import os
import shutil
import threading
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import pytest

from premwatch.feeds.background import ReadCancelled
from premwatch.feeds.files import write_chain
from premwatch.feeds.watch import watch_feed
from premwatch.history.importer import Backfill
from premwatch.history.watched import import_watched, waited_days
from premwatch.records.calendar import Calendar
from premwatch.records.effects import PutDocument
from premwatch.records.stored import NewerFormat
from premwatch.records.times import MINUTE_NS
from premwatch.settings import Settings
from premwatch.store.connect import open_store
from tests.history.test_importer import chain_file
from tests.support.chain_files import whole_chain
from tests.support.cli import premwatch
from tests.support.data import ROOT
from tests.support.embedded import rewrite, store_file
from tests.support.monitor import Worker, variables
from tests.support.trades import CPI_DAY, noisy_day, trade_rows

CASES = ROOT / "tests/feeds/files/cases"
DAYS = [date(2024, 6, day) for day in (10, 11, 12)]


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "watched").mkdir()
    return folder


def save_chain(folder, day, age_s=0):
    write_chain(whole_chain(day), path := folder / f"{day}.csv")
    os.utime(path, (1e9 - age_s, 1e9 - age_s))


def test_a_repair_that_lost_a_close_has_its_file_imported_again(folder, sessions, tmp_path):
    own, stop = Settings(data_dir=tmp_path / "data"), threading.Event()
    save_chain(folder, DAYS[0])
    paths = list(folder.iterdir())
    with open_store(own) as store:
        Backfill(own, sessions, store, surface=False).run(paths, lambda *_: None)
        rewrite(store)
        # The note that the file was seen is in the journal, and so outlives the snapshot.
        import_watched(own, sessions, paths, stop)
    store_file(own.data_dir, "base").write_bytes(b"torn")
    with open_store(own) as store:
        assert store.close_dates("calendar") == []
        import_watched(own, sessions, paths, stop)
        assert store.close_dates("calendar") == DAYS[:1]


def test_a_monitor_imports_what_it_missed_and_takes_bars_trades_and_series(
    folder, settings, store, sessions, tmp_path
):
    save_chain(folder, DAYS[0], 9)
    save_chain(folder, DAYS[1])
    shutil.copy(CASES / "bars_no_header.txt", folder)
    env = variables(settings, files__settle_s=0.05)
    with Worker(tmp_path / "log", env, "--feed", f"watch:{folder}") as worker:
        calendar = worker.wait_until(lambda: store.read("calendar", Calendar))
        (folder / "closes.csv").write_text("date,spx\n2020-06-10,3190.14\n")
        rows = (f"{at},{price}\n" for at, price, *_ in trade_rows(noisy_day(sessions)))
        (folder / "trades.csv").write_text("time,price\n" + "".join(rows))
        (folder / "notes.txt").write_text("Call the desk")
        worker.wait_until(lambda: store.close_dates("daily") and "notes.txt" in worker.log())
        worker.wait_until(lambda: store.close_dates("realized") == [CPI_DAY, date(2026, 7, 14)])
        worker.wait_until(lambda: store.close_dates("calendar") == DAYS[:2])
        assert worker.stop() == 0
    assert calendar.trade_date == DAYS[1]
    assert f"Imported {DAYS[0]}.csv (chain): 1 day." in worker.log()


def test_a_file_is_imported_once_and_a_late_chain_and_two_halves_are_taken(
    folder, settings, store, sessions, monkeypatch
):
    imported, run = [], Backfill.run
    monkeypatch.setattr(
        Backfill, "run", lambda job, paths, show: imported.extend(paths) or run(job, paths, show)
    )
    quick = settings.model_copy(
        update={"files": settings.files.model_copy(update={"settle_s": 0.05})}
    )
    into_history = partial(import_watched, quick, sessions)
    save_chain(folder, DAYS[1], 9)
    save_chain(folder, DAYS[2])
    for last in (False, True):
        feed = watch_feed(folder, quick, sessions, threading.Event(), into_history)
        with closing(feed.items) as items:
            chains = filter(None, items)
            assert next(chains).source == f"{DAYS[2]}.csv"
            if not last:
                continue
            save_chain(folder, DAYS[0])
            assert next(chains).source == f"{DAYS[0]}.csv"
            while DAYS[0] not in store.close_dates("calendar"):
                assert next(items) is None
            for side in ("calls", "puts"):
                shutil.copy(CASES / f"yfinance_{side}.csv", folder)
            assert len(next(chains).quotes) == 184
    assert [path.stem for path in imported] == [str(DAYS[1]), str(DAYS[0])]


@pytest.fixture
def logged(folder, settings, sessions, caplog):
    def logged(*more, settings=settings):
        caplog.clear()
        with caplog.at_level("INFO", "premwatch.history.watched"):
            import_watched(settings, sessions, [*more, *folder.iterdir()], threading.Event())
        return caplog.messages

    return logged


def test_the_log_says_once_what_became_of_each_version_of_a_file(folder, logged, settings, store):
    (path := folder / "spx.csv").write_text("date,spx\n2024-06-10,5000\n2024-06-11,5001\n")
    assert logged(folder / "gone.csv") == ["Imported spx.csv (daily series): 2 days."]
    assert logged() == []
    path.write_text("date,spx\n2024-06-11,5002\n2024-06-12,5003\n2024-06-13,\n")
    *_, warning, imported = logged()
    assert warning.startswith("spx.csv has other closes than the stored ones")
    assert imported == "Imported spx.csv (daily series): 1 day."
    (folder / "notes.txt").write_text("Call the desk")
    (refusal,) = logged()
    assert refusal.startswith("Not imported from notes.txt: It is no option chain")
    assert logged() == waited_days(store) == []
    files = settings.files.model_copy(update={"bar_stamp": "end"})
    assert refusal in logged(settings=settings.model_copy(update={"files": files}))


def test_messages_are_owed_for_the_last_twenty_days_that_came_as_chains(folder, logged, store):
    earlier = [date(2024, 5, 1) + timedelta(n) for n in range(20)]
    store.write([PutDocument("waited", json.dumps({"days": earlier}, default=str).encode())])
    chain_file(folder / "chain.csv")
    assert logged()[-1] == "Imported chain.csv (chain): 1 day."
    assert waited_days(store) == [*earlier[1:], DAYS[0]]


def test_messages_are_owed_for_the_days_that_a_broken_off_import_stored(
    folder, settings, sessions, store
):
    for day in DAYS:
        save_chain(folder, day)
    paths, stop = sorted(folder.iterdir()), threading.Event()
    stop.is_set = lambda: bool(store.close_dates("calendar"))
    with pytest.raises(ReadCancelled):
        import_watched(settings, sessions, paths, stop)
    assert store.close_dates("calendar") == DAYS[:1]
    import_watched(settings, sessions, paths, threading.Event())
    assert waited_days(store) == DAYS


@pytest.fixture
def history(settings, monkeypatch):
    for name, value in variables(settings).items():
        monkeypatch.setenv(name, value)

    def history(*arguments):
        done = premwatch("history", *arguments)
        assert done.returncode == 0, done.stderr

    return history


@pytest.fixture
def priced(folder, settings, sessions):
    """The file that a monitor would price first, if it started now."""
    files = settings.files.model_copy(update={"settle_s": 0.05})
    quick = settings.model_copy(update={"files": files})

    def priced():
        with closing(watch_feed(folder, quick, sessions, threading.Event()).items) as items:
            return next(filter(None, items)).source

    return priced


def test_a_store_that_is_away_holds_no_chain_back(folder, sessions, tmp_path, caplog):
    away = Settings(redis=f"unix://{tmp_path}/none.sock", files={"settle_s": 0.05})
    save_chain(folder, DAYS[0])
    with closing(watch_feed(folder, away, sessions, threading.Event()).items) as items:
        assert next(filter(None, items)).source == f"{DAYS[0]}.csv"
    assert "may bring back a close that you removed" in caplog.text


def test_importing_or_restoring_the_same_closes_again_passes_no_file_over(
    folder, store, tmp_path, history, priced
):
    for day in DAYS[:2]:
        save_chain(folder, day)
    history("import", folder, "--no-surface")
    history("import", folder, "--no-surface", "--replace")
    history("export", export := tmp_path / "export.jsonl")
    history("restore", export, "--replace")
    save_chain(folder, DAYS[0])
    assert priced() == f"{DAYS[1]}.csv"


def test_a_file_that_is_named_brings_a_removed_close_back(folder, store, history):
    save_chain(folder, DAYS[0])
    history("import", folder, "--no-surface")
    history("remove", DAYS[0])
    history("import", folder, "--no-surface")
    assert store.close_dates("calendar") == DAYS[:1]


@pytest.mark.parametrize("copy_first", [False, True])
def test_a_file_that_was_imported_after_a_removal_is_priced(
    copy_first, folder, tmp_path, history, priced
):
    for day in DAYS[:2]:
        save_chain(folder, day)
    history("import", folder, "--no-surface")
    history("remove", DAYS[1])
    path = folder / f"{DAYS[1]}.csv"
    for each in [shutil.copy(path, tmp_path)] * copy_first + [path]:
        history("import", each, "--no-surface")
    assert priced() == path.name


def test_an_import_that_had_nothing_to_replace_passes_no_file_over(
    folder, logged, tmp_path, history
):
    save_chain(folder, DAYS[0])
    chain = whole_chain(DAYS[0])
    late = replace(chain, as_of_ns=chain.as_of_ns + 20 * MINUTE_NS)
    write_chain(late, path := tmp_path / "late.csv")
    history("import", path, "--no-surface", "--replace")
    assert f"Imported {DAYS[0]}.csv (chain): 1 day." in logged()


@pytest.mark.parametrize("edit", ["remove", "import", "restore"])
def test_a_file_that_was_there_before_a_correction_does_not_undo_it(
    edit, folder, logged, store, tmp_path, history, priced
):
    day, chain = DAYS[1], whole_chain(DAYS[1])
    late = replace(chain, as_of_ns=chain.as_of_ns + 20 * MINUTE_NS)
    write_chain(late, good := tmp_path / "good.csv")
    history("import", good, "--no-surface")
    history("export", export := tmp_path / "export.jsonl")
    # The stream stores a file's chain and leaves no note of the file, as this import does.
    save_chain(folder, day)
    history("import", folder, "--no-surface")
    wrong = store.close("calendar", day)
    match edit:
        case "remove":
            history("remove", day, "--kind", "chain")
        case "import":
            history("import", good, "--no-surface", "--replace")
        case "restore":
            history("restore", export, "--replace")
    assert (corrected := store.close("calendar", day)) != wrong

    save_chain(folder, DAYS[0])
    assert priced() == f"{DAYS[0]}.csv"
    assert any("removed or replaced" in line and f"{day}.csv" in line for line in logged())
    assert store.close("calendar", day) == corrected
    assert waited_days(store) == [DAYS[0]]
    save_chain(folder, day, 9)
    assert priced() == f"{day}.csv"
    assert f"Imported {day}.csv (chain): 1 day." in logged()


@pytest.mark.parametrize(
    ("name", "what"), [("watched", "imported files"), ("waited", "watched days")]
)
def test_a_list_of_a_newer_format_is_not_written_over(folder, logged, store, name, what):
    store.write([PutDocument(name, b'{"version":2}')])
    (folder / "spx.csv").write_text("date,spx\n2024-06-10,5000\n")
    with pytest.raises(NewerFormat, match=f"^The list of {what} holds format 2, .* up to 1"):
        logged()


def test_an_import_that_is_stopped_stores_nothing(folder, settings, sessions, store):
    (folder / "spx.csv").write_text("date,spx\n2024-06-10,5000\n")
    (stop := threading.Event()).set()
    with pytest.raises(ReadCancelled):
        import_watched(settings, sessions, list(folder.iterdir()), stop)
    assert store.close_dates("daily") == []
