"""The one settings object."""

from pathlib import Path
from typing import Literal, Self

from platformdirs import user_data_path
from pydantic import Field, SecretStr

from premwatch.records.underlying import DEFAULT, UNDERLYINGS, Ticker, Underlying
from premwatch.settings.alerts import AlertSettings
from premwatch.settings.events import EventSettings
from premwatch.settings.files import FileSettings
from premwatch.settings.messages import MessageSettings
from premwatch.settings.notify import NotifySettings
from premwatch.settings.pricing import PricingSettings
from premwatch.settings.realized import RealizedSettings
from premwatch.settings.section import Section
from premwatch.settings.streams import SecuritySettings, StreamSettings
from premwatch.settings.term import TermSettings
from premwatch.settings.vendors import VendorSettings
from premwatch.settings.web import WebSettings


class Settings(Section):
    underlying: Ticker = DEFAULT.ticker
    """The index to watch: `SPX`, `NDX` or `RUT`. A monitor and its store hold one."""
    kafka: str | None = None
    """Kafka's bootstrap servers, `HOST:PORT[,...]`. Without them `run` works in-process."""
    redis: SecretStr | None = None
    """A `redis://`, `rediss://` or `redis+sentinel://` URL; an embedded Valkey if unset."""
    feed: str | None = None
    """The feed that `run` reads."""
    host: str = "127.0.0.1"
    """The address that the page, the API and the metrics listen on."""
    port: int = Field(8750, ge=0, le=65535)
    """Their port; 0 takes a free one."""
    public_url: str | None = None
    """The page's address as traders reach it, for the links in alerts."""
    prefix: str = Field("", pattern=r"^[A-Za-z0-9._-]{0,64}$")
    """Put before every topic, consumer group and Redis key. Unset, another index than SPX gets
    names of its own."""
    data_dir: Path = Field(default_factory=lambda: user_data_path("premwatch"))
    """Where the embedded Valkey keeps its files; your user data folder if unset."""
    log_format: Literal["text", "json"] = "text"
    """`text`, or `json` for one object a line."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least severe message logged: `debug`, `info`, `warning` or `error`."""

    pricing: PricingSettings = PricingSettings.model_construct()
    term: TermSettings = TermSettings.model_construct()
    realized: RealizedSettings = RealizedSettings.model_construct()
    alerts: AlertSettings = AlertSettings.model_construct()
    notify: NotifySettings = NotifySettings.model_construct()
    web: WebSettings = WebSettings.model_construct()
    files: FileSettings = FileSettings.model_construct()
    vendors: VendorSettings = VendorSettings.model_construct()
    messages: MessageSettings = MessageSettings.model_construct()
    events: EventSettings = EventSettings.model_construct()
    stream: StreamSettings = StreamSettings.model_construct()
    security: SecuritySettings = SecuritySettings.model_construct()

    @property
    def index(self) -> Underlying:
        return UNDERLYINGS[self.underlying]

    def for_index(self, index: Underlying) -> Self:
        return self if index is self.index else self.model_copy(update={"underlying": index.ticker})

    # A store that the user names, by a prefix or a folder, holds one index. Where none is named,
    # each index has its own.

    @property
    def namespace(self) -> str:
        """What stands before our names on a server that monitors share."""
        return self.prefix or ("" if self.index is DEFAULT else f"{self.underlying.lower()}.")

    @property
    def key_prefix(self) -> str:
        return self.prefix if self.redis is None else self.namespace

    @property
    def store_dir(self) -> Path:
        """The folder of the embedded store and the backups. Logins stay in `data_dir`."""
        shared = self.index is not DEFAULT and self.data_dir == user_data_path("premwatch")
        return self.data_dir / self.underlying.lower() if shared else self.data_dir
