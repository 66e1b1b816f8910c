// Joins the link, the store and the cards.

import { Controls } from "./controls.js";
import { $, press, pressed } from "./dom.js";
import { Link } from "./link.js";
import { Picture } from "./picture.js";
import { showEvents, showMeasures, showPanels, showPixel, showReadings } from "./results.js";
import { savePicture } from "./save.js";
import { Space } from "./space.js";
import { Store } from "./store.js";

// The cursor leaves its cell only for a clearly stronger one, or it would hop between equal bodies.
const LOYALTY = 0.75;
const CARDS_EVERY_MS = 200;

const store = new Store();
const pictures = new Map();
let [space, spaceKey, cursor, changed] = [null, "", [], true];
let [cardsWanted, cardsResting] = [false, false];

const page = {
  methods: [],
  scales: {},
  ask: (command, settings) => link.send(command, settings),
  point(cell) {
    cursor = cell;
    press($("#follow"), false);
    page.draw();
  },
  draw() {
    changed = true;
    requestAnimationFrame(draw);
  },
};
const controls = new Controls(store, page);

function take(part) {
  const { kind, fields } = part;
  if (kind === "hello") Object.assign(page, fields);
  if (kind === "clear") controls.rewind();
  if (kind === "reply" && fields.error) controls.refuse(fields.error);
  changed ||= kind !== "state" || JSON.stringify(fields) !== JSON.stringify(store.state);
  store.take(part);
  link.patient = store.state.state === "recording"; // imaging a frame can take a long set-up
}

function lost(reason) {
  if (store.state.state === "ended") store.state = { ...store.state, can_review: false };
  else {
    const text = `${reason || "the viewer's server does not answer"}; still trying`;
    store.state = { state: "offline", notices: [{ level: "bad", title: "No connection", text }] };
  }
  page.draw();
}

/** Keep one picture for each node that makes images. */
function arrangePictures() {
  const { run, nodes } = store;
  const key = JSON.stringify([run?.grid, run?.view]);
  if (run && key !== spaceKey) {
    [space, spaceKey] = [run.grid.x ? new Space(run) : null, key];
    cursor = space?.counts.map((count) => count >> 1);
    pictures.clear();
  }
  const expected = (node, n) => n === 0 || node.image || (node.task ?? "image") === "image";
  const imaging = space ? [...nodes.values()].filter(expected) : [];
  for (const name of pictures.keys()) if (run && !imaging.some((node) => node.name === name)) pictures.delete(name);
  const colours = Object.hasOwn(page.scales, run?.view.colours) ? run.view.colours : "diverging";
  for (const { name } of imaging) if (!pictures.has(name)) pictures.set(name, new Picture(name, space, colours, page));
  const elements = imaging.map(({ name }) => pictures.get(name).element);
  const holder = $("#pictures");
  if (elements.length !== holder.children.length || elements.some((element, n) => element !== holder.children[n])) {
    holder.replaceChildren(...elements);
  }
  return imaging;
}

function followPeak(image) {
  let [best, size] = [-1, 0];
  for (let n = 0; n < image.length; n++) if (Math.abs(image[n]) > size) [best, size] = [n, Math.abs(image[n])];
  if (best >= 0 && !(Math.abs(image[space.index(cursor)]) >= LOYALTY * size)) cursor = space.cell(best);
}

/** The cards keep a slower pace than the images: numbers must stand still to be read. */
function drawCards() {
  cardsWanted = cardsResting;
  if (cardsResting) return;
  cardsResting = true;
  setTimeout(() => {
    cardsResting = false;
    if (cardsWanted) page.draw();
  }, CARDS_EVERY_MS);
  $("#readings").hidden = !store.frame;
  showPanels(store);
  $("#readings").classList.toggle("alone", !pictures.size && !$("#plots").children.length);
  showMeasures(store);
  showPixel(store, space, cursor);
  showReadings(store);
  showEvents(store);
}

function draw() {
  if (!changed) return;
  changed = false;
  controls.show();
  const imaging = arrangePictures();
  const first = imaging.find((node) => node.image);
  const volume = space?.counts.length === 3;
  if (first && pressed($("#follow"))) followPeak(first.image.image);
  $("#picture-controls").hidden = !imaging.length;
  $("#save").disabled = !store.frame;
  drawCards();
  imaging.forEach((node, n) =>
    pictures.get(node.name).draw(node, node.image, {
      cursor,
      showCursor: volume || !pressed($("#follow")),
      smooth: pressed($("#smooth")),
      steady: !store.state.playback,
      badSensors: store.flagged("bad_sensors"),
      objects: node.measure?.objects ?? [],
      canSet: Boolean(store.state.controls || store.state.playback),
      canRemove: Boolean(store.state.controls) && n > 0,
      several: imaging.length > 1,
    }));
}

for (const button of [$("#follow"), $("#smooth")]) {
  button.onclick = () => {
    press(button, !pressed(button));
    page.draw();
  };
}
$("#window").onchange = $("#readings select").onchange = page.draw;
$("#save").onclick = () => savePicture(store, pictures);
const resized = new ResizeObserver(page.draw);
for (const id of ["#stage", "#pictures", "#plots", "body"]) resized.observe($(id));

const link = new Link({ take, draw, lost });
