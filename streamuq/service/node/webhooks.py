"""Alerts posted to webhooks: at least once, in order, on threads of their own."""

import hashlib
import html
import json
import logging
import threading
import time
import urllib.error
import urllib.request
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from streamuq._checks import duration, one_of
from streamuq._text import escape_controls
from streamuq.errors import InputError
from streamuq.service.protocol.wire import Message

log = logging.getLogger("streamuq")
MOST_QUEUED = 10_000
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 60.0
# The receiver has understood the body and will never take it.
_HOPELESS = (400, 413, 422)
# Slack's answers for a hook that is forbidden or revoked, and a channel that is gone or archived.
_HOPELESS_AT_SLACK = (*_HOPELESS, 403, 404, 410)
_LONGEST_RETRY_AFTER = 3600.0
# Alertmanager resolves an alert that it has not heard of for five minutes, by default.
_RESEND_SECONDS = 30.0
_RESEND_BATCH = 500


def _plain(alert: Message) -> object:
    return alert


def _slack(alert: Message) -> object:
    title = f"{alert['state'].upper()}: {alert['kind']} on {alert['stream']}"
    text = "\n".join(map(escape_controls, (title, alert["message"])))
    # Slack reads <...> as a mention or a link, whatever mrkdwn says.
    return {"text": html.escape(text, quote=False), "mrkdwn": False}


def _alertmanager(*alerts: Message) -> object:
    return [_alertmanager_entry(alert) for alert in alerts]


def _alertmanager_entry(alert: Message) -> Message:
    labels = {"alertname": f"streamuq_{alert['kind']}", "stream": escape_controls(alert["stream"])}
    if alert["detail"]:
        labels["detail"] = escape_controls(alert["detail"])
    return {
        "labels": labels,
        "annotations": {"summary": escape_controls(alert["message"])},
        **{name: alert[name] for name in ("startsAt", "endsAt") if name in alert},
    }


_FORMATS: dict[str, Callable[[Message], object]] = {
    "json": _plain,
    "slack": _slack,
    "alertmanager": _alertmanager,
}


@dataclass
class Webhook:
    url: str = ""
    format: str = "json"
    timeout: float = 10.0

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(str(self.url))
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or "@" in parts.netloc:
            raise InputError("a webhook's url must be http(s)://HOST/PATH, with no user name")
        self.host = parts.netloc
        self.format = one_of("webhook format", self.format, _FORMATS)
        self.timeout = duration("a webhook's timeout", self.timeout)

    @property
    def note(self) -> str:
        """Its name in the store. The URL may hold a secret, so it is neither stored nor logged."""
        return "webhook " + hashlib.sha256(f"{self.format} {self.url}".encode()).hexdigest()[:16]

    @property
    def firing_note(self) -> str:
        """The name in the store of the alerts that it must hear of again and again."""
        return f"{self.note} firing"


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow with a GET, lose the alert and report success."""

    def redirect_request(self, *arguments: Any, **keywords: Any) -> None:
        return None


class _Firing:
    """The open alerts as Alertmanager knows them: by their labels, each with its start."""

    def __init__(self, alerts: Iterable[Message]) -> None:
        self._alerts = {self._key(alert): alert for alert in alerts}

    def alerts(self) -> list[Message]:
        return list(self._alerts.values())

    def dated(self, alert: Message) -> Message:
        """Take note of an alert, and return it with its episode's times."""
        if "startsAt" in alert:
            return alert
        now, key = datetime.now(UTC).isoformat(timespec="milliseconds"), self._key(alert)
        start = self._alerts.pop(key, {}).get("startsAt", now)
        if alert["state"] == "firing":
            self._alerts[key] = alert | {"startsAt": start}
            return self._alerts[key]
        # An end before the start is refused, and the clock may have been set back.
        return alert | {"startsAt": start, "endsAt": max(start, now)}

    def corrections(self, firing: Iterable[Message]) -> list[Message]:
        """The alerts that would make these the open ones."""
        wanted = {self._key(alert): alert for alert in firing}
        ended = [
            {name: value for name, value in alert.items() if name != "startsAt"}
            | {"state": "resolved"}
            for key, alert in self._alerts.items()
            if key not in wanted
        ]
        return ended + [alert for key, alert in wanted.items() if key not in self._alerts]

    @staticmethod
    def _key(alert: Message) -> tuple[object, ...]:
        return alert["stream"], alert["kind"], alert["detail"]


class _Failure(NamedTuple):
    final: bool
    wait: float


def _retry_after(header: str) -> float:
    """The seconds that a Retry-After header asks for, given as a count or as a date."""
    try:
        if header.strip().isdecimal():
            seconds = float(header)
        else:
            moment = parsedate_to_datetime(header)
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(seconds, _LONGEST_RETRY_AFTER)


class WebhookSender:
    """One webhook's queue. `changes` rises whenever its alerts should be stored again."""

    def __init__(self, webhook: Webhook) -> None:
        self.webhook = webhook
        self.repeats = webhook.format == "alertmanager"
        self.changes = self.failures = self.dropped = 0
        self._queue: deque[Message] = deque()
        self._firing: _Firing | None = None
        self._resend_at = time.monotonic() + _RESEND_SECONDS
        self._backoff = _FIRST_WAIT
        self._wake = threading.Condition()
        self._stopped = threading.Event()

    def queued(self) -> list[Message]:
        with self._wake:
            return list(self._queue)

    def firing(self) -> list[Message]:
        """The alerts that are being repeated."""
        with self._wake:
            return self._firing.alerts() if self._firing else []

    def put(self, alert: Message) -> None:
        with self._wake:
            if len(self._queue) >= MOST_QUEUED:
                # The head may be in flight, so the one after it goes.
                del self._queue[1]
                self.dropped += 1
            self._queue.append(self._firing.dated(alert) if self._firing else alert)
            self.changes += 1
            self._wake.notify()

    def repeat_only(self, firing: Sequence[Message]) -> None:
        """Repeat these alerts, starting now, and resolve all others."""
        with self._wake:
            for alert in self._firing.corrections(firing) if self._firing else ():
                self.put(alert)
            self._resend_at = time.monotonic()
            self._wake.notify()

    def start(self, earlier: Sequence[Message], firing: Sequence[Message] = ()) -> None:
        """Both lists are from before a restart. The `earlier` alerts go first."""
        self._queue.extendleft(reversed(earlier))
        if self.repeats:
            self._firing = _Firing(firing)
            self.changes += any("startsAt" not in alert for alert in self._queue)
            self._queue = deque(map(self._firing.dated, self._queue))
        threading.Thread(target=self._run, name="streamuq-webhook", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        with self._wake:
            self._wake.notify()

    def _run(self) -> None:
        while True:
            with self._wake:
                while not (self._queue or self._stopped.is_set() or self._until_resend() == 0):
                    self._wake.wait(self._until_resend())
                if self._stopped.is_set():
                    return
                # Repeats wait for an empty queue, so that none overtakes an older alert.
                head = self._queue[0] if self._queue else None
                repeated = [] if head else self.firing()
            if failure := self._deliver(head) if head else self._resend(repeated):
                self._stopped.wait(failure.wait)

    def _until_resend(self) -> float | None:
        return max(self._resend_at - time.monotonic(), 0) if self.repeats else None

    def _deliver(self, alert: Message) -> _Failure | None:
        failure = self._post(_FORMATS[self.webhook.format](alert))
        if not failure or failure.final:
            with self._wake:
                self._queue.popleft()
                self.dropped += bool(failure)
                self.changes += 1
        return failure

    def _resend(self, alerts: list[Message]) -> _Failure | None:
        for start in range(0, len(alerts), _RESEND_BATCH):
            failure = self._post(_alertmanager(*alerts[start : start + _RESEND_BATCH]))
            if failure and not failure.final:
                return failure
        self._resend_at = time.monotonic() + _RESEND_SECONDS
        return None

    def _post(self, content: object) -> _Failure | None:
        webhook, body = self.webhook, json.dumps(content).encode()
        request = urllib.request.Request(webhook.url, body, {"Content-Type": "application/json"})
        try:
            urllib.request.build_opener(_NoRedirects).open(request, timeout=webhook.timeout).close()
        except urllib.error.HTTPError as error:
            with error:
                return self._failed(error.code, _retry_after(error.headers.get("Retry-After", "")))
        except (OSError, HTTPException, ValueError) as error:
            return self._failed(type(getattr(error, "reason", error)).__name__, 0.0)
        self._backoff = _FIRST_WAIT
        return None

    def _failed(self, cause: int | str, retry_after: float) -> _Failure:
        final = cause in (_HOPELESS_AT_SLACK if self.webhook.format == "slack" else _HOPELESS)
        wait = max(retry_after, 0.0 if final else self._backoff)
        self._backoff = _FIRST_WAIT if final else min(2 * self._backoff, _LONGEST_WAIT)
        self.failures += 1
        details = {"host": self.webhook.host, "cause": cause, "retry": not final, "wait": wait}
        log.warning("a webhook failed", extra={"details": details})
        return _Failure(final, wait)
