"""A table's figures from the row driver."""

from collections.abc import Sequence

import numpy as np

from streamuq import joint
from streamuq._checks import Floats, Ints, text
from streamuq.batch.predictions import Extras, figure_names
from streamuq.batch.supports import check_supports
from streamuq.calibration.pool.loans import Loans
from streamuq.columns.block import Codes
from streamuq.columns.grouping import groups
from streamuq.distributions.prediction import PROBABILITIES, light_of
from streamuq.distributions.tailed_steps import LEVELS
from streamuq.driver import figures
from streamuq.driver.figures import QUANTILES, Wanted
from streamuq.driver.given import GivenRows
from streamuq.driver.learners import RowError, TrackEnding
from streamuq.driver.neural.figures import with_distribution, write_tailed_figures
from streamuq.driver.neural.pools import NeuralPools
from streamuq.driver.neural.rows import NeuralRows
from streamuq.driver.plan import Plan
from streamuq.driver.rows import Report, RowDriver, randomised
from streamuq.engine.events import horizon_of, refusal
from streamuq.engine.settings import Profile, Settings
from streamuq.engine.stream import MAX_HORIZONS, draw_of
from streamuq.errors import InputError
from streamuq.files.lines import shown_line
from streamuq.files.records import IN_TURN
from streamuq.schedule.events import Events
from streamuq.schedule.revisions import Revisions
from streamuq.schedule.timeline import Timeline

# With one of these, the engine may let a forecast expire, or refuse a stream.
_ENGINE_LIMITS = {"max_wait", "max_waiting", "max_waiting_forecasts", "max_streams"}
_NO_LEVELS = np.empty(0)


def forgets(profile: Profile) -> bool:
    """Whether an alert may change a window, which only the engine's monitors can say."""
    return any(settings.alerts.forget for settings in profile.known())


def needs_engine(timeline: Timeline, given: Profile, repeats_lines: bool) -> bool:
    """Whether a run hangs on more than each row's own pair.

    `given` has the user's settings alone. Rows may share an id if a column gives it, or if it is
    their line and the table `repeats_lines`.
    """
    timing = timeline.timing
    by_lines = repeats_lines and timing.has_horizons and timing.kind == IN_TURN
    tables = given.values, *given.overrides.values()
    limited = any(table.get(name) is not None for table in tables for name in _ENGINE_LIMITS)
    return (
        forgets(given)
        or limited
        or timeline.has_given_ids
        or by_lines
        or not _is_acceptable(timeline)
    )


def _is_acceptable(timeline: Timeline) -> bool:
    """Whether an engine would take the table's names and horizons.

    If not, the engine says which row is at fault.
    """
    labels, streams = timeline.labels, [stream for stream, _ in timeline.tracks.values]
    try:
        for name in labels.streams.values:
            text("stream", name)
        for code in {horizon for _, horizon in timeline.tracks.values}:
            horizon_of(labels.horizons.values[code])
    except InputError:
        return False
    return bool(np.bincount(streams).max(initial=0) <= MAX_HORIZONS) if streams else True


class RowPredictor:
    """Predicts a table's blocks with the row driver.

    `settings` are the streams', by their codes.
    """

    def __init__(
        self,
        timeline: Timeline,
        settings: Sequence[Settings],
        asked: tuple[Sequence[float], Extras],
        driver: RowDriver,
        more_levels: Floats = _NO_LEVELS,
        wants_endings: bool = False,
    ) -> None:
        """`asked` has the levels of the quantiles, and what else is wanted.

        The quantiles at `more_levels` follow all the named figures. Only if it `wants_endings`
        can it be asked for them.
        """
        self._timeline, self._settings, self._driver = timeline, settings, driver
        self._revisions, (levels, extras) = Revisions(timeline.timing), asked
        self._supports = np.array([own.support for own in settings], object)
        kinds, by_identity = Codes[int](), {id(own): own for own in settings}
        self._plan_of = kinds.of_each(map(id, settings))
        slices, above = joint.slice_middles(extras.scenarios), extras.thresholds
        slices = np.append(slices, more_levels)
        self._given = GivenRows(timeline, settings) if timeline.labels.levels else None
        knots = LEVELS if self._given else _NO_LEVELS
        self._plans = [
            driver.plan(
                own,
                Wanted(np.concatenate((own.interval_levels, levels, slices, knots)), above),
                bool(own.pool),
            )
            for own in map(by_identity.__getitem__, kinds.values)
        ]
        self._neural = {
            plan.number: NeuralRows(driver, plan) for plan in self._plans if plan.options.is_neural
        }
        self._pools = NeuralPools(timeline, settings, wants_endings) if self._neural else None
        quantiles = QUANTILES + 2 + np.arange(len(levels) + len(slices))
        more = len(PROBABILITIES) * extras.has_probabilities
        self._width = self._plans[0].wanted.width + more if self._plans else 0
        chances = QUANTILES + 2 + len(quantiles) + len(knots)
        self._knots = slice(chances - len(knots), chances)
        self._columns = [
            *(figures.N, *quantiles[: len(levels)], QUANTILES, QUANTILES + 1),
            *(figures.BAND_LOW, figures.BAND_HIGH, figures.THICKNESS, figures.THICKNESS),
            *(figures.CRPS, figures.BELOW, *(chances + np.arange(len(above) + more))),
            *quantiles[len(levels) :],
        ]
        names, self._extras = figure_names(levels, extras), extras
        self._light = names.index("epistemic")
        self._chances = slice(names.index("pit") + 1, names.index("pit") + 1 + len(above))

    def predict(self, events: Events, loans: Loans, report: Report) -> Floats:
        """The figures of a block's forecasts, with each row's own quantiles as its scenarios."""
        events = self._revisions.as_released(events)
        try:
            check_supports(events, self._supports, self._timeline.labels.members)
            result = self._by_plan(events, loans, report)
            if self._given:
                self._mend_given(self._given, events, result)
            result = result[:, self._columns]
        except RowError as error:
            row, labels = events.take(events.row == error.row), self._timeline.labels
            about = {
                "stream": labels.streams.values[row.stream[0]],
                "id": self._timeline.ids(row)[0],
            }
            line = shown_line(int(row.line[0]), labels.files)
            raise InputError(f"line {line}: {refusal(error, about)['message']}") from None
        thickness = result[:, self._light]
        result[:, self._light] = np.where(np.isnan(thickness), np.nan, light_of(thickness))
        self._extras.turn_chances(result[:, self._chances])
        return result

    def endings(self) -> dict[int, TrackEnding]:
        """What each track's learner says of itself after the last block."""
        levels = {
            plan: own.coverage for plan, own in zip(self._plan_of, self._settings, strict=True)
        }
        details = self._pools.details() if self._pools else {}
        endings: dict[int, TrackEnding] = {}
        for number, plan in enumerate(self._plans):
            if neural := self._neural.get(plan.number):
                endings |= neural.endings(details, levels[number])
            else:
                endings |= self._driver.endings(plan, levels[number])
        for track, row in self._given.last.items() if self._given else ():
            if (ending := endings[track]).band:
                own = self._settings[self._timeline.tracks.values[track][0]]
                endings[track] = ending._replace(band=with_distribution(ending.band, row, own))
        return endings

    def _mend_given(self, given: GivenRows, events: Events, found: Floats) -> None:
        """Overwrite the figures of the rows that have quantiles with those of the mended ones."""
        rows = given.distributions(events, found[:, self._knots])
        forecasts = events.take(events.is_forecast)
        mended = np.flatnonzero(~np.isnan(rows[:, 0]))
        for number, chosen in groups(self._plan_of[forecasts.stream[mended]]):
            plan, places = self._plans[number], mended[chosen]
            own, some = found[places], forecasts.take(places)
            write_tailed_figures(rows[places], some.outcome, plan, own)
            found[places] = randomised(own, some, self._draws)

    def _by_plan(self, events: Events, loans: Loans, report: Report) -> Floats:
        """Predict the events of each plan's streams together, and put the rows back in order."""
        # A pool's streams may have different settings, so its pass comes first.
        pools = self._pools
        tailed = pools.distributions(events, self._driver.threads, report) if pools else None

        def predict(plan: Plan, some: Events, places: Ints | None) -> Floats:
            if tailed is not None and (neural := self._neural.get(plan.number)):
                found = neural.predict(
                    some, tailed if places is None else tailed[places], self._draws
                )
            else:
                own = loans if places is None else loans.take(places)
                found = self._driver.predict(plan, some, own, self._draws, report)
            if lacking := self._width - found.shape[1]:
                found = np.pad(found, ((0, 0), (0, lacking)), constant_values=np.nan)
            return found

        if len(self._plans) == 1:
            return predict(self._plans[0], events, None)
        numbers = events.is_forecast.cumsum() - 1
        result = np.empty((numbers[-1] + 1, self._width))
        for plan, chosen in groups(self._plan_of[events.stream]):
            places = numbers[chosen[events.is_forecast[chosen]]]
            result[places] = predict(self._plans[plan], events.take(chosen), places)
        return result

    def _draws(self, rows: Events) -> Floats:
        names, streams = self._timeline.labels.streams.values, rows.stream.tolist()
        seeds = (self._settings[stream].seed for stream in streams)
        draws = map(draw_of, seeds, map(names.__getitem__, streams), self._timeline.ids(rows))
        return np.fromiter(draws, np.float64, len(rows))
