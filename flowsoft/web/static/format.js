// Numbers, units and times as an operator reads them.

export const UNKNOWN = "—";

const magnitude = (value) => Math.floor(Math.log10(Math.abs(value) || 1));

export function fixed(value, decimals) {
  if (value === null || value === undefined) return UNKNOWN;
  if (Math.abs(value) >= 1e15) return value.toExponential(3);
  const [whole, fraction] = Math.abs(value)
    .toFixed(Math.min(Math.max(decimals, 0), 12))
    .split(".");
  // A narrow space groups the digits: a comma or a point would be a decimal mark to half the world.
  const grouped = whole.length > 4 ? whole.replace(/\B(?=(\d{3})+$)/g, "\u202f") : whole;
  const digits = fraction ? `${grouped}.${fraction}` : grouped;
  return value < 0 && /[1-9]/.test(digits) ? `−${digits}` : digits;
}

export const significant = (value, figures = 4) => fixed(value, value ? figures - 1 - magnitude(value) : 0);

const decimalsOf = new Map();

/**
 * Decimals that show three or four figures. They change only when the value has left that tenfold margin,
 * so one that hovers about 100 does not make its digits jump. Below `least` no more are added.
 */
function steadyDecimals(key, value, least) {
  const kept = decimalsOf.get(key);
  const ideal = Math.max(0, 2 - magnitude(Math.max(value || 100 * least, least)));
  const isKept = kept !== undefined && (!value || kept === ideal || kept === ideal + 1);
  if (!isKept) decimalsOf.set(key, ideal);
  return decimalsOf.get(key);
}

export const flowDecimals = ({ name, flow, full_scale: range }) =>
  steadyDecimals(`flow ${name}`, flow, range / 1000);

/** P1 and P2 share their decimals, so that they can be compared at a glance. */
export const pressureDecimals = ({ name, gauge: { p1, p2, per_kpa: least } }) =>
  steadyDecimals(`pressure ${name}`, Math.max(Math.abs(p1), Math.abs(p2)), least);

export const count = (value) => fixed(value, 0);

export const unit = (name) =>
  name
    .replace(/m3/, "m³")
    .replace(/m2/, "m²")
    .replace(/^deg([CF])$/, "°$1");

export const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

/** As much of a typed text as the service takes, cut between characters. */
export const clipped = (text) => [...(text ?? "")].slice(0, 200).join("");

const two = (number) => String(number).padStart(2, "0");

export function timeOfDay(date, withSeconds = true) {
  const parts = [date.getHours(), date.getMinutes(), date.getSeconds()];
  return parts
    .slice(0, withSeconds ? 3 : 2)
    .map(two)
    .join(":");
}

export function dateTime(moment) {
  const date = new Date(moment);
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())} ${timeOfDay(date)}`;
}

export function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${two(whole % 60)} s`;
  return `${count(Math.floor(whole / 3600))} h ${two(Math.floor(whole / 60) % 60)} min`;
}

export const referenceName = (valve) => (valve.has_tank ? "Tank's balance" : "Reference meter");
