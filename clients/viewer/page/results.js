// The cards around the images: readings, measures, the pixel's trend, panels and events.

import { $, fill, ink, make, offer, table, write } from "./dom.js";
import { number, quantity, range, scaled } from "./numbers.js";
import { plot, sparkline } from "./plot.js";

const EVENT_LEVELS = { alarm: "bad", fault: "bad", gap: "warn", warning: "warn", prompt: "warn" };
const MAX_MEASURES = 64;
const MAX_BARS = 64;
const MAX_ROWS = 200;
const words = (name) => String(name).replaceAll("_", " ");
const cell = (value) => (Array.isArray(value) ? value.map(cell).join(", ") : quantity(value, "", 4));

export function showReadings(store) {
  const [card, frame] = [$("#readings"), store.frame];
  card.hidden = !frame;
  if (!frame) return;
  const kinds = [["value", frame.phase ? "magnitude" : "value"], ["phase", "phase"], ["change", "change from reference"]];
  offer($("select", card), kinds.filter(([key]) => frame[key]));
  const kind = $("select", card).value;
  const x = Array.from(frame.value, (_, n) => n + 1);
  const missing = x.filter((n) => Number.isNaN(frame.value[n - 1]));
  // During a scan, most of what is missing has simply not been measured yet.
  const pending = store.state.progress?.total ? missing.length : 0;
  const flagged = [...(frame.clipped ?? []), ...store.flagged("bad_readings")].map((n) => n + 1);
  const marks = [...new Set([...flagged, ...(pending ? [] : missing)])];
  const sensors = store.flagged("bad_sensors");
  const counts = [pending ? `${x.length - pending} of ${x.length}` : `${x.length} a frame`];
  if (marks.length) counts.push(`${marks.length} bad`);
  if (frame.clipped?.length) counts.push(`${frame.clipped.length} clipped`);
  if (sensors.length) counts.push(`check sensor ${sensors.join(", ")}`);
  write($(".note", card), counts.join(" · "));
  $(".note", card).classList.toggle("bad", counts.length > 1);
  const few = x.length <= MAX_BARS;
  const series = [{ x, y: frame[kind], colour: few ? "#3f82c4" : ink.info, width: 1.2, style: few ? "bars" : "line" }];
  const reference = kind === "value" && frame.reference && { x, y: frame.reference, width: 1.2 };
  if (reference && few) series.push({ ...reference, colour: ink.dim, style: "points" });
  else if (reference) series.unshift({ ...reference, colour: "#566178" });
  plot($("canvas", card), { series, marks, x_whole: true, x_range: [0.5, x.length + 0.5], y_label: kind === "phase" ? "degrees" : "" });
}

/** Return the stretch of time that trends show, and a test for belonging to it. */
function period(store, lists) {
  const [first, last] = range(lists.map((list) => [list[0]?.elapsed, list.at(-1)?.elapsed]));
  const from = store.state.playback ? first : Math.max(first, last - Number($("#window").value));
  return [[from, last], ({ elapsed }) => elapsed >= from];
}

/** Where several nodes take a measure, each one's value and trend have its colour. */
function measureRow(name, colours) {
  const values = colours.map(() => make("span"));
  if (colours.length > 1) values.forEach((value, n) => (value.style.color = colours[n]));
  const texts = make("div", { className: "texts" }, make("div", { className: "name" }, words(name)), make("div", { className: "value" }, ...values));
  return make("div", { className: "measure" }, texts, make("div", { className: "surface" }, make("canvas")));
}

export function showMeasures(store) {
  const card = $("#measures");
  const nodes = [...store.nodes.values()].filter((node) => node.measure);
  card.hidden = !nodes.length;
  const titled = (node, name) => words(name) + (nodes.length > 1 ? ` · ${node.name}` : "");
  const each = (key) => nodes.flatMap((node) => Object.entries(node.measure[key] ?? {}).map(([name, value]) => ({ node, name, value })));
  fill($(".chips", card), each("alarms").map(({ node, name, value }) => [titled(node, name), Boolean(value)]), (alarms) =>
    alarms.map(([name, on]) => make("span", { className: on ? "chip bad" : "chip" }, `${name}: ${on ? "ALARM" : "clear"}`)));
  const names = [...new Set(each("values").map(({ name }) => name))].slice(0, MAX_MEASURES);
  const rows = $(".rows", card);
  fill(rows, [names, nodes.map(({ colour }) => colour)], ([, colours]) => names.map((name) => measureRow(name, colours)));
  rows.classList.toggle("many", names.length > 6 && nodes.length === 1);
  const [span, recent] = period(store, nodes.map((node) => node.trend));
  const trends = nodes.map((node) => node.trend.filter(recent));
  const sparklines = names.map((name, n) => {
    const row = rows.children[n];
    const series = nodes.map(({ colour, measure }, k) => {
      const [value, unit] = [measure.values?.[name], measure.units?.[name] ?? ""];
      const y = trends[k].map((point) => point.values?.[name] ?? null);
      const [ends, text] = [range([y, [value]]), $(".value", row).children[k]];
      write(text, quantity(value, unit, Number.isInteger(value) ? 7 : 3, Math.max(...ends.map(Math.abs))));
      text.title = `${nodes[k].name}: ${ends.map((end) => quantity(end, unit)).join(" to ")}`;
      return { colour, x: trends[k].map((point) => point.elapsed), y };
    });
    return [$("canvas", row), series, span];
  });
  const objects = nodes.find((node) => node.measure.objects?.length)?.measure.objects.slice(0, MAX_ROWS) ?? [];
  fill($(".objects", card), objects, () => (objects.length ? [objectTable(objects)] : []));
  // Drawing measures its canvas, and each text written in between would cost a new layout.
  for (const parts of sparklines) sparkline(...parts);
}

function objectTable(objects) {
  const keys = Object.keys(objects[0]).filter((key) => key !== "id").slice(0, 3);
  const brief = (value) => (Array.isArray(value) ? value.map((v) => number(v, 2)).join(", ") : quantity(value));
  const heads = keys.map((key) => ({ position: "position (m)" })[key] ?? words(key));
  return table(["object", ...heads], objects.map((object) => [`#${object.id}`, ...keys.map((key) => brief(object[key]))]));
}

export function showPixel(store, space, cursor) {
  const card = $("#pixel");
  const nodes = [...store.nodes.values()].filter((node) => node.image);
  card.hidden = !nodes.length;
  if (card.hidden) return;
  const [index, { image, unit: baseUnit }] = [space.index(cursor), nodes[0].image];
  const place = cursor.map((n, a) => space.length(space.centres[a][n])).join(", ");
  write($(".note", card), `(${place}) ${space.unit} · ${Number.isNaN(image[index]) ? "outside" : quantity(image[index], baseUnit)}`);
  const [span, recent] = period(store, nodes.map((node) => node.history));
  const alike = nodes.filter((node) => node.image.unit === baseUnit);
  const histories = alike.map((node) => node.history.filter(recent));
  const [low, high] = range(histories.map((history) => history.map((past) => past.image[index])));
  const [factor, unit] = scaled(Math.max(-low, high), baseUnit);
  const series = alike.map(({ name, colour }, n) => ({
    name, colour, x: histories[n].map((past) => past.elapsed), y: histories[n].map((past) => factor * past.image[index]),
  }));
  plot($("canvas", card), { series, x_range: span, x_label: "time (s)", y_label: unit?.length < 16 ? unit : "" });
}

function panelCard(title, body) {
  const head = make("div", { className: "head" }, make("h2", { className: "given" }, title ?? ""));
  return make("section", { className: "card" }, head, body);
}

export function showPanels(store) {
  const all = [...store.nodes.values()].flatMap((node) => node.panel?.panels ?? []);
  fill($("#verdicts"), all.filter(({ kind }) => kind === "verdict"), (verdicts) =>
    verdicts.map(({ title, text, level }) => {
      const className = `verdict ${["good", "warn", "bad"].includes(level) ? level : "info"}`;
      return make("section", { className }, make("h2", {}, title ?? ""), make("p", {}, text ?? ""));
    }));
  const [plots, tables] = ["plot", "table"].map((wanted) => all.filter(({ kind }) => kind === wanted));
  const surface = (ariaLabel, crowded) => make("div", { className: crowded ? "surface tall" : "surface" }, make("canvas", { role: "img", ariaLabel }));
  fill($("#plots"), plots.map(({ title, series }) => [title, series?.length > 4]), (heads) => heads.map((head) => panelCard(head[0], surface(...head))));
  fill($("#tables"), tables.map(({ title }) => title), (titles) => titles.map((title) => panelCard(title, make("div"))));
  tables.forEach((panel, n) =>
    fill($("#tables").children[n].lastChild, panel, ({ columns, rows }) => [table(columns, rows.slice(0, MAX_ROWS).map((row) => row.map(cell)))]));
  // Plots go last: the tables have then settled how large they are.
  plots.forEach((panel, n) => plot($("canvas", $("#plots").children[n]), panel));
}

export function showEvents(store) {
  $("#events").hidden = Boolean(store.state.playback) && !store.events.length;
  fill($("#events ol"), store.events, (events) =>
    events.map(({ kind, text, time }) => {
      const clock = make("time", {}, time ? new Date(1000 * time).toLocaleTimeString("en-GB") : "");
      return make("li", { className: Object.hasOwn(EVENT_LEVELS, kind) ? EVENT_LEVELS[kind] : "" }, clock, make("span", {}, text ?? kind));
    }));
}
