// How labels are shown: by the names that people say, and in colours that differ side by side.

import { call } from "./api.js";

const ORDER = new Intl.Collator(undefined, { numeric: true });
/** Hue and saturation. Green and red are for verdicts. */
const COLOURS = ["218 70%", "28 85%", "275 60%", "188 80%", "322 65%", "52 80%", "220 10%", "20 30%"];
const NEARBY = 3; // lanes

/** By label: the name that people say, and any scientific one. */
const names = new Map();
/** By name, how many labels have it. */
const bearers = new Map();
const colours = new Map();

/** Resolves when the names of `labels` are known. The server decides what their halves are. */
export async function learnNames(labels) {
  const unknown = [...new Set(labels)].filter((label) => !names.has(label));
  if (!unknown.length) return;
  for (const [index, pair] of (await call("names", { labels: unknown })).entries()) {
    if (!names.has(unknown[index])) bearers.set(pair[0], (bearers.get(pair[0]) ?? 0) + 1);
    names.set(unknown[index], pair);
  }
}

/** Labels that would share a name are written out. */
export function nameOf(label) {
  const [name] = names.get(label) ?? [label];
  return bearers.get(name) > 1 ? label : name;
}

export const scientificName = (label) => names.get(label)?.[1] ?? "";
export const byName = (first, second) => ORDER.compare(nameOf(first), nameOf(second));

/** The options of a select. */
export const choices = (labels) => [...new Set(labels)].sort(byName).map((label) => [label, nameOf(label)]);

const plain = (text) => text.normalize("NFKD").replace(/[\p{M}'’]/gu, "").toLowerCase();

/** Whether each of the typed words is in either half of the label. */
export function matches(label, typed) {
  const words = plain(typed).split(/[\s_]+/);
  return words.every((word) => plain(label).includes(word));
}

/** The one of `labels` that is meant by a whole name, or by either half. */
export function meant(typed, labels) {
  const spelling = (text) => text.toLowerCase().replace(/[\s_]+/g, " ");
  const is = (text) => spelling(text) === spelling(typed);
  return labels.find(is) ?? labels.find((label) => is(nameOf(label)) || is(scientificName(label)));
}

/** Give colours to labels that stand in this order. Each keeps its own, unless one near it has the same. */
export function colourInOrder(labels) {
  const reach = labels.length <= COLOURS.length ? COLOURS.length : NEARBY;
  const uses = new Map(COLOURS.map((colour) => [colour, 0]));
  for (const label of labels) if (colours.has(label)) uses.set(colours.get(label), uses.get(colours.get(label)) + 1);
  labels.forEach((label, index) => {
    const taken = labels.slice(Math.max(index - reach, 0), index).map((other) => colours.get(other));
    if (colours.has(label) && !taken.includes(colours.get(label))) return;
    const free = COLOURS.filter((colour) => !taken.includes(colour));
    const rarest = free.reduce((best, colour) => (uses.get(colour) < uses.get(best) ? colour : best));
    colours.set(label, rarest);
    uses.set(rarest, uses.get(rarest) + 1);
  });
}

export function labelColour(label) {
  return `hsl(${colours.get(label) ?? COLOURS[0]} ${matchMedia("(prefers-color-scheme: dark)").matches ? 68 : 40}%)`;
}
