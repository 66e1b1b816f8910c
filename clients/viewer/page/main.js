// The page of one rig: joins the link, the store and the cards.

import { Controls } from "./controls.js";
import { $, press, pressed } from "./dom.js";
import { Link } from "./link.js";
import { showMeasures } from "./measures.js";
import { Picture } from "./picture.js";
import { showEvents, showPanels, showPixel, showReadings } from "./results.js";
import { savePicture } from "./save.js";
import { Past } from "./series.js";
import { Space } from "./space.js";
import { Stack } from "./stack.js";
import { Store } from "./store.js";
import { Trend } from "./trend.js";
import { Volume } from "./volume.js";

const CARDS_EVERY_MS = 200;

const store = new Store();
const pictures = new Map();
let [space, spaceKey, volume, stack, cursor, changed] = [null, "", null, null, [], true];
let [cardsWanted, cardsResting] = [false, false];
let askedFor = ""; // the nodes whose methods the page has asked for

const page = {
  scales: {},
  ask: (command, settings) => link.send(command, settings),
  showTrend: (name) => trend.choose(name),
  seekTime: (time) => controls.seekTime(time),
  point(cell) {
    cursor = cell;
    press($("#follow"), false);
    page.draw();
  },
  regionDrawn(node, box) {
    const edges = Object.entries(box).flatMap(([axis, ends]) => ends.map((end, n) => [axis + n, end]));
    page.ask("add_region", { node, ...Object.fromEntries(edges) });
    press($("#region"), false);
    page.draw();
  },
  draw() {
    changed = true;
    requestAnimationFrame(draw);
  },
};
page.past = new Past(store, page);
const controls = new Controls(store, page);
const trend = new Trend(store, page.past, page);

function startAfresh() {
  [askedFor, trend.moved] = ["", null];
  page.past.clear();
  controls.rewind();
  if (pressed($("#truth"))) page.ask("outline_truth", { on: true });
}

function askAbout(run) {
  const key = JSON.stringify([run.id, run.nodes.map(({ name, task }) => [name, task])]);
  if (key === askedFor) return;
  askedFor = key;
  page.ask("methods");
  page.ask("events");
}

function take(part) {
  const { kind, fields } = part;
  if (kind === "hello") Object.assign(page, fields);
  if (kind === "hello" || kind === "clear") startAfresh();
  if (kind === "run") askAbout(fields);
  if (kind === "reply" && fields.command === "trend") page.past.take(fields);
  else if (kind === "reply" && fields.error && fields.command !== "events") controls.refuse(fields.error);
  changed ||= kind !== "state" || JSON.stringify(fields) !== JSON.stringify(store.state);
  store.take(part);
  link.patient = store.state.state === "recording"; // imaging a frame can take a long set-up
}

function lost(reason) {
  store.lose(reason);
  page.draw();
}

function hold(holder, elements) {
  if (elements.length !== holder.children.length || elements.some((element, n) => element !== holder.children[n])) holder.replaceChildren(...elements);
}

/** Keep one picture for each node that makes images. The first one's is also shown in 3-D and over time. */
function arrangePictures() {
  const { run, nodes } = store;
  const key = JSON.stringify([run?.grid, run?.view]);
  if (run && key !== spaceKey) {
    [space, spaceKey] = [run.grid.x ? new Space(run) : null, key];
    cursor = space?.counts.map((count) => count >> 1);
    volume = space?.counts.length === 3 ? new Volume(space, page) : null;
    stack = space && run.view.stack_s ? new Stack(space, run.view.stack_s, page) : null;
    pictures.clear();
  }
  const expected = (node, n) => n === 0 || node.image || node.methods.length > 0;
  const imaging = space ? [...nodes.values()].filter(expected) : [];
  for (const name of pictures.keys()) if (run && !imaging.some((node) => node.name === name)) pictures.delete(name);
  for (const { name } of imaging) if (!pictures.has(name)) pictures.set(name, new Picture(name, space, run.view, page));
  hold($("#pictures"), [...imaging.map(({ name }) => pictures.get(name)), ...(volume && imaging.length ? [volume] : [])].map(({ element }) => element));
  hold($("#over-time"), stack && imaging.length ? [stack.element] : []);
  return imaging;
}

/** The cards keep a slower pace than the images: numbers must stand still to be read. */
function drawCards() {
  cardsWanted = cardsResting;
  if (cardsResting) return;
  cardsResting = true;
  setTimeout(() => {
    cardsResting = false;
    if (cardsWanted) page.draw();
  }, trend.hoverX === null ? CARDS_EVERY_MS : 0);
  $("#readings").hidden = !store.frame;
  showPanels(store);
  $("#charts").classList.toggle("alone", !pictures.size);
  trend.draw(showMeasures(store, page));
  showPixel(store, space, cursor);
  showReadings(store);
  showEvents(store);
}

function lookOf(node, n, imaging) {
  const { state, run } = store;
  return {
    cursor,
    showCursor: Boolean(volume) || !pressed($("#follow")),
    smooth: pressed($("#smooth")),
    drawingRegion: pressed($("#region")),
    steady: !state.playback,
    legend: node.image?.legend ?? (n ? "" : run.view.legend),
    verdict: store.verdict(node, "image"),
    outlining: pressed($("#truth")) && run.has_truth,
    truth: (pressed($("#truth")) && node.truth?.bodies) || [],
    badSensors: store.flagged("bad_sensors"),
    drySensors: store.flagged("dry_sensors"),
    objects: node.measure?.objects ?? [],
    canSet: Boolean(state.controls || state.playback),
    canRemove: Boolean(state.controls) && n > 0,
    several: imaging.length > 1,
  };
}

function draw() {
  if (!changed) return;
  changed = false;
  controls.show();
  const imaging = arrangePictures();
  const first = imaging.find((node) => node.image);
  if (first && pressed($("#follow")) && !pressed($("#region"))) cursor = space.peak(first.image, cursor);
  $("#truth").hidden = !store.run?.has_truth;
  $("#picture-controls").hidden = !imaging.length;
  $("#pictures").classList.toggle("drawing", pressed($("#region")));
  $("#save").disabled = !store.frame;
  drawCards();
  imaging.forEach((node, n) => {
    const [picture, look] = [pictures.get(node.name), lookOf(node, n, imaging)];
    picture.draw(node, look);
    if (n) return;
    volume?.draw(node.image, picture.colouring, look);
    stack?.draw(store.stack, picture.colouring, look);
  });
}

for (const button of ["#follow", "#smooth", "#truth", "#region"].map((id) => $(id))) {
  button.onclick = () => {
    press(button, !pressed(button));
    page.draw();
  };
}
$("#truth").addEventListener("click", () => page.ask("outline_truth", { on: pressed($("#truth")) }));
$("#readings select").onchange = page.draw;
$("#save").onclick = () => savePicture(store, pictures, [volume?.scene.canvas].filter(Boolean));
const resized = new ResizeObserver(page.draw);
for (const id of ["#stage", "#pictures", "#charts", "body"]) resized.observe($(id));

const link = new Link({ rig: new URLSearchParams(location.search).get("rig") ?? 1, take, draw, lost });
