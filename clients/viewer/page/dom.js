// Building the page. Text only ever enters as text nodes, so a name can never become markup.

export const $ = (selector, within = document) => within.querySelector(selector);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const contents = new WeakMap();

/** Rebuild an element only when its data change, so that clicks and selections survive. */
export function fill(element, data, build) {
  const key = JSON.stringify(data);
  if (contents.get(element) === key) return;
  contents.set(element, key);
  element.replaceChildren(...build(data));
}

export function offer(select, choices) {
  const chosen = select.value;
  fill(select, choices, () => choices.map(([value, text]) => make("option", { value }, text)));
  if (choices.some(([value]) => value === chosen)) select.value = chosen;
}

export function table(columns, rows) {
  const row = (tag, cells) => make("tr", {}, ...cells.map((text) => make(tag, {}, text)));
  const body = make("table", {}, row("th", columns), ...rows.map((cells) => row("td", cells)));
  return make("div", { className: "scroll" }, body);
}

export const pressed = (button) => button.getAttribute("aria-pressed") === "true";
export const press = (button, on) => button.setAttribute("aria-pressed", String(on));

const style = getComputedStyle(document.documentElement);
const names = ["card", "raised", "line", "text", "dim", "info", "good", "warn", "bad"];
export const ink = Object.fromEntries(names.map((n) => [n, style.getPropertyValue(`--${n}`)]));
const family = style.fontFamily;
export const font = (size) => `${size}px ${family}`;

/** Clear a canvas, and return a context in CSS pixels with its width and height. */
export function begin(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { font: font(11), lineJoin: "round", textBaseline: "middle" });
  return { pen, width, height };
}

export function label(pen, text, x, y, align = "center", colour = ink.dim) {
  Object.assign(pen, { textAlign: align, fillStyle: colour });
  pen.fillText(text, x, y);
}

/** A label that stays legible over any colour of an image. */
export function haloedLabel(pen, text, x, y, align, colour) {
  Object.assign(pen, { strokeStyle: "#11151ecc", lineWidth: 3.5, textAlign: align });
  pen.strokeText(text, x, y);
  label(pen, text, x, y, align, colour);
}

export function uprightLabel(pen, text, x, y) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(-Math.PI / 2);
  label(pen, text, 0, 0);
  pen.restore();
}

/** Draw a line through points; a null among them leaves a gap. */
export function stroke(pen, points, colour, lineWidth = 1) {
  Object.assign(pen, { strokeStyle: colour, lineWidth });
  pen.beginPath();
  points.forEach((point, n) => point && (points[n - 1] ? pen.lineTo(...point) : pen.moveTo(...point)));
  pen.stroke();
}
