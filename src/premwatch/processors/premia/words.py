"""A period's figures in a trader's words, the same in every message, table and calendar entry."""

from premwatch.calendar.schedule import TITLES
from premwatch.processors.premia.distributions import EVES_SINCE
from premwatch.records.calendar import Fit, Measure
from premwatch.records.underlying import DEFAULT

_SHARES = {1: "one", 2: "two", 3: "three", 4: "four", 7: "seven", 9: "nine"}
WINGS = {
    "borrowed": "Far strikes were missing, and are borrowed from nearby expiries.",
    "estimated": "Far strikes were missing, so the comparison with a normal day is an estimate.",
}
_DAY_NAMES = {"cpi": "CPI", "nfp": "jobs", "fomc": "FOMC"}


def price_words(
    straddle_pct: float | None, straddle_points: float | None, multiple: float | None, days: int = 1
) -> str:
    """`±0.58%, 45 points, twice a normal day`, or as much of it as is known."""
    parts = []
    if straddle_pct is not None and straddle_points is not None:
        parts += [f"±{straddle_pct:.2f}%", f"{straddle_points:,.0f} points"]
    if multiple is not None:
        parts.append(multiple_words(multiple, days))
    return ", ".join(parts)


def multiple_words(multiple: float, days: int = 1) -> str:
    normal = "a normal day" if days == 1 else f"{days} normal days"
    return {"1.0": f"like {normal}", "2.0": f"twice {normal}"}.get(
        f"{multiple:.1f}", f"{multiple:.1f} times {normal}"
    )


def record_words(percentile: float, kind: str) -> str:
    """`cheaper than four in five CPI days since 2022`. The share is rounded down."""
    days = f"{_DAY_NAMES.get(kind, TITLES.get(kind, kind))} days since {EVES_SINCE}"
    side, share = ("dearer", percentile) if percentile >= 50 else ("cheaper", 100 - percentile)
    if (tenths := int(share // 10)) == 10:
        return f"{side} than all {days}"
    if tenths == 5:
        return f"about the middle of {days}"
    some, among = (tenths // 2, "five") if tenths % 2 == 0 else (tenths, "ten")
    return f"{side} than {_SHARES[some]} in {among} {days}"


def rank_words(percentile: float, baseline: str | None) -> str:
    days = "your stored days" if baseline == "history" else "past days"
    if baseline == "borrowed":
        days += f", by a baseline borrowed from the {DEFAULT.title}"
    # Rounded down, so that 94.97 is not shown as a 95 that is not "high".
    return f"Its extra cost is above that of {min(int(percentile), 99)}% of {days}."


def baseline_words(
    own: bool, days: int, share: float, measure: Measure, fit: Fit, scale: float | None = None
) -> str:
    """What a percentile is of. A baseline that the paper does not print says how it was made."""
    words = "the published baseline"
    if scale:
        words = f"a baseline borrowed from the {DEFAULT.title} (times {scale:g}, for this normal)"
    if own:
        return f"your {days} stored days, with {words} where they are too few"
    if measure != "svix":
        words += f", scaled to {measure.upper()}"
    elif fit == "robust":
        words += ", adjusted to the robust fit"
    return f"{words}, {share:.0%} replaced by your {days} stored days" if share else words
