"""When alerts fire."""

import datetime as dt
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from premwatch.records.calendar import Level, Measure
from premwatch.settings.section import Section

_Kind = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True, min_length=1)]

# In March 2023, days with nothing due stood at up to 1.4, and those with a cause from 1.5.
_TELLING_MULTIPLE = 1.5


class Rule(Section):
    name: str = Field(pattern=r"^[A-Za-z0-9_-]{1,40}$")
    """Shown with its alerts, and a way to silence them."""
    kinds: tuple[_Kind, ...] = ()
    """The event kinds it watches. With none, it takes the periods that no rule watches."""
    measure: Measure | None = None
    """`svix`, `lvix` or `iep`; `pricing.measure` if unset."""
    level: Level = "elevated"
    """The level from which it fires."""
    percentiles: dict[Level, Annotated[float, Field(gt=0, lt=100)]] = Field(default_factory=dict)
    """The percentile at which each level starts; those of `pricing` where unset."""
    floor_bp: float = Field(0.1, ge=0)
    """The least excess premium that fires, whatever its percentile."""
    noise_multiple: float = Field(3.0, ge=0)
    """The least excess premium that fires, in multiples of the period's `noise_bp`."""
    hold_s: float = Field(60.0, ge=0)
    """How long a streamed premium must stay up before it fires or escalates."""
    clear_fraction: float = Field(0.5, gt=0, le=1)
    """It resolves below this share of the threshold."""
    clear_s: float = Field(900.0, ge=0)
    """How long a streamed premium must stay down before it resolves."""
    days_ahead: int | None = Field(None, ge=0)
    """It fires only this many calendar days ahead of the event; at any distance if unset."""
    multiple: float | None = Field(None, ge=1)
    """The least `event_multiple` that fires. If unset, 1.5 in a rule without kinds, else 1."""
    record_above: float | None = Field(None, ge=0, le=100)
    """On an event's eve it also fires from this `record_percentile` up."""
    record_below: float | None = Field(None, ge=0, le=100)
    """On an event's eve it also fires from this `record_percentile` down."""
    repriced: bool = True
    """Tell when an alerted premium has moved since its last message."""
    reprice_bp: float = Field(0.25, ge=0)
    """The least move that is told."""
    reprice_fraction: float = Field(0.3, ge=0)
    """The least move that is told, as a share of the premium last told."""
    eve: bool = True
    """Tell what is priced at the last close before each watched event."""
    outcome: bool = True
    """Tell what the index did, after the close of each watched event's day."""

    @property
    def least_multiple(self) -> float:
        return self.multiple or (1.0 if self.kinds else _TELLING_MULTIPLE)

    @model_validator(mode="after")
    def _levels_rise(self) -> Self:
        order: tuple[Level, ...] = ("elevated", "high", "extreme")
        given = [self.percentiles[level] for level in order if level in self.percentiles]
        if given != sorted(given):
            raise ValueError("the percentiles must rise from elevated through high to extreme")
        return self


class AlertSettings(Section):
    rules: tuple[Rule, ...] = (
        Rule.model_construct(name="events", kinds=("cpi", "nfp", "fomc", "election")),
        Rule.model_construct(name="unexplained", level="high"),
    )
    """The first rule that fits a period judges it. Setting any replaces both defaults."""
    feed: Literal["auto", "stream", "daily", "off"] = "auto"
    """What the feed alert expects: a `stream`, one snapshot a day (`daily`), or what came last
    (`auto`). With `off` there is no feed alert."""
    backlog_s: float = Field(120.0, gt=0)
    """Further behind the feed than this, notifications wait until the monitor has caught up."""
    digest_time: dt.time = dt.time(7)
    """When the morning digest is sent, in New York time, to receivers that set `digest`."""

    @field_validator("digest_time")
    @classmethod
    def _is_morning(cls, time: dt.time) -> dt.time:
        if time.tzinfo is not None or time >= dt.time(13):
            raise ValueError("give a New York time before 13:00, such as 07:00, without a zone")
        return time

    def percentiles(self) -> set[float]:
        """Those that rules name, at which a calendar must give the baseline exactly."""
        return {percentile for rule in self.rules for percentile in rule.percentiles.values()}

    def measures(self) -> set[Measure]:
        return {rule.measure for rule in self.rules if rule.measure}

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({rule.name for rule in self.rules}) < len(self.rules):
            raise ValueError("two rules have the same name")
        return self
