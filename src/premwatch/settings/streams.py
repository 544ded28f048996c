"""How the monitor uses Kafka and Redis."""

from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr

from premwatch.settings.section import Section


class SecuritySettings(Section):
    kafka_tls: bool = False
    """Connect to Kafka over TLS."""
    kafka_ca: Path | None = None
    """The certificate authority to trust for Kafka, as PEM; the system's if unset."""
    kafka_cert: Path | None = None
    """A client certificate for Kafka, as PEM."""
    kafka_key: Path | None = None
    """Its private key, as PEM, if the certificate's file does not hold it."""
    kafka_key_password: SecretStr | None = None
    """The password of that key."""
    kafka_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    """The SASL mechanism."""
    kafka_username: str | None = None
    """The SASL user, or the OAuth client id."""
    kafka_password: SecretStr | None = None
    """The SASL password, or the OAuth client secret."""
    kafka_oauth_url: SecretStr | None = None
    """For OAUTHBEARER, the endpoint that gives a token for the client's credentials."""
    kafka_oauth_scope: str | None = None
    """The scope to ask it for."""
    kafka_oauth_token_path: Path | None = None
    """In place of that endpoint, a file in which another program keeps a fresh token."""
    kafka_oauth_extensions: dict[str, str] = Field(default_factory=dict)
    """SASL extensions to send with the token."""
    redis_password: SecretStr | None = None
    """The Redis password, if the URL does not hold it."""
    redis_sentinel_password: SecretStr | None = None
    """The Sentinels' own password."""
    redis_ca: Path | None = None
    """The certificate authority to trust for a `rediss://` URL, as PEM; the system's if unset."""


class StreamSettings(Section):
    tick_s: float = Field(1.0, ge=0.01, le=3600)
    """Event time between two pricings. Feeds and intake apply it."""
    main_tick_s: float = Field(1.0, ge=0.01, le=60)
    """The last tick of each such span is always priced. The others are skipped under overload."""
    idle_s: float = Field(2.0, gt=0)
    """After this much silence the open tick is priced as it stands."""
    stale_s: float = Field(120.0, gt=0)
    """The calendar is stale when nothing has arrived for this many seconds of market hours."""
    expected_delay_s: float = Field(0.0, ge=0)
    """How far behind your feed is known to be, such as 900. Only a longer delay is warned of."""
    checkpoint_s: float = Field(5.0, ge=0)
    """The longest time between checkpoints, and so the most work a crash repeats."""
    group_timeout_s: float = Field(10.0, ge=1)
    """How long a dead worker keeps its partitions and leases. Brokers refuse less than 6."""
    partitions: int = Field(4, ge=1, le=64)
    """Partitions of the quote frames topic, when it is created."""
    replication: int | None = Field(None, ge=1)
    """Replicas of each topic created; up to three, by the cluster's size, if unset."""
    rolling_days: int = Field(5, ge=1, le=60)
    """Trading days of one-minute points to keep."""
    max_record_bytes: int = Field(1_000_000, ge=1000)
    """A larger record on a public topic is rejected."""
    max_array_length: int = Field(10_000, ge=1)
    """A record with more quotes or trades than this is rejected."""
    max_contracts: int = Field(200_000, ge=100)
    """Live contracts per book partition. Quotes for further ones are rejected."""
