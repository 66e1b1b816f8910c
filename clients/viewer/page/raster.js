// A plane of cells as coloured pixels. Values are interpolated, not colours.

const SIDE = 200;

/** Return, for each pixel along an axis, the offsets of its two cells and the second one's share. */
function samples(space, a, smooth) {
  const { edges, strides, counts } = space;
  const length = counts[a] * (Math.floor(SIDE / counts[a]) || 1);
  const places = Float32Array.from({ length }, (_, n) => {
    const exact = space.place(a, edges[a][0] + ((n + 0.5) / length) * (edges[a][1] - edges[a][0]));
    return smooth ? exact : Math.round(exact);
  });
  return {
    length,
    first: Int32Array.from(places, (place) => Math.floor(place) * strides[a]),
    second: Int32Array.from(places, (place) => Math.ceil(place) * strides[a]),
    share: places.map((place) => place % 1),
  };
}

export class Raster {
  constructor(space, across, up) {
    this.samples = [false, true].map((smooth) => [across, up].map((a) => samples(space, a, smooth)));
    const [width, height] = this.samples[0].map(({ length }) => length);
    this.canvas = Object.assign(document.createElement("canvas"), { width, height });
    this.pixels = new ImageData(width, height);
  }

  /** With `spread`, colour reaches a cell beyond the domain, to be cut off at its wall. */
  paint(plane, { palette, low, high, smooth }, spread) {
    const [{ length, first, second, share }, rows] = this.samples[Number(smooth)];
    const out = new Uint32Array(this.pixels.data.buffer);
    const last = palette.length - 1;
    const gain = last / (high - low);
    const least = spread ? 0 : 0.45;
    for (let row = rows.length - 1, at = 0; row >= 0; row--) {
      const [below, above, v] = [rows.first[row], rows.second[row], rows.share[row]];
      for (let n = 0; n < length; n++, at++) {
        const u = share[n];
        const lower = (1 - u) * plane[below + first[n]] + u * plane[below + second[n]];
        const upper = (1 - u) * plane[above + first[n]] + u * plane[above + second[n]];
        let value = (1 - v) * lower + v * upper;
        if (Number.isNaN(value)) value = atEdge(plane, [below, above], [first[n], second[n]], u, v, least);
        out[at] = Number.isNaN(value) ? 0 : palette[Math.max(0, Math.min(last, (value - low) * gain + 0.5)) | 0];
      }
    }
    this.canvas.getContext("2d").putImageData(this.pixels, 0, 0);
    return this.canvas;
  }
}

/** Interpolate between those of four cells that are inside the domain. */
function atEdge(plane, rows, columns, u, v, least) {
  let sum = 0;
  let inside = 0;
  for (let corner = 0; corner < 4; corner++) {
    const value = plane[rows[corner >> 1] + columns[corner & 1]];
    if (Number.isNaN(value)) continue;
    const share = (corner & 1 ? u : 1 - u) * (corner >> 1 ? v : 1 - v);
    sum += share * value;
    inside += share;
  }
  return inside > least ? sum / inside : NaN;
}
