// Numbers and times as people read them.

const prefixes = ["", "k", "M", "G", "T", "P", "E"];
const units = { egress: "bit/s", "storage-size": "B", "cache-size": "B" };

function scaled(value) {
  let step = 0;
  for (; value >= 999.5 && step < prefixes.length - 1; step++) value /= 1000;
  return [value < 1 ? Number(value.toFixed(2)) : Number(value.toPrecision(3)), prefixes[step]];
}

export const compact = (value) => scaled(value).join("");

export const rate = (value) => compact(Number(value.toFixed(value >= 10 ? 0 : 1)));

// quantity writes a value in the unit of a limit type.
export function quantity(value, type) {
  if (value == null) return "none";
  if (!Object.hasOwn(units, type)) return rate(value) + (type === "requests" ? "/s" : "");
  const [number, prefix] = scaled(value);
  return `${number} ${prefix}${units[type]}`;
}

// percent never rounds a part to none or to all.
export function percent(fraction) {
  if (fraction > 0 && fraction < 0.005) return "<1%";
  if (fraction < 1 && fraction >= 0.995) return ">99%";
  return `${Math.round(fraction * 100)}%`;
}

export function duration(seconds) {
  if (seconds < 100) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

export const capitalize = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
