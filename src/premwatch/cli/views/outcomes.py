"""The record of past events as tables."""

from collections.abc import Iterator

from premwatch.cli.options import Format
from premwatch.cli.output import plain, print_csv, print_json, print_table
from premwatch.records.outcomes import KindSummary, Outcome, Outcomes
from premwatch.records.underlying import UNDERLYINGS, of_index

_SHOWN = 24
_FIELDS = [name for name in Outcome.__struct_fields__ if name not in ("missing", "trading_days")]
# A program may count on the place of `simulated`. Later fields follow it.
_COLUMNS = (*_FIELDS[: _FIELDS.index("strike")], "simulated", *_FIELDS[_FIELDS.index("strike") :])
_SOURCES = {
    "parity": ("p", "a close comes from the last quotes of the options that expired at it."),
    **dict.fromkeys(("spy", "fund"), ("s", "{fund}'s return, not the index's.")),
    "stated": ("f", "a close is the level that a chain's file gave, which was not confirmed."),
    "options": ("o", "a close is the level that option prices implied, and may be 0.2% off."),
}


def print_outcomes(record: Outcomes, output: Format) -> None:
    if output is Format.json:
        print_json(record)
    elif output is Format.csv:
        rows = (
            [getattr(record if name == "simulated" else event, name) for name in _COLUMNS]
            for event in record.events
        )
        print_csv(_COLUMNS, rows)
    elif listed := sorted((*record.events, *record.longer), key=lambda event: event.date):
        if record.simulated:
            print("SIMULATED market")
        what = of_index(record.underlying, "Event")
        header = ("Date", what, "Straddle", "Strike", "Paid", "Multiple", "Move made", "Result")
        print_table(header, map(_event, listed[-_SHOWN:]), figures=header[2:])
        summed = ("Kind", "Events", "Median move", "Variance ratio", "90% interval", "Inside")
        columns = (*summed, "Gained", "Mean result", "Median")
        print()
        print_table(columns, map(_kind, record.summary), figures=columns[1:])
        print("", *_notes(record, listed), sep="\n")


def _event(event: Outcome) -> tuple[str, ...]:
    made, result, about = (
        event.return_pct,
        event.straddle_result_pct,
        "~" * event.straddle_estimated,
    )
    mark = _SOURCES.get(event.return_source or "", " ")[0]
    return (
        f"{event.date:%a %Y-%m-%d}",
        event.title + f" ({event.trading_days} sessions)" * (event.trading_days > 1),
        f"{about}±{event.straddle_pct:.2f}%" + (" v" if event.priced_by == "vix1d" else "  "),
        "-" if event.strike is None else f"{event.strike:g}",
        "-" if event.paid_points is None else f"{event.paid_points:.2f}",
        "-" if event.multiple is None else f"{event.multiple:.1f}",
        "-  " if made is None else f"{made:+.2f}% {mark}",
        "-" if result is None else f"{about}{result:+.2f}%",
    )


def _kind(kind: KindSummary) -> tuple[str, ...]:
    about = "~" * bool(kind.straddles_estimated)
    return (
        kind.kind,
        str(kind.events),
        f"±{kind.median_move_pct:.2f}%",
        f"{kind.variance_ratio:.2f}",
        f"{kind.variance_ratio_low:.2f} to {kind.variance_ratio_high:.2f}",
        f"{kind.inside_share:.0%}",
        f"{kind.straddle_paid_share:.0%}",
        f"{about}{kind.mean_straddle_result_pct:+.2f}%",
        f"{about}{kind.median_straddle_result_pct:+.2f}%",
    )


def _notes(record: Outcomes, listed: list[Outcome]) -> Iterator[str]:
    yield from (f"{plain(kind.kind)}: {kind.verdict}" for kind in record.summary)
    if len(listed) > _SHOWN:
        every = "json" if record.longer else "csv"
        yield f"The last {_SHOWN} of {len(listed)} events; --format {every} lists them all."
    if record.longer:
        yield "An event that was priced with several sessions is not counted in its kind's figures."
    yield "Result: the payoff at the strike less the mid that was paid, as a share of the index."
    yield "Variance ratio: realized over priced. Inside: within the move priced, at one sigma."
    if shipped := sum(event.shipped for event in listed):
        yield f"{shipped} events come with premwatch, from Cboe's closes; --own leaves them out."
    if any(event.priced_by == "vix1d" for event in listed):
        yield "v: 0.75 of the move that Cboe's VIX1D priced. Its normal is of three ordinary days."
    if any(event.straddle_estimated for event in listed):
        yield "~: the straddle is estimated, and so is its result: no listed one is stored."
    sources = {event.return_source for event in listed}
    for mark, words in (_SOURCES[name] for name in _SOURCES if name in sources):
        yield f"{mark}: {words.format(fund=UNDERLYINGS[record.underlying].fund)}"
