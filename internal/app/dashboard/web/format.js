const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const count = (n) => (n < 1e7 ? whole.format(n) : short.format(n));

export const perSecond = (n) => `${n >= 1e4 ? short.format(n) : n > 0 && n < 10 ? n.toFixed(1) : whole.format(n)}/s`;

export function bitRate(bytesPerSecond) {
  const kbit = bytesPerSecond / 125;
  const [value, unit] = kbit >= 1e6 ? [kbit / 1e6, "G"] : kbit >= 1e3 ? [kbit / 1e3, "M"] : [kbit, "k"];
  return `${value.toFixed(value < 10 ? 1 : 0)} ${unit}bit/s`;
}

export function milliseconds(ms) {
  return ms >= 1000 ? `${(ms / 1000).toFixed(1)} s` : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;
}

export function span(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

export const total = (counts) => Object.values(counts ?? {}).reduce((a, b) => a + b, 0);

// breakdown lists the counts that are not zero, the largest first.
export const breakdown = (counts) =>
  Object.entries(counts ?? {})
    .filter(([, n]) => n > 0)
    .sort((a, b) => b[1] - a[1])
    .map(([key, n]) => `${count(n)} ${key.replaceAll("_", " ")}`)
    .join(", ");

export const nameOf = (member) => member.name || member.id.slice(0, 8);
