"""One process on a watched folder, under seeded faults, against an undisturbed run.

A supervisor starts the monitor again whenever it has ended, and a user runs commands meanwhile.
"""

import json
import random
import re
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from datetime import date, datetime, timedelta
from datetime import time as clock

import psutil
import pytest

from premwatch.calendar.schedule import shipped_schedule
from premwatch.errors import ServiceError
from premwatch.feeds.files import write_chain
from premwatch.feeds.simulator import Repricing, SimConfig, Simulator
from premwatch.records.times import NEW_YORK, new_york_ns
from premwatch.settings import Settings
from premwatch.store.archive import read_archive
from premwatch.store.connect import open_store
from premwatch.store.outbox import outbox_depths
from premwatch.store.server.errors import StoreError
from premwatch.store.server.mend import repair_reports
from tests.support.alerts import SECRET, Receiver
from tests.support.cli import premwatch
from tests.support.embedded import SmallDisk, servers, stalled, store_file
from tests.support.monitor import Worker, variables
from tests.support.waiting import wait_for

pytestmark = pytest.mark.long

SEEDS, FAULTS_A_DAY = 10, 3
FIRST, LAST = date(2024, 6, 3), date(2024, 6, 14)
KINDS = ("calendar", "term", "iep")
# Python's own complaint, in a child whose parent was killed while starting it.
ORPHANED = re.compile(r'Traceback.*\n  File "<string>".*\n(  .*\n)+EOFError: Ran out of input\n\Z')
TEARS = {
    "zeros added": lambda data, chance: data + bytes(4096),
    "end zeroed": lambda data, chance: data[:-4096] + bytes(min(len(data), 4096)),
    "end cut": lambda data, chance: data[: -chance.randint(1, 20_000)],
    "hole": lambda data, chance: (
        data[: (at := int(chance.random() * len(data)))] + bytes(4096) + data[at + 4096 :]
    ),
}


@pytest.fixture(scope="module")
def chains(tmp_path_factory, sessions):
    """Ten closes, over which alerts fire, escalate and end, and four releases pass."""

    def at(day):
        return new_york_ns(date(2024, 6, day), clock(12))

    repricings = (
        Repricing(at(4), "cpi-2024-06-12", 1.0),
        Repricing(at(6), "cpi-2024-06-12", 4.0),
        Repricing(at(10), "nfp-2024-07-05", 3.5),
        Repricing(at(13), "nfp-2024-07-05", 0.0),
    )
    config = SimConfig(size="small", start_ns=at(3), repricings=repricings)
    simulator = Simulator(config, sessions, shipped_schedule())
    folder = tmp_path_factory.mktemp("chains")
    paths = {day: folder / f"{day}.csv" for day in sessions.between(FIRST, LAST)}
    for day, path in paths.items():
        write_chain(simulator.chain(sessions.close_ns(day)), path)
    return paths


class Site:
    def __init__(self, stack, folder, data_dir):
        self.stack, self.folder, self.data_dir = stack, folder, data_dir
        self.settings, self.inbox = Settings(data_dir=data_dir), folder / "inbox"
        self.inbox.mkdir()
        self.receiver = stack.enter_context(Receiver())
        hook = json.dumps([{"url": self.receiver.url, "changes": "all", "secret": SECRET}])
        self.env = variables(self.settings, feed=f"watch:{self.inbox}", notify__webhooks=hook)
        self.env |= {"PREMWATCH_ALERTS__FEED": "off", "PREMWATCH_FILES__SETTLE_S": "0.2"}
        self.env |= {"PREMWATCH_STREAM__GROUP_TIMEOUT_S": "1.5"}
        self.workers, self.days, self.story = [], [], []
        stack.callback(lambda: wait_for(lambda: not servers(data_dir)))
        self.supervise()

    def supervise(self):
        if not (self.workers and self.workers[-1].process.is_alive()):
            log = self.folder / f"monitor-{len(self.workers)}.log"
            self.workers.append(self.stack.enter_context(Worker(log, self.env)))
        return self.workers[-1]

    def save(self, day, path):
        (partial := self.folder / path.name).write_bytes(path.read_bytes())
        partial.rename(self.inbox / path.name)
        self.story.append(str(day))

    def settle(self, day):
        """Files that pile up while a monitor is down send no messages, so each is awaited."""

        def is_done():
            if "The page is at" not in self.supervise().log():
                return False
            with suppress(ServiceError, StoreError), open_store(self.settings) as store:
                as_of = json.loads(store.document("alerts") or "{}").get("as_of") or ""
                is_stored = store.close_dates("calendar") == [*self.days, day]
                return is_stored and str(day) in as_of and outbox_depths(store) == {"webhook": 0}

        wait_for(is_done, what=lambda: f"{day} after {self.story}\n{self.workers[-1].log()}")
        self.days.append(day)

    def result(self):
        self.supervise().ready()
        assert self.workers[-1].stop() == 0
        logs = [ORPHANED.sub("", worker.log()) for worker in self.workers]
        assert not [log for log in logs if "Traceback" in log]
        with open_store(self.settings) as store:
            closes = {k: {d: _figures(b) for d, b in store.closes(k).items()} for k in KINDS}
        return {"closes": closes, "ids": set(self.receiver.ids)}


def _figures(body):
    """An import stores the same close as the stream, but for how it arrived."""
    return {
        k: v for k, v in json.loads(body).items() if k not in ("received_at", "source", "sequence")
    }


@pytest.fixture(scope="module")
def calm(chains, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calm")
    with ExitStack() as stack:
        site = Site(stack, folder, folder / "data")
        site.workers[0].ready()
        for day, path in chains.items():
            site.save(day, path)
            site.settle(day)
        result = site.result()
    changes = {request.json["change"] for request in site.receiver.accepted}
    assert changes >= {"firing", "escalated", "resolved", "expired", "eve", "outcome"}
    return result


class Faults:
    """Each lasts for its block, in which the user's command runs."""

    def __init__(self, site, disk, chance):
        self._site, self._disk, self._chance = site, disk, chance

    def _server(self):
        return wait_for(lambda: self._site.supervise() and servers(self._site.data_dir))[0]

    @contextmanager
    def _soon(self, action, within_s):
        (timer := threading.Timer(self._chance.uniform(0, within_s), action)).start()
        yield
        timer.join()

    def kill_monitor(self):
        return self._soon(self._site.supervise().process.kill, 0.3)

    def kill_store(self):
        return self._soon(_unless_gone(self._server().kill), 0.3)

    def stall_monitor(self):
        return self._stall(psutil.Process(self._site.supervise().process.pid))

    def stall_store(self):
        return self._stall(self._server())

    def _stall(self, process):
        """Some outlast the 10 s for which a client waits."""
        _unless_gone(process.suspend)()
        least_s = self._chance.choice([0, 0, 0, 0, 12])
        resume = _unless_gone(process.resume)
        return self._soon(lambda: (time.sleep(least_s), resume()), 3)

    @contextmanager
    def fill_disk(self):
        with self._disk.full(), self._soon(lambda: None, 3):
            yield

    @contextmanager
    def cut_power(self):
        data_dir = self._site.data_dir
        with stalled(server := self._server()):
            self._site.workers[-1].kill()
            _unless_gone(server.kill)()
        wait_for(lambda: not servers(data_dir))
        kind, tear = self._chance.choice(["incr"] * 4 + ["base"]), self._chance.choice([*TEARS])
        path = store_file(data_dir, kind)
        path.write_bytes(TEARS[tear](path.read_bytes(), self._chance))
        self._site.story.append(f"{kind}: {tear}")
        self._site.supervise()
        yield


def _unless_gone(action):
    def act():
        with suppress(psutil.NoSuchProcess):
            action()

    return act


class User:
    def __init__(self, site, chance):
        self._site, self._chance, self._next = site, chance, date(2031, 1, 6)
        self.confirmed = {}

    def run_a_command(self):
        day, self._next = str(self._next), self._next + timedelta(7)
        export, began = self._site.folder / "export.jsonl", datetime.now(NEW_YORK)
        command = self._chance.choice(
            [
                ("events", "add", "speech", day, "--time", "10:00"),
                ("alerts", "silence", day, "--for", "1w"),
                ("history", "export", export),
            ]
        )
        done = premwatch(*command)
        self._site.story.append(f"{command[1]}: {done.returncode}")
        if done.returncode:
            is_empty = "store is empty" in done.stderr and (not self._site.days or self._lost_all())
            assert (done.returncode, "Error: " in done.stderr) == (1 + is_empty, True), done.stderr
        elif command[1] == "export":
            lacking = set(self._site.days) - read_archive(export).get("calendar", {}).keys()
            assert not lacking or self._lost_spans(), self._site.story
        else:
            self.confirmed[day] = began.replace(microsecond=0), datetime.now(NEW_YORK)

    def lost_writes(self):
        """Those that are gone, and whether a repair's report covers their time."""
        with open_store(self._site.settings) as store:
            kept = {str(event.date) for event in store.schedule_changes().events}
            kept |= {match.decode() for match in store.client.hkeys(store.key("silences"))}
        return {
            day: any(start <= ended and began <= end for start, end in self._lost_spans())
            for day, (began, ended) in self.confirmed.items()
            if day not in kept
        }

    def _lost_all(self):
        """The last repair found neither a snapshot nor a backup, and said so."""
        said = "".join(path.read_text() for path in repair_reports(self._site.data_dir)[-1:])
        return "snapshot is missing" in said and "no backup to restore" in said

    def _lost_spans(self):
        def moment(text):
            return datetime.fromisoformat(text).replace(tzinfo=NEW_YORK)

        spans = []
        for path in self._site.data_dir.glob("damaged/*/report.txt"):
            made, text = datetime.fromtimestamp(path.stat().st_mtime, NEW_YORK), path.read_text()
            found = re.findall(
                r"written from (?:an unknown time|(\S+ \S+)) (?:on|to (\S+ \S+)),", text
            )
            found += [("", "")] * ("snapshot is missing" in text)
            spans += [(moment(a or "2000-01-01"), moment(b) if b else made) for a, b in found]
        return spans


@contextmanager
def most_servers(data_dir):
    counts, done = {0}, threading.Event()

    def count():
        while not done.wait(0.1):
            # One may end, and the next start, in the middle of a listing.
            found = servers(data_dir)
            counts.add(len(set(found) & set(servers(data_dir))) if found[1:] else len(found))

    (thread := threading.Thread(target=count)).start()
    try:
        yield counts
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize("seed", range(SEEDS))
def test_faults_change_no_close_and_no_message(seed, chains, calm, tmp_path, monkeypatch):
    chance, tally = random.Random(seed), Counter()
    with ExitStack() as stack:
        disk = stack.enter_context(SmallDisk(tmp_path / "disk", 128))
        monkeypatch.setenv("PREMWATCH_DATA_DIR", str(data_dir := disk.folder / "data"))
        counts = stack.enter_context(most_servers(data_dir))
        site = Site(stack, tmp_path, data_dir)
        faults, user = Faults(site, disk, chance), User(site, chance)
        site.workers[0].ready()
        for day, path in chains.items():
            site.save(day, path)
            for name in chance.choices([n for n in vars(Faults) if n[0] != "_"], k=FAULTS_A_DAY):
                # The sleep puts the fault at a random point of the work on the file.
                time.sleep(chance.uniform(0, 0.8))
                site.story.append(name)
                tally[name] += 1
                with getattr(faults, name)():
                    user.run_a_command()
            site.settle(day)
        result, lost = site.result(), user.lost_writes()
    print(f"{dict(tally)}; {len(user.confirmed)} writes confirmed, {len(lost)} reported lost")
    assert result["ids"] == calm["ids"], site.story
    assert result["closes"] == calm["closes"], site.story
    assert user.confirmed and all(lost.values()), (lost, site.story)
    assert max(counts) == 1
