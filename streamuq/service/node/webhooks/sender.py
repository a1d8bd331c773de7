"""One webhook's queue, and the thread that empties it."""

import logging
import threading
import time
from collections.abc import Sequence

from streamuq.service.node.webhooks.firing import Firing
from streamuq.service.node.webhooks.mutes import Mute
from streamuq.service.node.webhooks.posting import Failure, post
from streamuq.service.node.webhooks.queue import AlertQueue
from streamuq.service.node.webhooks.webhook import Webhook
from streamuq.service.protocol.wire import Message

log = logging.getLogger("streamuq")
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 60.0
# Alertmanager resolves an alert that it has not heard of for five minutes, by default.
_RESEND_SECONDS = 30.0
_BATCH = 500


class WebhookSender:
    """Posts one webhook's alerts, on a thread of its own.

    `changes` rises whenever its alerts should be stored again.
    """

    def __init__(self, webhook: Webhook) -> None:
        self.webhook = webhook
        self.changes = self.failures = 0
        self._queue = AlertQueue(webhook.quiet)
        self._firing: Firing | None = None
        self._resend_at = time.monotonic() + _RESEND_SECONDS
        self._backoff, self._batch = _FIRST_WAIT, _BATCH
        self._failing = False
        self._last_error: Message | None = None
        self._wake = threading.Condition()
        self._stopped = threading.Event()

    def start(
        self, earlier: Sequence[Message], firing: Sequence[Message] = (), mutes: Sequence[Mute] = ()
    ) -> None:
        """Start the thread.

        The first two lists are from before a restart. The `earlier` alerts wait for no wave.
        """
        self._queue.set_mutes(mutes, 0.0)
        if self.webhook.repeats:
            self._firing = Firing(firing)
            self.changes += any("startsAt" not in alert for alert in earlier)
        for alert in earlier:
            self._queue.put(self._dated(alert), 0.0)
        self._queue.end_waves()
        threading.Thread(target=self._run, name="streamuq-webhook", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        with self._wake:
            self._wake.notify()

    def queued(self) -> list[Message]:
        """The unsent alerts, with those that a mute withholds."""
        with self._wake:
            return self._queue.alerts()

    def firing(self) -> list[Message]:
        """The alerts that are being repeated, or will be after their mute."""
        with self._wake:
            return self._firing.alerts() if self._firing else []

    def status(self) -> Message:
        with self._wake:
            return {
                "queued": len(self._queue),
                "muted": len(self._queue.withheld),
                "failures": self.failures,
                "dropped": self._queue.dropped,
                "failing": self._failing,
                "last_error": self._last_error,
            }

    def put(self, alert: Message, tick_seconds: float = 0.0) -> None:
        with self._wake:
            self._queue.put(self._dated(alert), time.monotonic(), tick_seconds)
            self.changes += 1
            self._wake.notify()

    def set_mutes(self, mutes: Sequence[Mute]) -> None:
        with self._wake:
            self._queue.set_mutes(mutes, time.monotonic())
            self._resend_at = time.monotonic()
            self.changes += 1
            self._wake.notify()

    def end_waves(self) -> None:
        """Let the waves that have ended be sent.

        Called between the node's turns, so that a long turn does not pass for a pause.
        """
        with self._wake:
            if self._queue.end_waves(time.monotonic()):
                self._wake.notify()

    def repeat_only(self, firing: Sequence[Message]) -> None:
        """Repeat these alerts, starting now, and resolve all others."""
        with self._wake:
            for alert in self._firing.corrections(firing) if self._firing else ():
                self.put(alert)
            self._resend_at = time.monotonic()
            self._wake.notify()

    def _dated(self, alert: Message) -> Message:
        return self._firing.dated(alert) if self._firing else alert

    def _run(self) -> None:
        while True:
            with self._wake:
                if self._stopped.is_set():
                    return
                alerts = self._queue.next_message(_BATCH if self.webhook.repeats else 1)
                # Repeats wait for an empty queue, so that none overtakes an older alert.
                if not alerts and (pause := self._until_resend()) != 0:
                    self._batch = _BATCH
                    self._wake.wait(pause)
                    continue
            if failure := self._deliver(alerts) if alerts else self._resend():
                self._stopped.wait(self._failed(failure))

    def _until_resend(self) -> float | None:
        return max(self._resend_at - time.monotonic(), 0) if self.webhook.repeats else None

    def _deliver(self, alerts: list[Message]) -> Failure | None:
        if self.webhook.repeats:
            alerts = alerts[: self._batch]
        failure = self._post(alerts)
        if failure and failure.final and self.webhook.repeats and len(alerts) > 1:
            # Only the batch's size, or one of its alerts, may be at fault.
            self._batch = len(alerts) // 2
        elif not failure or failure.final:
            with self._wake:
                self._queue.finish(len(alerts))
                self._queue.dropped += len(alerts) if failure else 0
                self.changes += 1
        return failure

    def _resend(self) -> Failure | None:
        with self._wake:
            alerts = [] if self._queue else self.firing()
            self._resend_at = time.monotonic() + (0 if self._queue else _RESEND_SECONDS)
        alerts = [alert for alert in alerts if not self._queue.is_muted(alert)]
        failure, size = None, _BATCH
        while alerts:
            failure = self._post(alerts[:size])
            if failure and not failure.final:
                self._resend_at = time.monotonic()
                break
            if failure and min(size, len(alerts)) > 1:
                size = min(size, len(alerts)) // 2
            else:
                del alerts[:size]
        return failure

    def _post(self, alerts: list[Message]) -> Failure | None:
        failure = post(self.webhook, alerts)
        if not failure:
            self._backoff, self._failing = _FIRST_WAIT, False
        return failure

    def _failed(self, failure: Failure) -> float:
        """Count and log a failure, and return how long to wait."""
        wait = max(failure.retry_after, 0.0 if failure.final else self._backoff)
        self._backoff = _FIRST_WAIT if failure.final else min(2 * self._backoff, _LONGEST_WAIT)
        with self._wake:
            self.failures += 1
            self._failing, self._last_error = True, {"time": time.time(), "cause": str(failure)}
        details = {"host": self.webhook.host, "cause": failure.cause, "retry": not failure.final}
        log.warning("a webhook failed", extra={"details": details | {"wait": wait}})
        return wait
