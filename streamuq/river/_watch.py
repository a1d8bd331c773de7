"""An engine's stream around an estimator's calibrators, for its statistics and alerts."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

from streamuq._checks import MAX_NAME
from streamuq._stored import from_document, to_document
from streamuq._undo import UNRECORDED, Undo
from streamuq.calibration.calibrator import Calibrator, Forecast
from streamuq.calibration.inputs import Features
from streamuq.distributions import Prediction
from streamuq.engine.events import Event, Horizon, Id, Message, identifier, parse
from streamuq.engine.join import Join
from streamuq.engine.settings import Settings
from streamuq.engine.stream import Stream
from streamuq.errors import InputError
from streamuq.monitor.alert_options import AlertOptions
from streamuq.river._relay import Relay, WatchedCalibrator

_NAME = "model"
# An estimator gives up on its forecasts itself, so the stream may wait for as long as it can.
_PATIENCE = 10**7
# As in an `Engine` that is not told the time.
_NOW = 0.0


class Query(NamedTuple):
    """The checked inputs that a prediction is asked for, and that prediction once it is `issued`.

    The forecast and the prediction are on the transformed scale.
    """

    forecast: Forecast
    group: Hashable
    features: Features | None
    issued: Prediction | None = None
    quantiles: dict[float, float] | None = None


class Watch:
    """One stream, whose horizons learn into the given calibrators.

    The calibrators predict, and the stream is handed the result. Whoever changes it holds `lock`.
    """

    def __init__(
        self, group: Hashable, calibrators: Mapping[Horizon, Calibrator], alerts: AlertOptions
    ) -> None:
        self.calibrators = {h: WatchedCalibrator.of(own) for h, own in calibrators.items()}
        first, name = next(iter(self.calibrators.values())), _NAME if group is None else group
        self.lock, options = first.lock, asdict(first.learner.options)
        settings = Settings(**options, alerts=alerts, max_waiting=_PATIENCE)
        self._stream = Stream(str(_as_id(name)), settings)
        self._relays = {horizon: Relay(own.learner) for horizon, own in self.calibrators.items()}
        for horizon, relay in self._relays.items():
            relay.serve(self._stream.track_of(horizon, UNRECORDED))
        # The stream's id for each of the estimator's that waits.
        self._ids: dict[Hashable, Id] = {}
        # The last prediction, and all that it was made from.
        self._latest: tuple[tuple[Any, ...], Prediction] | None = None

    def predict(self, query: Query) -> Prediction:
        """The calibrator's prediction. Asked again before it learns, it gives the same object."""
        calibrator = self.calibrators[None]
        with self.lock:
            basis = calibrator.learner.window.added, query.forecast, query.features, query.quantiles
            if not (self._latest and self._latest[0] == basis):
                issued = calibrator.predict(
                    query.forecast, query.features, quantiles=query.quantiles
                )
                self._latest = basis, issued
            return self._latest[1]

    def issue(
        self, key: Hashable, query: Query, horizon: Horizon, news: list[Message], undo: Undo
    ) -> None:
        """Let a query wait under `key`, with the prediction that it was `issued`."""
        assert query.issued is not None
        if self._waiting_id(key) is None:
            undo.entry(self._ids, key)
            self._ids[key] = self._free_id(key)
        self._forecast(self._ids[key], query, query.issued, horizon, news, undo)

    def settle(self, key: Hashable, target: float, news: list[Message], undo: Undo) -> bool:
        """Score and learn what waits under `key`. Returns whether anything did."""
        if (id := self._take(key, undo)) is not None:
            self._outcome(id, target, news, undo)
        return id is not None

    def settle_unissued(
        self, key: Hashable, query: Query, target: float, news: list[Message], undo: Undo
    ) -> None:
        """Learn a query that did not wait, and score the prediction that it would get now."""
        id = self._free_id(self._stream.waiting.arrivals if key is None else key)
        event = self._forecast(id, query, self.predict(query), None, news, undo)
        with self._relays[None].unissued(event.inputs):
            self._outcome(id, target, news, undo)

    def give_up(self, key: Hashable, undo: Undo) -> None:
        if (id := self._take(key, undo)) is not None:
            self._stream.give_up(id, undo)

    def withdraw_alerts(self, news: list[Message]) -> None:
        self._stream.alerting.withdraw(True, news)

    def stats(self, horizon: Horizon = None) -> Message:
        with self.lock:
            return self._stream.stats(horizon, fresh=True)()

    def __getstate__(self) -> tuple[Any, ...]:
        with self.lock:
            stream, ids = self._stream, dict(self._ids)
            saved = {horizon: own.__getstate__() for horizon, own in self.calibrators.items()}
            state = to_document("stream", stream.state())
        return stream.name, saved, asdict(stream.settings.alerts), state, ids

    def __setstate__(self, saved: tuple[Any, ...]) -> None:
        name, calibrators, alerts, state, ids = saved
        restored = {h: WatchedCalibrator.restored(own) for h, own in calibrators.items()}
        Watch.__init__(self, name, restored, AlertOptions.of(alerts))
        self._stream.restore(from_document(state, "stream", "the pickled estimator"))
        self._ids = ids

    def _forecast(
        self,
        id: Id,
        query: Query,
        prediction: Prediction,
        horizon: Horizon,
        news: list[Message],
        undo: Undo,
    ) -> Event:
        stream, relay = self._stream, self._relays[horizon]
        fields: Message = {"type": "forecast", "stream": _NAME, "id": id, "horizon": horizon}
        fields |= {"members" if isinstance(query.forecast, Mapping) else "value": query.forecast}
        event = parse({**fields, "features": query.features, "quantiles": query.quantiles})
        # Once the window has moved, the same forecast is no repeat: its prediction is another.
        event = event._replace(digest=event.digest + relay.window.added.to_bytes(8))
        with relay.answering(prediction):
            Join(stream, _NOW, news, undo).apply(event)
        issued = stream.waiting.entries[id].forecasts[horizon]
        if issued.recipe:
            # Else the stream would make the prediction again for its outcome.
            issued.stand_for(prediction, None, stream.settings.all_levels)
        return event

    def _outcome(self, id: Id, target: float, news: list[Message], undo: Undo) -> None:
        undo.append((setattr, self, "_latest", None))
        event = parse({"type": "outcome", "stream": _NAME, "id": id, "value": target})
        Join(self._stream, _NOW, news, undo).apply(event)
        self._latest = None

    def _waiting_id(self, key: Hashable) -> Id | None:
        id = self._ids.get(key)
        return id if id in self._stream.waiting.entries else None

    def _take(self, key: Hashable, undo: Undo) -> Id | None:
        id = self._waiting_id(key)
        undo.entry(self._ids, key)
        self._ids.pop(key, None)
        return id

    def _free_id(self, key: Hashable) -> Id:
        """An id for a key that the stream does not hold yet.

        An estimator's ids may be used again, and a stream's may not.
        """
        stream, id = self._stream, _as_id(key)
        stem, number = str(id)[: MAX_NAME // 2], stream.waiting.arrivals
        while id in stream.waiting.entries or stream.settled_outcome(id) is not None:
            id, number = f"{stem}#{number}", number + 1
        return id


def _as_id(key: Hashable) -> Id:
    """The key itself if a message can hold it, and otherwise its text."""
    with suppress(InputError):
        return identifier(key)
    with suppress(InputError):
        return identifier(str(key))
    return ascii(key)[:MAX_NAME]
