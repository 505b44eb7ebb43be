// Draws the plots that plots.py describes. Text from a log only ever becomes text, never markup.
"use strict";

const MARGIN = { left: 62, right: 12, top: 10, bottom: 38 }; // px around the axes
const LEAST_DRAG = 8; // px; a shorter drag along an axis leaves that axis as it is
const NEAR_MARK = 6; // px within which the pointer shows an event's text
const DECADES = 7; // of a logarithmic axis at most, so that rounding noise cannot stretch it
const MARK_COLOURS = { fault: "#c00000", parameter: "#7a5195" };

function decode(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const view = new DataView(bytes.buffer);
  return Float32Array.from({ length: bytes.length / 4 }, (_, n) => view.getFloat32(4 * n, true));
}

function element(parent, tag, className = "", text = "") {
  const child = Object.assign(document.createElement(tag), { className, textContent: text });
  return parent.appendChild(child);
}

const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

// One axis. `range` and `ticks` are in the plot's own coordinate: the value, or its logarithm.
class Axis {
  constructor(range, logarithmic, from, to) {
    Object.assign(this, { range, logarithmic, from, to });
  }

  pixel(coordinate) {
    const [low, high] = this.range;
    return this.from + ((coordinate - low) / (high - low)) * (this.to - this.from);
  }

  coordinate(pixel) {
    const [low, high] = this.range;
    return low + ((pixel - this.from) / (this.to - this.from)) * (high - low);
  }

  value(coordinate) {
    return this.logarithmic ? 10 ** coordinate : coordinate;
  }

  ticks(spacing, leastStep = 0) {
    const [low, high] = this.range;
    const count = Math.abs(this.to - this.from) / spacing;
    const multiples = (first, last, least) => {
      const power = 10 ** Math.floor(Math.log10((last - first) / count));
      const factor = [1, 2, 5, 10].find((each) => each * power >= (last - first) / count);
      const step = Math.max(factor * power, least);
      const start = Math.ceil(first / step);
      const length = Math.floor(last / step) - start + 1;
      return Array.from({ length }, (_, n) => (start + n) * step);
    };
    if (!this.logarithmic) return multiples(low, high, leastStep);
    if (high - low > 2) return multiples(low, high, 1);
    if (high - low < 0.7) return multiples(10 ** low, 10 ** high, 0).map(Math.log10);
    const steps = [-1, 0, 1, 2].flatMap((decade) =>
      [1, 2, 5].map((each) => Math.floor(low) + decade + Math.log10(each)));
    return steps.filter((each) => low <= each && each <= high);
  }
}

class Plot {
  // `zoom` holds the range across, and is shared by all plots over time.
  constructor(parent, description, arrays, marks, zoom) {
    Object.assign(this, { description, zoom, marks: description.timed ? marks : [], up: null });
    const scaled = (values, logarithmic) => (logarithmic ? values.map(Math.log10) : values);
    this.series = description.series.map((each) => ({
      ...each,
      x: scaled(arrays[each.x], description.logX),
      y: scaled(arrays[each.y], description.logY),
    }));
    this.figure = element(parent, "figure", description.half ? "half" : "");
    const caption = element(this.figure, "figcaption", "", description.title);
    for (const { name, colour } of this.series.length > 1 ? this.series : []) {
      if (name) element(caption, "span", "key", name).style.color = colour;
    }
    this.canvas = element(this.figure, "canvas");
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", description.title);
    this.readout = element(this.figure, "p", "aside readout");
    zoom.plots.push(this);
    this.listen();
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  listen() {
    const { canvas } = this;
    const at = (event) => [event.offsetX, event.offsetY];
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.drag = [at(event), at(event)];
    };
    canvas.onpointermove = (event) => {
      this.describe(...at(event));
      if (!this.drag) return;
      this.drag[1] = at(event);
      this.draw();
    };
    canvas.onpointerup = () => this.drag && this.zoomIn();
    canvas.onpointercancel = () => (this.drag = null);
    canvas.ondblclick = () => this.show(null, null);
  }

  zoomIn() {
    const [start, end] = this.drag;
    this.drag = null;
    const span = (axis, index) => {
      const ends = [start, end].map((point) => axis.coordinate(point[index])).sort((a, b) => a - b);
      const isResolved = ends[1] - ends[0] > 1e-6 * Math.abs(ends[1]);
      return Math.abs(end[index] - start[index]) >= LEAST_DRAG && isResolved ? ends : null;
    };
    const across = span(this.x, 0);
    const up = this.description.timed ? null : span(this.y, 1);
    if (across || up) this.show(across || this.zoom.range, up);
    else this.draw();
  }

  show(across, up) {
    this.zoom.range = across;
    this.up = up;
    for (const plot of this.zoom.plots) plot.draw();
  }

  describe(across, up) {
    const { x, y, description } = this;
    const near = this.marks.filter((mark) => Math.abs(x.pixel(mark.x) - across) < NEAR_MARK);
    const value = x.value(x.coordinate(across));
    const hertz = description.logX ? ` (${rounded(value / (2 * Math.PI), 3)} Hz)` : "";
    const place = `${rounded(value, 6)}${hertz}, ${rounded(y.value(y.coordinate(up)), 3)}`;
    const events = near.map((mark) => `${mark.kind} at ${rounded(mark.x, 5)} s: ${mark.text}`);
    this.readout.textContent = events.join(" ") || `${place} ${description.up}`;
  }

  // The range of the finite values of `key`, among the points that lie within `across`.
  extent(key, across) {
    let [low, high] = [Infinity, -Infinity];
    for (const series of this.series) {
      series[key].forEach((value, n) => {
        const outside = across && (series.x[n] < across[0] || series.x[n] > across[1]);
        if (outside || !Number.isFinite(value)) return;
        [low, high] = [Math.min(low, value), Math.max(high, value)];
      });
    }
    return low <= high ? [low, high] : [0, 0];
  }

  ranges() {
    const padded = ([low, high], share) => {
      const room = share * (high - low) || (low === high ? Math.abs(high) / 100 || 1 : 0);
      return [low - room, high + room];
    };
    const across = this.zoom.range || padded(this.extent("x"), 0.01);
    let [low, high] = this.extent("y", across);
    const { limit, logY } = this.description;
    if (logY) low = Math.max(low, high - DECADES);
    if (limit && !this.zoom.range) [low, high] = [Math.min(low, -limit), Math.max(high, limit)];
    return [across, this.up || padded([low, high], 0.05)];
  }

  draw() {
    const { canvas, description } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    if (!width) return;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const [across, up] = this.ranges();
    const x = (this.x = new Axis(across, description.logX, MARGIN.left, width - MARGIN.right));
    const y = (this.y = new Axis(up, description.logY, height - MARGIN.bottom, MARGIN.top));
    canvas.dataset.across = across.map((end) => x.value(end)).join(" ");
    this.drawAxes(pen, height);
    pen.beginPath();
    pen.rect(x.from, y.to, x.to - x.from, y.from - y.to);
    pen.clip();
    for (const series of this.series) this.drawSeries(pen, series);
    pen.setLineDash([5, 4]);
    for (const level of description.limit ? [description.limit, -description.limit] : []) {
      stroke(pen, MARK_COLOURS.fault, x.from, y.pixel(level), x.to, y.pixel(level));
    }
    for (const mark of this.marks) {
      stroke(pen, MARK_COLOURS[mark.kind], x.pixel(mark.x), y.from, x.pixel(mark.x), y.to);
    }
    if (this.drag) {
      const [[left, top], [right, bottom]] = this.drag;
      const rows = description.timed ? [0, height] : [top, bottom - top];
      pen.fillStyle = "#0072b233";
      pen.fillRect(left, rows[0], right - left, rows[1]);
    }
  }

  drawAxes(pen, height) {
    const { x, y, description } = this;
    Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#55606e" });
    Object.assign(pen, { textAlign: "center", textBaseline: "top" });
    for (const tick of x.ticks(70, description.whole ? 1 : 0)) {
      stroke(pen, "#e3e7ec", x.pixel(tick), y.from, x.pixel(tick), y.to);
      pen.fillText(rounded(x.value(tick), 8), x.pixel(tick), y.from + 5);
    }
    pen.fillText(description.across, (x.from + x.to) / 2, height - 15);
    Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
    for (const tick of y.ticks(28)) {
      stroke(pen, "#e3e7ec", x.from, y.pixel(tick), x.to, y.pixel(tick));
      pen.fillText(rounded(y.value(tick), 6), x.from - 5, y.pixel(tick));
    }
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.textAlign = "center";
    pen.fillText(description.up, -(y.from + y.to) / 2, 7);
    pen.restore();
  }

  drawSeries(pen, { x, y, colour, style }) {
    const [low, high] = this.x.range;
    const size = { dots: 1.5, marks: 4, both: 4 }[style];
    const joined = style === "line" || style === "both";
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineJoin: "round" });
    pen.beginPath();
    let isDown = false;
    for (let n = 0; n < x.length; n++) {
      const hidden = joined && (x[n + 1] < low || x[n - 1] > high);
      const [across, up] = [this.x.pixel(x[n]), this.y.pixel(y[n])];
      const known = !hidden && Number.isFinite(across + up);
      if (known && size) pen.fillRect(across - size / 2, up - size / 2, size, size);
      if (known && joined) pen[isDown ? "lineTo" : "moveTo"](across, up);
      isDown = known;
    }
    pen.stroke();
  }
}

function stroke(pen, colour, ...ends) {
  pen.strokeStyle = colour;
  pen.beginPath();
  pen.moveTo(ends[0], ends[1]);
  pen.lineTo(ends[2], ends[3]);
  pen.stroke();
}

for (const run of document.querySelectorAll(".run")) {
  const data = JSON.parse(run.querySelector("script").textContent);
  const arrays = data.arrays.map(decode);
  const overTime = { range: null, plots: [] };
  const plots = Object.entries(data.sections).flatMap(([section, descriptions]) =>
    descriptions.map((each) => {
      const zoom = each.timed ? overTime : { range: null, plots: [] };
      return new Plot(run.querySelector(`.plots.${section}`), each, arrays, data.marks, zoom);
    }));
  const choice = run.querySelector("select");
  const choose = () => {
    for (const { figure, description } of plots) {
      figure.hidden = "joint" in description && String(description.joint) !== choice.value;
    }
  };
  if (choice) {
    choice.onchange = choose;
    choose();
  }
}
