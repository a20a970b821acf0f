"""The settings that say how to reach Kafka and a schema registry."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Struct

from streamsmash.settings.secret import Secret
from streamsmash.settings.values import BROKER, EXTENSION, URL, Conflict, duration, whole


class Tls(Struct, frozen=True, kw_only=True):
    """Encrypt the connection. `tls: true` trusts the system's authorities."""

    ca: Annotated[Path | None, "PEM file of the authorities to trust."] = None
    certificate: Annotated[Path | None, "PEM file of our certificate, for mutual TLS."] = None
    key: Annotated[Path | None, "PEM file of its private key, if that is a separate file."] = None
    key_password: Annotated[Secret | None, "The password of the private key."] = None

    def __post_init__(self) -> None:
        if self.certificate is None and (self.key or self.key_password):
            raise Conflict("certificate", "is missing. A private key needs its certificate.")


class Sasl(Struct, frozen=True, kw_only=True):
    """Sign in to the brokers."""

    mechanism: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"], "How to sign in."
    ]
    username: Annotated[str | None, "The user; with `token_url`, the OAuth client id."] = None
    password: Annotated[Secret | None, "The password; with `token_url`, the client secret."] = None
    token: Annotated[Secret | None, "OAUTHBEARER: a token that something else keeps fresh."] = None
    token_url: Annotated[str | None, URL, "OAUTHBEARER: where to ask for tokens."] = None
    scope: Annotated[str | None, "OAUTHBEARER: the scope to ask `token_url` for."] = None
    aws_region: Annotated[str | None, "OAUTHBEARER: use IAM on Amazon MSK in this region."] = None
    extensions: Annotated[tuple[str, ...], EXTENSION, "OAUTHBEARER: each as `name=value`."] = ()

    def __post_init__(self) -> None:
        unused: tuple[str, ...] = ("token", "token_url", "scope", "aws_region", "extensions")
        way: str = self.mechanism
        if self.mechanism == "OAUTHBEARER":
            if not (self.token or self.token_url or self.aws_region):
                problem = "is missing. OAUTHBEARER needs token or token_url; on MSK, aws_region."
                raise Conflict("token", problem)
            way = "token" if self.token else "token_url" if self.token_url else "aws_region"
            unused = ("token_url", "scope", "username", "password", "aws_region")
            unused = ("aws_region",) if way == "token_url" else tuple(k for k in unused if k != way)
        for key in unused:
            if getattr(self, key) not in (None, ()):
                raise Conflict(key, f"does not go with {way}. Remove it.")
        for key in ("username", "password"):
            if key not in unused and getattr(self, key) is None:
                raise Conflict(key, f"is missing. {way} needs username and password.")


class OwnTopics(Struct, frozen=True, kw_only=True):
    """How streamsmash creates its own topics. Those that exist are left as they are."""

    replication: Annotated[
        int | None, whole(1, 32), "Copies of each partition. Unset: 3, or one a broker if fewer."
    ] = None
    partitions: Annotated[int, whole(1, 10_000), "Partitions of each topic."] = 6
    retention: Annotated[
        float, duration("1s", never=True), "How long events and dead letters are kept."
    ] = 7 * 86400.0
    incident_retention: Annotated[
        float, duration("1d", never=True), "How long past incidents are kept."
    ] = 90 * 86400.0


class Kafka(Struct, frozen=True, kw_only=True):
    """The cluster, and what is promised of the events written to it."""

    bootstrap: Annotated[tuple[str, ...], BROKER, "One or more brokers, as host:port."]
    guarantee: Annotated[
        Literal["exactly_once", "at_least_once"],
        "`at_least_once` is for brokers without transactions.",
    ] = "exactly_once"
    tls: Tls | None = None
    sasl: Sasl | None = None
    own_topics: OwnTopics = OwnTopics()
    commit_interval: Annotated[
        float, duration("1ms", "1m"), "The longest wait between commits. New incidents go at once."
    ] = 1.0
    checkpoint_interval: Annotated[
        float,
        duration("10ms", "1d"),
        "How often channel state is saved. A crash replays so much input.",
    ] = 60.0
    session_timeout: Annotated[
        float, duration("100ms", "30m"), "How long a dead worker keeps its partitions."
    ] = 10.0


class SchemaRegistry(Struct, frozen=True, kw_only=True):
    """The registry of Avro or Protobuf schemas: Confluent's, or one with the same API."""

    url: Annotated[str, URL, "Its address."]
    username: Annotated[str | None, "The user, for basic authentication."] = None
    password: Annotated[Secret | None, "The password, for basic authentication."] = None
    tls: Tls | None = None

    def __post_init__(self) -> None:
        if (self.username is None) != (self.password is None):
            missing = "username" if self.username is None else "password"
            raise Conflict(missing, "is missing. Give both username and password, or neither.")
        if self.tls and not self.url.lower().startswith("https:"):
            raise Conflict("tls", "needs an https:// url.")
