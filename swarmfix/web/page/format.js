// Numbers and names as text.

const SPARE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/** Text with control characters spelled out, so that they cannot reorder what is around them. */
export function printable(text) {
  return text.replace(SPARE, (c) => `\\u${c.codePointAt(0).toString(16).padStart(4, "0")}`);
}

export function shortened(text, most) {
  const letters = [...printable(text)];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : letters.join("");
}

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const ROUNDED = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
export const whole = WHOLE.format;

/** A length, or with `per` = "/s" a speed, in the unit that suits its size. */
export function metres(value, per = "") {
  const [size, unit] =
    value >= 1000
      ? [1000, "km"]
      : value >= 1 || value === 0
        ? [1, "m"]
        : value >= 0.01
          ? [0.01, "cm"]
          : [0.001, "mm"];
  return `${ROUNDED.format(value / size)} ${unit}${per}`;
}

export const seconds = (value) => `${ROUNDED.format(value)} s`;

/** The time since a node was measured, in few enough characters for a narrow column. */
export function elapsed(value) {
  if (value < 9.95) return `${value.toFixed(1)} s`;
  return value < 999.5 ? `${whole(value)} s` : `${(value / 3600).toFixed(1)} h`;
}

/** An update's time: of day where it is of Unix size, and otherwise in seconds. */
export function clock(time) {
  const isUnix = time > 1e9 && time < 1e10;
  return isUnix
    ? `${new Date(time * 1000).toISOString().slice(11, 21)} UTC`
    : `${time.toFixed(1)} s`;
}

/** The largest of 1, 2 or 5 times a power of ten that does not exceed `value`. */
export function round125(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((step) => step * power <= value) ?? 1);
}
