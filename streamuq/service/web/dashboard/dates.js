// Times as text and as the ticks of an axis.
// They are seconds since 1970, and are shown in UTC, as in the alerts' messages.

const DAY = 86400, MONTH = 30.44 * DAY;
const STEPS = [1, 5, 15, 60, 300, 900, 3600, 10800, 21600, 43200, DAY, 2 * DAY, 7 * DAY, 14 * DAY,
  ...[1, 3, 6, 12, 24, 60, 120, 600].map((months) => months * MONTH)];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

// The same test as `is_date` in streamuq/_text.py: smaller numbers count steps.
const isDate = (time) => (time > -1e10 && time < -1e8) || (time > 1e8 && time < 1e11);
const written = (time) => new Date(1000 * Math.round(time)).toISOString().slice(0, 19).replace("T", " ");

export function dateOf(time) {
  return time != null && isDate(time) ? written(time).replace(/ 00:00:00$|:00$/, "") : null;
}

export const clockTime = (time) => `${written(Math.floor(time))} UTC`;

function period(time, step) {
  if (step < MONTH) return Math.floor(time / step);
  const date = new Date(1000 * time);
  return Math.floor((12 * date.getUTCFullYear() + date.getUTCMonth()) / Math.round(step / MONTH));
}

function label(time, step, newDay) {
  const date = new Date(1000 * time), month = MONTHS[date.getUTCMonth()];
  if (step >= MONTH) return `${month} ${date.getUTCFullYear()}`;
  return step >= DAY || newDay ? `${month} ${date.getUTCDate()}` : written(time).slice(11, step < 60 ? 19 : 16);
}

// Times that never go back, though outcomes come out of order. Medians keep a wrong date from counting.
function advancing(times) {
  let latest = -Infinity;
  return times.map((_, k) => {
    const reach = Math.min(4, k, times.length - 1 - k);
    const middle = times.slice(k - reach, k + reach + 1).sort((a, b) => a - b)[reach];
    // The first time has no neighbours to vouch for it.
    return k ? (latest = Math.max(latest, middle)) : middle;
  });
}

// Pairs stand evenly in the order of their arrival, so that a gap or a wrong date squeezes nothing.
// A tick marks the first pair of an hour, a day or a month. `times[0]` is that of pair `first`.
export function dateAxis(times, first, wanted) {
  const known = times.map((time, k) => ({ time, at: first + k })).filter(({ time }) => time != null);
  if (!known.length) return null;
  const gaps = known.slice(1).map(({ time }, k) => Math.abs(time - known[k].time)).sort((a, b) => a - b);
  const span = (gaps[gaps.length >> 1] ?? 0) * times.length;
  const step = STEPS.find((each) => each >= span / wanted) ?? STEPS.at(-1);
  const clock = advancing(known.map(({ time }) => time));
  const begins = (k, length) => k > 0 && period(clock[k], length) !== period(clock[k - 1], length);
  const ticks = known.flatMap(({ at }, k) => (begins(k, step) ? [[at, label(clock[k], step, begins(k, DAY))]] : []));
  const ends = new Set([known[0], known.at(-1)].map(({ time }) => dateOf(time)));
  return { ticks, name: `${[...ends].join(" to ")} UTC` };
}
