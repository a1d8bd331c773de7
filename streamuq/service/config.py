"""The service's configuration: a TOML file, with flags and the environment over it."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from streamuq._checks import from_mapping, one_of, shown, whole
from streamuq._durations import duration
from streamuq._stored import read_file
from streamuq.engine.settings import Profile, merged
from streamuq.errors import InputError
from streamuq.service import logs
from streamuq.service.node.node import NodeOptions
from streamuq.service.node.webhooks import Webhook
from streamuq.service.protocol import sockets, wire
from streamuq.service.upstream import Upstream
from streamuq.store.journal import EVENTS_PER_ROUND
from streamuq.store.location import OFF

# The keys that only a start reads, by table.
_FIXED = {
    "service": (
        *("ingest", "publish", "http", "state", "sync", "ray", "shards", "keys"),
        "history_megabytes",
    ),
    "upstream": ("address", "topics"),
}


@dataclass
class ServiceOptions:
    """The [service] table. docs/reference/service.md describes the fields."""

    ingest: str = wire.INGEST
    publish: str = wire.PUBLISH
    http: str = wire.HTTP
    state: str = wire.STATE
    sync: str = "full"
    ray: str | None = None
    shards: int | None = None
    keys: str | None = None
    http_token: str | None = None
    http_write_token: str | None = None
    allow_insecure: bool = False
    stats_interval: float = 5.0
    history_megabytes: int = 64
    snapshot_events: int = EVENTS_PER_ROUND
    metric_streams: int = 100
    log_format: str = "text"
    log_level: str = "info"
    stream_megabytes: int | None = None

    def __post_init__(self) -> None:
        tokens = "http_token", "http_write_token"
        for name in ("ingest", "publish", "http", "state", "ray", "keys", *tokens):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value):
                # A refused reload shows its cause to every reader.
                got = "" if name in tokens else f", got {shown(value)}"
                raise InputError(f"{name} must be non-empty text{got}")
        if self.http_token and self.http_token == self.http_write_token:
            raise InputError("http_write_token must differ from http_token, which readers know")
        if not isinstance(self.allow_insecure, bool):
            raise InputError(
                f"allow_insecure must be true or false, got {shown(self.allow_insecure)}"
            )
        self.http = self.http.removeprefix("http://").removeprefix("tcp://").rstrip("/")
        if self.shards is not None:
            self.shards = whole("shards", self.shards, 1, 4096)
            if not self.ray:
                raise InputError("shards need --ray local, or a cluster's address")
        self.sync = one_of("sync mode", self.sync, ("full", "relaxed"))
        self.stats_interval = duration("stats_interval", self.stats_interval)
        self.history_megabytes = whole("history_megabytes", self.history_megabytes, 0, 10**6)
        if self.stream_megabytes is not None:
            self.stream_megabytes = whole("stream_megabytes", self.stream_megabytes, 0, 10**7)
            if self.state == OFF:
                raise InputError("stream_megabytes needs a state, in which to keep idle streams")
        self.snapshot_events = whole("snapshot_events", self.snapshot_events, 1, 10**9)
        self.metric_streams = whole("metric_streams", self.metric_streams, 0, 100_000)
        self.log_format = one_of("log format", self.log_format, logs.FORMATS)
        self.log_level = one_of("log level", self.log_level, logs.LEVELS)

    def check_exposure(self) -> None:
        """Refuse to listen beyond loopback without protection."""
        zeromq = self.keys, "--keys", "tcp://HOST:PORT"
        listeners = [("--ingest", self.ingest, *zeromq), ("--publish", self.publish, *zeromq)]
        if self.http != OFF:
            http = self.http_token, "STREAMUQ_HTTP_TOKEN", "HOST:PORT or off"
            listeners.append(("--http", self.http, *http))
        for flag, address, protection, remedy, form in listeners:
            if not (protection or self.allow_insecure or sockets.is_local(address)):
                # Half an address is a slip, for which --allow-insecure would be bad advice.
                sockets.host_and_port(flag, address.removeprefix("tcp://"), form)
                raise InputError(
                    f"{address} is not a loopback address, and anyone who reaches it would be let "
                    f"in; protect it with {remedy}, or pass --allow-insecure"
                )


@dataclass
class Config:
    """All that a service is configured with."""

    service: ServiceOptions = field(default_factory=ServiceOptions)
    profile: Profile = field(default_factory=lambda: Profile({}))
    webhooks: list[Webhook] = field(default_factory=list)
    upstream: Upstream = field(default_factory=Upstream)

    @property
    def node(self) -> NodeOptions:
        service = self.service
        history = service.history_megabytes * 2**20
        memory = None if service.stream_megabytes is None else service.stream_megabytes * 2**20
        return NodeOptions(
            service.stats_interval,
            history,
            self.webhooks,
            service.snapshot_events,
            memory_bytes=memory,
        )

    def without_restart(self, wanted: "Config") -> tuple["Config", list[str]]:
        """As much of `wanted` as a running service can take, and the keys that it cannot."""
        tables, unmet = {}, []
        for table, names in _FIXED.items():
            old, new = getattr(self, table), getattr(wanted, table)
            kept = {name: getattr(old, name) for name in names}
            unmet += [f"{table}.{name}" for name in names if getattr(new, name) != kept[name]]
            tables[table] = replace(new, **kept)
        return replace(wanted, **tables), unmet

    def take_over(self, other: "Config") -> None:
        """Take another configuration's values in place, since the HTTP threads hold `service`."""
        vars(self.service).update(vars(other.service))
        self.profile, self.webhooks, self.upstream = other.profile, other.webhooks, other.upstream


_TABLES = {"service": dict, "defaults": dict, "streams": dict, "webhooks": list, "upstream": dict}


def load(
    path: Path | None, overrides: Mapping[str, Any], fallbacks: Mapping[str, Any] | None = None
) -> Config:
    """The whole configuration. Both `overrides` and `fallbacks` have the file's layout."""
    return _build(merged(merged(fallbacks or {}, _read(path, with_webhooks=True)), overrides))


def load_profile(
    path: Path | None, overrides: Mapping[str, Any], fallbacks: Mapping[str, Any] | None = None
) -> Profile:
    """The streams' settings alone, for which the webhooks' secrets need not be at hand."""
    tables = _read(path, with_webhooks=False)
    return _build(merged(merged(fallbacks or {}, tables), overrides)).profile


def _read(path: Path | None, with_webhooks: bool) -> dict[str, Any]:
    """The file's tables, checked."""
    if not path:
        return {}
    content = read_file(path)
    try:
        tables = tomllib.loads(content.decode("utf-8-sig"))
        for name, table in tables.items():
            if not isinstance(table, kind := _TABLES[one_of("table", name, _TABLES)]):
                form = f"[[{name}]]" if kind is list else f"[{name}]"
                raise InputError(f"{name} must be written as {form}")
        # Built here, so that each secret is read once.
        tables["webhooks"] = _webhooks(tables.get("webhooks", []) if with_webhooks else [])
        _build(tables)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return tables


def _webhooks(tables: list[Any]) -> list[Webhook]:
    if not all(isinstance(table, Mapping | Webhook) for table in tables):
        raise InputError("webhooks must be written as [[webhooks]]")
    hooks = [from_mapping(Webhook, "[[webhooks]] key", table) for table in tables]
    by_queue = {hook.note: hook for hook in hooks}
    for hook in hooks:
        if hook.request_headers != by_queue[hook.note].request_headers:
            raise InputError(
                f"two webhooks at {hook.host} differ only in credentials or headers, and would "
                "share a queue; end the url of one with #NAME, which is not sent"
            )
    return list(by_queue.values())


def _build(tables: Mapping[str, Any]) -> Config:
    return Config(
        from_mapping(ServiceOptions, "[service] key", tables.get("service", {})),
        Profile({**tables.get("defaults", {}), "streams": tables.get("streams", {})}),
        _webhooks(tables.get("webhooks", [])),
        from_mapping(Upstream, "[upstream] key", tables.get("upstream", {})),
    )
