// All that the page has been told.

import { SERIES } from "./plot.js";

const TREND_POINTS = 3000;
const EVENTS_KEPT = 100;
const HISTORY_BYTES = 48 * 2 ** 20;
const HISTORY_EVERY_S = 0.09;

/** Keep a bounded list in order of time; a recording can be visited in any order. */
function insert(list, entry, limit) {
  const before = list.findLastIndex(({ elapsed }) => elapsed <= entry.elapsed);
  if (list[before]?.elapsed === entry.elapsed) list[before] = entry;
  else list.splice(before + 1, 0, entry);
  if (list.length > limit) list.splice(before < limit / 2 ? -1 : 0, 1);
}

export class Store {
  state = { state: "connecting" };

  constructor() {
    this.clear();
  }

  clear() {
    Object.assign(this, { run: null, frame: null, events: [], nodes: new Map() });
  }

  take({ kind, node: name, fields }) {
    const node = this.nodes.get(name);
    if (kind === "hello" || kind === "clear") this.clear();
    else if (kind === "run") this.follow(fields);
    else if (kind === "state" || kind === "frame") this[kind] = fields;
    else if (kind === "event") this.events = [fields, ...this.events].slice(0, EVENTS_KEPT);
    else if (node && kind === "trend") fields.points.forEach((point) => insert(node.trend, point, TREND_POINTS));
    else if (node && kind === "image") this.keepImage(node, fields);
    else if (node && (kind === "measure" || kind === "panel")) node[kind] = fields;
    if (node && kind === "measure" && this.state.playback) insert(node.trend, fields, TREND_POINTS);
  }

  follow(run) {
    if (run.id !== this.run?.id) this.clear();
    const kept = (settings, n) => ({ trend: [], history: [], ...this.nodes.get(settings.name), ...settings, colour: SERIES[n % SERIES.length] });
    this.nodes = new Map(run.nodes.map((settings, n) => [settings.name, kept(settings, n)]));
    this.run = run;
    // Each frame of a recording comes with its run, and must not show another frame's results.
    if (this.state.playback) for (const node of this.nodes.values()) node.image = node.measure = node.panel = null;
  }

  /** Past images are kept so that a pixel has a trend from the moment it is clicked. */
  keepImage(node, result) {
    const cells = Object.values(this.run.grid).reduce((count, axis) => count * axis.length, 1);
    if (result.image?.length !== cells) return;
    if (node.history.at(-1)?.method !== result.method) node.history = [];
    node.image = result;
    if (Math.abs(result.elapsed - node.history.at(-1)?.elapsed) < HISTORY_EVERY_S && !this.state.playback) return;
    const fit = HISTORY_BYTES / this.nodes.size / result.image.byteLength;
    insert(node.history, result, Math.max(2, Math.min(fit, TREND_POINTS)));
  }

  /** Return everything under one key of the nodes' measures, such as "bad_sensors". */
  flagged(key) {
    return [...new Set([...this.nodes.values()].flatMap((node) => node.measure?.[key] ?? []))];
  }
}
