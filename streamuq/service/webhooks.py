"""Alerts posted to webhooks: at least once, in order, on threads of their own."""

import hashlib
import html
import json
import logging
import threading
import urllib.error
import urllib.request
from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from http.client import HTTPException
from typing import Any
from urllib.parse import urlsplit

from streamuq._checks import duration, one_of
from streamuq.errors import InputError
from streamuq.service.wire import Message

log = logging.getLogger("streamuq")
MOST_QUEUED = 10_000
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 60.0
# The receiver has understood the body and will never take it.
_HOPELESS = (400, 413, 422)


def _plain(alert: Message) -> object:
    return alert


def _slack(alert: Message) -> object:
    title = f"{alert['state'].upper()}: {alert['kind']} on {alert['stream']}"
    # Slack reads <...> as a mention or a link, whatever mrkdwn says.
    return {"text": html.escape(f"{title}\n{alert['message']}", quote=False), "mrkdwn": False}


def _alertmanager(alert: Message) -> object:
    labels = {"alertname": f"streamuq_{alert['kind']}", "stream": alert["stream"]}
    if alert["detail"]:
        labels["detail"] = alert["detail"]
    # Alertmanager resolves what is not repeated, unless it is told a later end.
    end = datetime.now(UTC) + timedelta(days=365 * (alert["state"] == "firing"))
    return [
        {"labels": labels, "annotations": {"summary": alert["message"]}, "endsAt": end.isoformat()}
    ]


_FORMATS = {"json": _plain, "slack": _slack, "alertmanager": _alertmanager}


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


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow with a GET, lose the alert and report success."""

    def redirect_request(self, *arguments: Any, **keywords: Any) -> None:
        return None


class Courier:
    """One webhook's queue. `changes` rises whenever the queue should be stored again."""

    def __init__(self, webhook: Webhook) -> None:
        self.webhook = webhook
        self.changes = self.failures = self.dropped = 0
        self._queue: deque[Message] = deque()
        self._wake = threading.Condition()
        self._stopped = threading.Event()

    def queued(self) -> list[Message]:
        with self._wake:
            return list(self._queue)

    def put(self, alert: Message) -> None:
        with self._wake:
            if len(self._queue) >= MOST_QUEUED:
                # The head may be in flight, so the one after it goes.
                del self._queue[1]
                self.dropped += 1
            self._queue.append(alert)
            self.changes += 1
            self._wake.notify()

    def start(self, earlier: list[Message]) -> None:
        """`earlier` alerts, from before a restart, go first."""
        self._queue.extendleft(reversed(earlier))
        threading.Thread(target=self._run, name="streamuq-webhook", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        with self._wake:
            self._wake.notify()

    def _run(self) -> None:
        wait = _FIRST_WAIT
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._queue or self._stopped.is_set())
                if self._stopped.is_set():
                    return
                alert = self._queue[0]
            if self._settle(alert):
                with self._wake:
                    self._queue.popleft()
                    self.changes += 1
                wait = _FIRST_WAIT
            else:
                self._stopped.wait(wait)
                wait = min(2 * wait, _LONGEST_WAIT)

    def _settle(self, alert: Message) -> bool:
        """Post an alert, and tell whether it is done with."""
        webhook = self.webhook
        body = json.dumps(_FORMATS[webhook.format](alert)).encode()
        request = urllib.request.Request(webhook.url, body, {"Content-Type": "application/json"})
        try:
            urllib.request.build_opener(_NoRedirects).open(request, timeout=webhook.timeout).close()
        except (OSError, HTTPException, ValueError) as error:
            status = error.code if isinstance(error, urllib.error.HTTPError) else None
            self.failures += 1
            self.dropped += status in _HOPELESS
            cause = status or type(getattr(error, "reason", error)).__name__
            details = {"host": webhook.host, "cause": cause, "retry": status not in _HOPELESS}
            log.warning("a webhook failed", extra={"details": details})
            return status in _HOPELESS
        return True
