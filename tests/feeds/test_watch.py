import os
import sys
import threading
from contextlib import closing

import pytest

from premwatch.errors import InputError, ServiceError
from premwatch.feeds.watch import watch_feed
from premwatch.settings import Settings
from tests.support.chain_files import LAYOUTS, assert_same
from tests.support.plain_chains import rows, write

pytestmark = pytest.mark.timeout(60)
TEXT = LAYOUTS["cboe"]()


@pytest.fixture
def watch(tmp_path, sessions, caplog):
    caplog.set_level("WARNING", "premwatch.feeds.watch")
    settings = Settings(files={"settle_s": 0.05})
    return lambda: closing(watch_feed(tmp_path, settings, sessions, threading.Event()).items)


def next_chain(items):
    return next(filter(None, items))


def test_of_the_files_already_there_only_the_newest_chain_is_priced(tmp_path, watch):
    for age, name in enumerate(["notes.txt", "new.csv", "old.csv"]):
        (tmp_path / name).write_text("No chain" if "notes" in name else TEXT)
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    with watch() as items:
        assert next_chain(items).source == "new.csv"
        (tmp_path / "later.csv").write_text(TEXT)
        assert next_chain(items).source == "later.csv"


def test_the_newest_is_the_one_with_the_latest_quotes_whenever_it_was_copied(tmp_path, watch):
    for age, day in enumerate(["08", "10", "09"]):
        path = write(tmp_path / f"{day}.csv", rows(f"2026-09-{day}T16:05:00-04:00", 7500, days=3))
        os.utime(path, (1.79e9 - age, 1.79e9 - age))
    with watch() as items:
        assert next_chain(items).source == "10.csv"


def test_the_newest_chain_waits_for_an_import_that_had_to_be_tried_again(
    tmp_path, sessions, monkeypatch
):
    monkeypatch.setattr("premwatch.feeds.watch._BACKLOG_WAIT_S", 20)
    for day in ("08", "09"):
        write(tmp_path / f"{day}.csv", rows(f"2026-09-{day}T16:05:00-04:00", 7500, days=3))
    attempts = []

    def import_files(paths, stop):
        attempts.append([path.name for path in paths])
        if len(attempts) == 1:
            raise ServiceError("The store does not answer.")

    settings = Settings(files={"settle_s": 0.05})
    feed = watch_feed(tmp_path, settings, sessions, threading.Event(), import_files)
    with closing(feed.items) as items:
        assert next_chain(items).source == "09.csv"
        assert attempts == [["08.csv"]] * 2


def test_a_subfolder_is_named_in_the_log_once(tmp_path, watch, caplog):
    (tmp_path / "march").mkdir()
    (tmp_path / "spx.csv").write_text(TEXT)
    with watch() as items:
        next_chain(items)
        assert next(items) is None
    (record,) = caplog.records
    assert "The subfolder march is not watched" in record.getMessage()


def test_the_log_names_each_chain_that_was_read(tmp_path, watch, caplog):
    caplog.set_level("INFO", "premwatch.feeds.watch")
    (tmp_path / "spx.csv").write_text(TEXT)
    with watch() as items:
        count = len(next_chain(items).quotes)
    assert f"Read spx.csv: {count:,} quotes as of " in caplog.text


def test_a_download_is_priced_once_when_it_gets_its_name(tmp_path, watch):
    with watch() as items:
        (tmp_path / "spx.csv.crdownload").write_text(TEXT)
        assert next(items) is None
        (tmp_path / "spx.csv.crdownload").rename(tmp_path / "spx.csv")
        assert next_chain(items).source == "spx.csv"
        assert next(items) is None


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells that a file has a writer")
def test_a_writer_that_pauses_at_a_line_end_is_waited_for(tmp_path, watch):
    half = TEXT.index("\n", len(TEXT) // 2) + 1
    with watch() as items:
        with (tmp_path / "spx.csv").open("w") as file:
            print(TEXT[:half], end="", file=file, flush=True)
            assert next(items) is None
            file.write(TEXT[half:])
        assert_same(next_chain(items))


def test_a_bad_file_is_logged_once_and_read_again_when_it_changes(tmp_path, watch, caplog):
    with watch() as items:
        (tmp_path / "spx.csv").write_text(TEXT.replace("SPX", "RUT"))
        while not caplog.records:
            assert next(items) is None
        assert next(items) is None
        assert ["RUT" in record.getMessage() for record in caplog.records] == [True]
        (tmp_path / "spx.csv").write_text(TEXT + "\n")
        assert_same(next_chain(items))


def test_the_folder_must_exist_at_the_start_but_may_go_and_come_back(tmp_path, watch, caplog):
    with watch() as items:
        tmp_path.rmdir()
        with pytest.raises(InputError, match="Cannot watch"):
            watch()
        while not caplog.records:
            assert next(items) is None
        tmp_path.mkdir()
        (tmp_path / "spx.csv").write_text(TEXT)
        assert_same(next_chain(items))
