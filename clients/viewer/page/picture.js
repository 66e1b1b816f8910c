// One node's image: its slices, colour scale and settings.

import { begin, ink, label, make, offer, press, pressed, stroke, uprightLabel } from "./dom.js";
import { clamp, number, range, scaled, ticks } from "./numbers.js";
import { Slice } from "./slice.js";

const BAR_ROOM = 84;
const FORGET_PEAK_MS = 1500;
const KEYS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1], PageDown: [2, -1], PageUp: [2, 1] };

function paletteOf(stops) {
  const bytes = Uint8ClampedArray.from({ length: 4 * 511 }, (_, n) => {
    const [channel, place] = [n % 4, ((n >> 2) / 510) * (stops.length - 1)];
    const first = Math.min(Math.floor(place), stops.length - 2);
    const [from, to] = [stops[first][channel] ?? 255, stops[first + 1][channel] ?? 255];
    return from + (place - first) * (to - from);
  });
  return new Uint32Array(bytes.buffer);
}

/** Return the ways to share a box among three slices. */
function arrangements(w, h) {
  const found = [
    [[0, 0, w / 3, h], [w / 3, 0, w / 3, h], [(2 * w) / 3, 0, w / 3, h]],
    [[0, 0, w, h / 3], [0, h / 3, w, h / 3], [0, (2 * h) / 3, w, h / 3]],
  ];
  for (const share of [0.5, 0.55, 0.6]) {
    const [x, y] = [share * w, share * h];
    found.push([[0, 0, x, h], [x, 0, w - x, h / 2], [x, h / 2, w - x, h / 2]]);
    found.push([[0, 0, w, y], [0, y, w / 2, h - y], [w / 2, y, w / 2, h - y]]);
  }
  return found;
}

export class Picture {
  /** `page` offers `ask`, `point`, `draw`, the `methods` and the colour `scales`. */
  constructor(name, space, colours, page) {
    Object.assign(this, { name, space, page, limit: 0, twoSided: colours === "diverging" });
    this.stops = page.scales[colours];
    this.palette = paletteOf(this.stops);
    const planes = space.centres.length === 3 ? [[0, 1], [0, 2], [1, 2]] : [[0, 1]];
    this.slices = planes.map((axes) => new Slice(space, ...axes));
    this.build();
  }

  build() {
    const { name, page } = this;
    const set = (control, changes) => {
      control.blur();
      page.ask("set", { node: name, ...changes });
    };
    const field = (text, control) => make("label", {}, text, control);
    this.method = make("select", { ariaLabel: "Method", onchange: () => set(this.method, { method: this.method.value }) });
    this.weight = make("input", { title: "A number, discrepancy or lcurve; empty for the method's own choice" });
    this.weight.onchange = () => {
      const text = this.weight.value.trim();
      set(this.weight, { weight: text ? (typed(text) ?? text) : null });
    };
    this.scale = make("input", { title: "The end of the colour scale, in the image's SI unit", onchange: () => this.fixLimit() });
    this.lock = make("button", { onclick: () => (press(this.lock, !pressed(this.lock)), page.draw()) }, "Lock");
    press(this.lock, false);
    this.remove = make("button", { ariaLabel: `Remove ${name}`, onclick: () => page.ask("remove_node", { name }) }, "×");
    this.canvas = make("canvas", { tabIndex: 0, role: "img", ariaLabel: `Image from ${name}` });
    this.canvas.onpointerdown = this.canvas.onpointermove = (event) => {
      const picks = this.slices.map((slice) => slice.pick(event.offsetX, event.offsetY, this.cursor));
      if (event.buttons === 1 && picks.some(Boolean)) page.point(picks.find(Boolean));
    };
    this.canvas.onkeydown = (event) => {
      const [axis, step] = KEYS[event.key] ?? [];
      if (!step) return;
      event.preventDefault();
      page.point(this.cursor.map((n, a) => clamp(n + (a === axis) * step, 0, this.space.counts[a] - 1)));
    };
    this.title = make("h2", { className: "given" }, name);
    this.weightField = field("weight", this.weight);
    const scale = make("div", { className: "group end" }, field("scale", this.scale), this.lock, this.remove);
    const head = make("div", { className: "head" }, this.title, this.method, this.weightField, scale);
    const className = `card picture${this.slices.length > 1 ? " volume" : ""}`;
    this.element = make("section", { className }, head, make("div", { className: "surface" }, this.canvas));
  }

  fixLimit() {
    const limit = typed(this.scale.value);
    if (limit > 0) this.limit = limit;
    press(this.lock, limit > 0);
    this.scale.blur();
    this.page.draw();
  }

  /** The scale rises at once and sinks slowly, so that noise does not make it flicker. */
  follow(result, steady) {
    if (!result || (pressed(this.lock) && this.limit)) return;
    const [low, high] = range([result.image]);
    const same = steady && result.method === this.followed?.method;
    const kept = same ? this.limit * Math.exp((this.followed.at - performance.now()) / FORGET_PEAK_MS) : 0;
    this.limit = Math.max(this.twoSided ? -low : 0, high, kept, 0);
    this.followed = { method: result.method, at: performance.now() };
  }

  showSettings(node, result, { canSet, canRemove, several }) {
    const method = node.method ?? result?.method ?? "";
    const idle = (control) => document.activeElement !== control;
    offer(this.method, [...new Set([...this.page.methods, method])].map((m) => [m, m]));
    if (idle(this.method)) this.method.value = method;
    if (idle(this.weight)) this.weight.value = node.weight ?? "";
    if (idle(this.scale)) this.scale.value = this.limit ? number(this.limit) : "";
    this.weight.placeholder = result?.weight ? number(result.weight, 2) : "auto";
    this.method.disabled = this.weight.disabled = !canSet;
    this.method.hidden = this.weightField.hidden = (node.task ?? "image") !== "image" && !node.method;
    this.title.hidden = !this.method.hidden && !several;
    this.title.style.color = several ? node.colour : "";
    this.remove.hidden = !canRemove;
  }

  draw(node, result, look) {
    this.follow(result, look.steady);
    this.showSettings(node, result, look);
    this.cursor = look.cursor;
    const { pen, width, height } = begin(this.canvas);
    const below = width < 400 || width < 1.2 * height;
    const room = below ? [width - 8, height - 50] : [width - BAR_ROOM, height];
    const score = (boxes) => boxes.reduce((sum, box, n) => sum + (n ? 1 : 2) * Math.log(this.slices[n].fit(box)), 0);
    const options = this.slices.length > 1 ? arrangements(...room) : [[[0, 0, ...room]]];
    score(options.reduce((best, boxes) => (score(boxes) > score(best) ? boxes : best)));
    const high = this.limit || 1;
    const low = this.twoSided ? -high : 0;
    const { image, labels } = result ?? {};
    for (const slice of this.slices) slice.draw(pen, { ...look, image, labels, low, high, palette: this.palette });
    if (result) this.drawBar(pen, low, high, result.unit ?? "", below);
    else label(pen, "No image yet", (this.slices[0].left + this.slices[0].right) / 2, this.slices[0].top + 0.38 * (this.slices[0].bottom - this.slices[0].top));
  }

  drawBar(pen, low, high, baseUnit, below) {
    const [left, right] = range(this.slices.map((slice) => [slice.left, slice.right]));
    const [top, bottom] = range(this.slices.map((slice) => [slice.top, slice.bottom]));
    const ends = below ? [[left, bottom + 48], [right, bottom + 48]] : [[right + 22, bottom], [right + 22, top]];
    const gradient = pen.createLinearGradient(...ends.flat());
    this.stops.forEach((rgb, n) => gradient.addColorStop(n / (this.stops.length - 1), `rgb(${rgb})`));
    stroke(pen, ends, ink.line, 12);
    stroke(pen, ends, gradient, 10);
    const [factor, unit] = scaled(high, baseUnit);
    for (const [value, text] of ticks(low * factor, high * factor, below ? (right - left) / 70 : (bottom - top) / 60)) {
      const share = (value / factor - low) / (high - low);
      const [x, y] = [0, 1].map((a) => ends[0][a] + share * (ends[1][a] - ends[0][a]));
      label(pen, text, below ? x : x + 11, below ? y + 15 : y, below ? "center" : "left");
    }
    const title = unit || "relative";
    if (below) label(pen, title, (left + right) / 2, bottom + 78);
    else uprightLabel(pen, title, right + 80, (top + bottom) / 2);
  }
}

function typed(text) {
  const value = Number(text.replaceAll("−", "-").replace(",", "."));
  return Number.isFinite(value) ? value : null;
}
