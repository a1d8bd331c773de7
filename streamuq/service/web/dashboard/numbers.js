// Numbers as text.

// Enough digits to tell the ends of an interval apart, however far from zero it lies.
export function digitsFor(low, high) {
  const ratio = Math.max(Math.abs(low), Math.abs(high)) / (high - low);
  return Number.isFinite(ratio) ? Math.min(Math.max(Math.ceil(Math.log10(ratio)) + 2, 4), 15) : 4;
}

export function number(value, digits = 3) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 10 ** Math.max(digits, 8) || (size > 0 && size < 1e-4)) return value.toExponential(digits - 1);
  const whole = Math.floor(Math.log10(size || 1)) + 1;
  const decimals = Math.max(digits - whole, 0);
  return value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

export const count = (value) => value.toLocaleString("en");
export const pairCount = (value) => `${count(value)} ${value === 1 ? "pair" : "pairs"}`;
export const percent = (value) => (value == null ? "–" : `${(100 * value).toFixed(1)}%`);
export const levelOf = (share) => `${+(100 * share).toFixed(1)}%`;
export const skill = (value) => (value < -10 ? "< -1,000%" : percent(value));
