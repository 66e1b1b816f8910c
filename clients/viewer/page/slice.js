// One plane through an image, with its axes, outlines and sensors.

import { font, haloedLabel, ink, label, stroke, uprightLabel } from "./dom.js";
import { middle, range, ticks, words } from "./numbers.js";
import { Raster } from "./raster.js";
import { FEW_BODIES, silhouette } from "./shapes.js";
import { area, isClosed } from "./space.js";

const MARGIN = { left: 50, right: 10, top: 22, bottom: 38 };
const BARE_MARGIN = { left: 6, right: 6, top: 6, bottom: 6 };
const LABEL_COLOURS = [null, "#bfebff", "#ffeba0"];

export class Slice {
  /** A `bare` slice has no axes, and names no sensors. */
  constructor(space, across, up, bare = false) {
    Object.assign(this, { space, across, up, bare, through: 3 - across - up });
    this.raster = new Raster(space, across, up);
  }

  /** Centre the slice in a box, and return its pixels per metre. */
  fit([x, y, width, height]) {
    const { left, right, top, bottom } = this.bare ? BARE_MARGIN : MARGIN;
    const pad = this.space.sensors.length && !this.bare ? (this.up === 1 ? 22 : 8) : 0;
    const [wide, tall] = [this.across, this.up].map((a) => this.space.bounds[a][1] - this.space.bounds[a][0]);
    const room = [width - left - right - 2 * pad, height - top - bottom - 2 * pad];
    this.scale = Math.max(Math.min(room[0] / wide, room[1] / tall), 1e-9);
    const [w, h] = [wide * this.scale + 2 * pad, tall * this.scale + 2 * pad];
    const [x0, y0] = [x + (width + left - right - w) / 2, y + (height + top - bottom - h) / 2];
    Object.assign(this, { pad, left: x0, right: x0 + w, top: y0, bottom: y0 + h });
    return this.scale;
  }

  x = (metres) => this.left + this.pad + (metres - this.space.bounds[this.across][0]) * this.scale;
  y = (metres) => this.bottom - this.pad - (metres - this.space.bounds[this.up][0]) * this.scale;
  project = (point) => (point[this.up] === undefined ? null : [this.x(point[this.across]), this.y(point[this.up])]);

  /** Return the cursor moved to a point of the canvas, or null if that is not in this slice. */
  pick(x, y, cursor) {
    return x < this.left || x > this.right || y < this.top || y > this.bottom ? null : this.nearest(x, y, cursor);
  }

  nearest(x, y, cursor) {
    const cell = [...cursor];
    cell[this.across] = Math.round(this.space.place(this.across, (x - this.x(0)) / this.scale));
    cell[this.up] = Math.round(this.space.place(this.up, (this.y(0) - y) / this.scale));
    return cell;
  }

  draw(pen, look) {
    if (!this.bare) this.axes(pen, look.cursor);
    if (look.image) this.paint(pen, look);
    for (const path of this.space.outlines) stroke(pen, path.map(this.project), "#66738c", 1.5);
    this.sensors(pen, look);
    if (look.image) this.annotate(pen, look);
  }

  axes(pen, cursor) {
    const { space, left, right, top, bottom } = this;
    const marks = (a, pixels) => ticks(...space.bounds[a].map((end) => end * space.factor), pixels / 55);
    stroke(pen, [[left, top], [left, bottom], [right, bottom], [right, top], [left, top]], ink.line);
    let taken = -Infinity; // where the last number ends; crowded, −2 and 0 would read as −20
    for (const [value, text] of marks(this.across, right - left)) {
      const x = this.x(value / space.factor);
      stroke(pen, [[x, bottom], [x, bottom + 4]], ink.dim);
      const half = pen.measureText(text).width / 2;
      if (x - half < taken + 6) continue;
      label(pen, text, x, bottom + 13);
      taken = x + half;
    }
    for (const [value, text] of marks(this.up, bottom - top)) {
      const y = this.y(value / space.factor);
      stroke(pen, [[left - 4, y], [left, y]], ink.dim);
      label(pen, text, left - 7, y, "right");
    }
    label(pen, `${"xyz"[this.across]} (${space.unit})`, (left + right) / 2, bottom + 28);
    uprightLabel(pen, `${"xyz"[this.up]} (${space.unit})`, left - 39, (top + bottom) / 2);
    if (space.centres.length < 3) return;
    const at = space.length(space.centres[this.through][cursor[this.through]]);
    const title = `${"xyz"[this.through]} = ${at} ${space.unit}`;
    // A narrow slice's title reaches back over its axis, as the colour bar may be on its right.
    label(pen, title, Math.min(left, right + MARGIN.right - pen.measureText(title).width), top - 10, "left", ink.text);
  }

  pathOf(points) {
    const path = new Path2D();
    for (const point of points) path.lineTo(...this.project(point));
    path.closePath();
    return path;
  }

  paint(pen, look) {
    const { space, across, up } = this;
    const start = (look.cursor[this.through] ?? 0) * space.strides[this.through];
    const walls = look.smooth && up === 1 ? space.walls(look.image.subarray(start)) : [];
    const [[x0, x1], [y0, y1]] = [space.edges[across].map(this.x), space.edges[up].map(this.y)];
    pen.save();
    for (const [n, wall] of walls.entries()) {
      const path = this.pathOf(wall);
      if (n) path.rect(x0, y1, x1 - x0, y0 - y1); // a hole
      pen.clip(path, "evenodd");
    }
    pen.imageSmoothingEnabled = look.smooth;
    pen.drawImage(this.raster.paint(start, look, walls.length > 0), x0, y1, x1 - x0, y0 - y1);
    pen.restore();
  }

  /** From the side, only the nearest sensors show. They are named from above, where there is room. */
  sensors(pen, { cursor, badSensors, drySensors }) {
    const { space, through } = this;
    const depth = space.centres[through]?.[cursor[through]] ?? 0;
    const centre = [(this.left + this.right) / 2, (this.top + this.bottom) / 2];
    const all = space.sensors.map(({ label: text, path }, n) => ({
      text,
      bad: badSensors.includes(n + 1),
      dry: drySensors.includes(n + 1),
      points: path.map(this.project).filter(Boolean),
      distance: Math.abs(middle(path.map((point) => point[through] ?? depth)) - depth),
    }));
    const reach = range([all.map(({ distance }) => distance)])[0] + 0.02 * space.longest;
    const shapes = all.filter(({ distance, points }) => points.length && (this.up === 1 || distance <= reach));
    shapes.sort((a, b) => b.bad - a.bad || a.distance - b.distance);
    const taken = [];
    pen.font = font(10.5);
    for (const { text, bad, dry, points } of shapes) {
      const sides = [0, 1].map((a) => points.map((point) => point[a]));
      const sizes = sides.map((side) => range([side]).reduce((low, high) => high - low));
      const open = !isClosed(points) || area(points) < 2 * Math.max(...sizes); // or seen edge on
      const roomy = !open && Math.min(...sizes) > 20;
      let [x, y] = sides.map(middle);
      if (!bad && taken.some(([u, v]) => Math.hypot(u - x, v - y) < 3)) continue;
      const colour = bad ? ink.bad : dry ? ink.warn : roomy ? "#8f9bb099" : "#c9d3e3";
      const dot = [[x - 2, y], [x + 2, y]];
      stroke(pen, Math.max(...sizes) < 3 ? dot : points, colour, open ? 3.5 : 1.3);
      taken.push([x, y]);
      if (this.bare || (this.up !== 1 && !bad)) continue;
      const away = Math.hypot(x - centre[0], y - centre[1]) || 1;
      if (!roomy && this.up === 1) [x, y] = [x + (13 * (x - centre[0])) / away, y + (13 * (y - centre[1])) / away];
      else if (!roomy && sizes[1] > sizes[0]) x += Math.sign(x - centre[0]) * (sizes[0] / 2 + 11);
      else if (!roomy) y -= sizes[1] / 2 + 9;
      if (!roomy && !bad && taken.some(([u, v, said]) => said && Math.abs(u - x) < 17 && Math.abs(v - y) < 12)) continue;
      taken.push([x, y, true]);
      haloedLabel(pen, text, x, y, "center", bad || dry ? colour : "#c9d3e3");
    }
    pen.font = font(11);
  }

  annotate(pen, { image, labels, objects, truth, regions, cursor, showCursor }) {
    const { space, across, up } = this;
    if (labels) this.borders(pen, labels, cursor);
    if (truth.length) this.truth(pen, truth, cursor, up === 1 && space.walls(image.subarray((cursor[2] ?? 0) * space.strides[2]))[0]);
    this.regions(pen, regions, cursor);
    for (const { id, position } of objects) {
      const point = position && this.project(position);
      const away = Math.abs(position?.[this.through] - space.centres[this.through]?.[cursor[this.through]]);
      if (!point || away > space.longest / 4) continue;
      const [x, y] = point;
      const diamond = [[x - 6, y], [x, y - 6], [x + 6, y], [x, y + 6], [x - 6, y]];
      stroke(pen, diamond, "#000a", 3.5);
      stroke(pen, diamond, ink.good, 1.5);
      haloedLabel(pen, `#${id}`, x + 8, y - 8, "left", ink.good);
    }
    if (!showCursor) return;
    const [x, y] = [this.x(space.centres[across][cursor[across]]), this.y(space.centres[up][cursor[up]])];
    const arms = [[this.left, y], [x - 6, y], null, [x + 6, y], [this.right, y], null];
    pen.setLineDash([3, 4]);
    stroke(pen, [...arms, [x, this.top], [x, y - 6], null, [x, y + 6], [x, this.bottom]], "#ffffff66");
    pen.setLineDash([]);
  }

  /** A body that this plane does not cut is drawn faintly. */
  truth(pen, bodies, cursor, wall) {
    const { space, through } = this;
    const depth = space.centres[through]?.[cursor[through]];
    pen.save();
    pen.beginPath();
    pen.rect(this.left, this.top, this.right - this.left, this.bottom - this.top);
    pen.clip();
    if (wall) pen.clip(this.pathOf(wall)); // a layer of gas is a box that reaches past the wall
    pen.setLineDash([5, 3]);
    for (const body of bodies) {
      const missed = Math.abs(depth - body.centre[through]) > body.extent[through] / 2;
      if (missed && bodies.length > FEW_BODIES) continue;
      for (const path of silhouette(body, [this.across, this.up])) stroke(pen, path.map(this.project), missed ? "#ffffff55" : "#ffffff", 1.4);
    }
    pen.restore();
  }

  regions(pen, regions, cursor) {
    const { space, through } = this;
    for (const [name, box] of Object.entries(regions)) {
      const ends = (a) => box["xyz"[a]] ?? space.edges[a];
      const depth = space.centres[through]?.[cursor[through]];
      if (box.r || depth < ends(through)?.[0] || depth > ends(through)?.[1]) continue;
      const [[left, right], [bottom, top]] = [ends(this.across).map(this.x), ends(this.up).map(this.y)];
      stroke(pen, [[left, top], [left, bottom], [right, bottom], [right, top], [left, top]], ink.text, 1.5);
      if (this.up === 1) haloedLabel(pen, words(name), left + 4, top + 9, "left", ink.text);
    }
  }

  /** Outline the segments: resistive in pale blue and conductive in pale amber. */
  borders(pen, labels, cursor) {
    const { space, across, up } = this;
    const start = (cursor[this.through] ?? 0) * space.strides[this.through];
    const within = (a, n) => n >= 0 && n < space.counts[a];
    const at = (i, j) => within(across, i) && within(up, j) && labels[start + i * space.strides[across] + j * space.strides[up]];
    const corner = (i, j) => [this.x(space.boundary(across, i)), this.y(space.boundary(up, j))];
    const lines = [[], [], []];
    for (let j = 0; j < space.counts[up]; j++) {
      for (let i = 0; i < space.counts[across]; i++) {
        const kind = at(i, j);
        if (!LABEL_COLOURS[kind]) continue;
        for (const side of [0, 1]) {
          if (at(i + 2 * side - 1, j) !== kind) lines[kind].push(corner(i + side, j), corner(i + side, j + 1), null);
          if (at(i, j + 2 * side - 1) !== kind) lines[kind].push(corner(i, j + side), corner(i + 1, j + side), null);
        }
      }
    }
    for (const kind of [1, 2]) stroke(pen, lines[kind], LABEL_COLOURS[kind], 1.5);
  }
}
