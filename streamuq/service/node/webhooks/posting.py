"""One attempt to post alerts, and what its failure means."""

import json
import logging
import time
import urllib.error
import urllib.request
from datetime import UTC
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from typing import Any, NamedTuple

from streamuq.service.node.webhooks.formats import FORMATS
from streamuq.service.node.webhooks.webhook import Webhook
from streamuq.service.protocol.wire import Message

log = logging.getLogger("streamuq")
# The receiver has understood the body and will never take it.
_HOPELESS = (400, 413, 422)
# Slack's answers for a hook that is forbidden or revoked, and a channel that is gone or archived.
_HOPELESS_AT_SLACK = (*_HOPELESS, 403, 404, 410)
_LONGEST_RETRY_AFTER = 3600.0


class Failure(NamedTuple):
    """Why a post failed, whether that is `final`, and how long the receiver asks to wait."""

    # A status, or an exception's name. Its text could quote the URL.
    cause: int | str
    final: bool = False
    retry_after: float = 0.0

    def __str__(self) -> str:
        return f"HTTP {self.cause}" if isinstance(self.cause, int) else self.cause


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Follows none. urllib would pass the credentials on, lose the alert and report success."""

    def redirect_request(self, *arguments: Any, **keywords: Any) -> None:
        return None


def post(webhook: Webhook, alerts: list[Message]) -> Failure | None:
    try:
        body = json.dumps(FORMATS[webhook.format](alerts)).encode()
    except Exception as error:
        # An imported stream brings its own alerts, and one of them must not end all delivery.
        log.exception("alerts could not be written", extra={"details": {"host": webhook.host}})
        return Failure(type(error).__name__, final=True)
    request = urllib.request.Request(webhook.address, body, webhook.request_headers)
    try:
        urllib.request.build_opener(_NoRedirects).open(request, timeout=webhook.timeout).close()
    except urllib.error.HTTPError as error:
        with error:
            final = error.code in (_HOPELESS_AT_SLACK if webhook.format == "slack" else _HOPELESS)
            return Failure(error.code, final, _retry_after(error.headers.get("Retry-After", "")))
    except (OSError, HTTPException, ValueError) as error:
        reason = getattr(error, "reason", None)
        return Failure(type(reason if isinstance(reason, Exception) else error).__name__)
    return None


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
