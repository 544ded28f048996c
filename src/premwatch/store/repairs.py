"""An operator's repairs: a reset that waits for a worker, and the removal of stored days.

`reset` holds the request until a worker has carried it out.
"""

from collections.abc import Iterable
from datetime import date

import msgspec

from premwatch.records.effects import DropClose
from premwatch.store.edits import note_edits
from premwatch.store.state import Store

_WITHDRAW = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"


class Reset(msgspec.Struct, frozen=True):
    id: str
    time_ns: int
    """By the wall clock."""
    version: int = 1


def request_reset(store: Store, reset: Reset) -> None:
    store.client.set(store.key("reset"), msgspec.json.encode(reset))


def pending_reset(store: Store) -> Reset | None:
    return msgspec.json.decode(store.client.get(store.key("reset")) or b"null", type=Reset | None)


def finish_reset(store: Store, reset: Reset) -> None:
    """Leaves a later request in place."""
    store.client.eval(_WITHDRAW, 1, store.key("reset"), msgspec.json.encode(reset))


def remove_closes(
    store: Store, kinds: Iterable[str], spans: Iterable[tuple[date, date]], *, simulated: bool
) -> dict[str, list[date]]:
    """Removes all or none of the days in these closed spans. Returns those that were there."""
    spans = list(spans)
    found = {
        kind: [
            day
            for day in store.close_dates(kind, simulated=simulated)
            if any(first <= day <= last for first, last in spans)
        ]
        for kind in kinds
    }
    found = {kind: days for kind, days in found.items() if days}
    if not simulated:
        note_edits(store, [*found.get("calendar", ()), *found.get("term", ())])
    if found:
        store.write(DropClose(kind, day, simulated) for kind in found for day in found[kind])
    return found
