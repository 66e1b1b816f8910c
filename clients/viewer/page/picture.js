// One node's image: its slices, colour scale, verdict and settings.

import { Colouring } from "./colouring.js";
import { begin, label, make, offer, press, pressed, write } from "./dom.js";
import { clamp, number, range } from "./numbers.js";
import { Slice } from "./slice.js";
import { showVerdict } from "./verdict.js";

const BAR_ROOM = 84;
const KEYS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1], PageDown: [2, -1], PageUp: [2, 1] };

/** Return the ways to share a box among three slices. */
function arrangements(w, h) {
  const found = [
    [[0, 0, w / 3, h], [w / 3, 0, w / 3, h], [(2 * w) / 3, 0, w / 3, h]],
    [[0, 0, w, h / 3], [0, h / 3, w, h / 3], [0, (2 * h) / 3, w, h / 3]],
  ];
  for (const share of [0.45, 0.5, 0.55, 0.6]) {
    const [x, y] = [share * w, share * h];
    found.push([[0, 0, x, h], [x, 0, w - x, h / 2], [x, h / 2, w - x, h / 2]]);
    found.push([[0, 0, x, h], [x, 0, (w - x) / 2, h], [(w + x) / 2, 0, (w - x) / 2, h]]);
    found.push([[0, 0, w, y], [0, y, w / 2, h - y], [w / 2, y, w / 2, h - y]]);
  }
  return found;
}

export class Picture {
  dragged = null; // the slice, and the first and latest cell, of a region being drawn

  /** `page` offers `ask`, `point`, `draw`, `regionDrawn` and the colour `scales`. */
  constructor(name, space, view, page) {
    Object.assign(this, { name, space, page, colouring: new Colouring(page.scales, view.colours) });
    const planes = space.centres.length === 3 ? [[0, 1], [0, 2], [1, 2]] : [[0, 1]];
    this.slices = planes.map((axes) => new Slice(space, ...axes));
    this.canvas = make("canvas", { tabIndex: 0, role: "img", ariaLabel: `Image from ${name}` });
    this.listen();
    this.doubt = make("div", { className: "doubt", hidden: true });
    this.legend = make("p", { className: "note legend" });
    const [surface, foot] = [make("div", { className: "surface" }, this.canvas), make("div", { className: "foot" }, this.legend, this.doubt)];
    this.element = make("section", { className: `card picture${planes.length > 1 ? " volume" : ""}` }, this.head(), surface, foot);
  }

  head() {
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
    this.scale = make("input", { title: "The end of the colour scale, in the image's SI unit", onchange: () => this.typeLimit() });
    this.lock = make("button", { onclick: () => this.setLock(!pressed(this.lock)) }, "Lock");
    press(this.lock, false);
    this.remove = make("button", { ariaLabel: `Remove ${name}`, onclick: () => page.ask("remove_node", { name }) }, "×");
    this.title = make("h2", { className: "given" }, name);
    this.weightField = field("weight", this.weight);
    const scale = make("div", { className: "group end" }, field("scale", this.scale), this.lock, this.remove);
    return make("div", { className: "head" }, this.title, this.method, this.weightField, scale);
  }

  listen() {
    const { canvas, page, space } = this;
    const pick = (slice, event) => slice.pick(event.offsetX, event.offsetY, this.look.cursor);
    canvas.onpointerdown = (event) => {
      const slice = this.slices.find((one) => pick(one, event));
      if (slice && this.look.drawingRegion) {
        this.dragged = { slice, cells: [pick(slice, event), pick(slice, event)] };
        canvas.setPointerCapture(event.pointerId);
      }
      canvas.onpointermove(event);
    };
    canvas.onpointermove = (event) => {
      const cell = this.dragged?.slice.nearest(event.offsetX, event.offsetY, this.look.cursor) ?? this.slices.map((slice) => pick(slice, event)).find(Boolean);
      if (event.buttons !== 1 || !cell) return;
      if (!this.dragged) return page.point(cell);
      this.dragged.cells[1] = cell;
      page.draw();
    };
    canvas.onpointerup = () => {
      if (this.dragged) page.regionDrawn(this.name, space.boxAround(this.dragged.cells));
      this.dragged = null;
    };
    canvas.onpointercancel = () => (this.dragged = null);
    canvas.onkeydown = (event) => {
      const [axis, step] = KEYS[event.key] ?? [];
      if (!step) return;
      event.preventDefault();
      page.point(this.look.cursor.map((n, a) => clamp(n + (a === axis) * step, 0, space.counts[a] - 1)));
    };
  }

  setLock(locked) {
    press(this.lock, (this.colouring.locked = locked));
    this.page.draw();
  }

  typeLimit() {
    const limit = typed(this.scale.value);
    if (limit > 0) this.colouring.limit = limit;
    this.scale.blur();
    this.setLock(limit > 0);
  }

  showSettings(node, result, { canSet, canRemove, several }) {
    const method = node.method ?? result?.method ?? "";
    const idle = (control) => document.activeElement !== control;
    offer(this.method, [...new Set([...node.methods, method])].map((m) => [m, m]));
    if (idle(this.method)) this.method.value = method;
    if (idle(this.weight)) this.weight.value = node.weight ?? "";
    if (idle(this.scale)) this.scale.value = this.colouring.limit ? number(this.colouring.limit) : "";
    this.weight.placeholder = result?.weight ? number(result.weight, 2) : "auto";
    this.method.disabled = this.weight.disabled = !canSet;
    this.method.hidden = this.weightField.hidden = !node.methods.length && !node.method;
    this.title.hidden = !this.method.hidden && !several;
    this.title.style.color = several ? node.colour : "";
    this.remove.hidden = !canRemove;
  }

  draw(node, look) {
    const [result, { colouring, slices }] = [node.image, this];
    this.look = look;
    colouring.follow(result, look.steady);
    this.showSettings(node, result, look);
    showVerdict(this.element, this.doubt, look.verdict);
    const hatched = result?.unseen?.some(Boolean) ? "hatched: not seen yet" : "";
    write(this.legend, [look.legend && `colour: ${look.legend}`, hatched, look.outlining ? "dashed: the simulated truth" : ""].filter(Boolean).join(" · "));
    const { pen, width, height } = begin(this.canvas);
    const below = width < 400 || width < 1.2 * height;
    const room = below ? [width - 8, height - 50] : [width - BAR_ROOM, height];
    const score = (boxes) => boxes.reduce((sum, box, n) => sum + (n ? 1 : 2) * Math.log(slices[n].fit(box)), 0);
    const options = slices.length > 1 ? arrangements(...room) : [[[0, 0, ...room]]];
    score(options.reduce((best, boxes) => (score(boxes) > score(best) ? boxes : best)));
    const { image, labels, unseen } = result ?? {};
    const regions = { ...node.regions, ...(this.dragged && { "": this.space.boxAround(this.dragged.cells) }) };
    for (const slice of slices) slice.draw(pen, { ...look, image, labels, unseen, colouring, regions });
    const [left, right] = range(slices.map((slice) => [slice.left, slice.right]));
    const [top, bottom] = range(slices.map((slice) => [slice.top, slice.bottom]));
    if (result) colouring.drawBar(pen, { left, right, top, bottom }, result.unit ?? "", below);
    else label(pen, "No image yet", (slices[0].left + slices[0].right) / 2, 0.62 * slices[0].top + 0.38 * slices[0].bottom);
  }
}

function typed(text) {
  const value = Number(text.replaceAll("−", "-").replace(",", "."));
  return Number.isFinite(value) ? value : null;
}
