// Hands the plots that plots.py describes to uPlot. Text from a log only ever becomes text.

const HEIGHT = 220; // px
const INK = "#808890"; // readable on white and on black, so a dark page prints as it is
const MARKS = { fault: "#e03030", parameter: "#9a6fc0" };
const AROUND_EVENT = [-2, 0.5]; // s
const DECADES = 7; // of a logarithmic axis at most, so that rounding noise cannot stretch it

function decode(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return Array.from(new Float32Array(bytes.buffer), (value) => (isNaN(value) ? null : value));
}

function element(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

const rounded = (value, digits) => (value == null ? "–" : `${Number(value.toPrecision(digits))}`);

function logarithmicTicks(_, __, low, high) {
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
    for (const digit of high > 300 * low ? [1] : [1, 2, 5]) ticks.push(digit * 10 ** power);
  }
  const inside = ticks.filter((tick) => low <= tick && tick <= high);
  return inside.length > 1 ? inside : [low, high].map((end) => Number(rounded(end, 4)));
}

function axis(label, logarithmic, more) {
  const grid = { stroke: "#8883", width: 1 };
  const ticks = logarithmic && { splits: logarithmicTicks, filter: (_, splits) => splits };
  const values = (_, splits) => splits.map((split) => rounded(split, 7));
  return { label, labelSize: 20, stroke: INK, grid, ticks: grid, values, ...ticks, ...more };
}

function drawMarks(plot, marks, limit) {
  const { ctx, bbox } = plot;
  const line = (colour, ...ends) => {
    ctx.strokeStyle = colour;
    ctx.stroke(new Path2D(`M${ends.join(" ")}`));
  };
  ctx.save();
  ctx.clip(new Path2D(`M${bbox.left} ${bbox.top}h${bbox.width}v${bbox.height}h${-bbox.width}z`));
  ctx.setLineDash([5, 4].map((length) => length * devicePixelRatio));
  Object.assign(ctx, { lineWidth: 1.5 * devicePixelRatio, textAlign: "right", textBaseline: "top" });
  for (const { x, kind, text } of marks) {
    const across = plot.valToPos(x, "x", true);
    line(MARKS[kind], across, bbox.top, across, bbox.top + bbox.height);
    ctx.fillStyle = MARKS[kind];
    if (text) ctx.fillText(`${text} `, across, bbox.top + 2);
  }
  for (const level of limit ? [limit, -limit] : []) {
    const up = plot.valToPos(level, "y", true);
    line(MARKS.fault, bbox.left, up, bbox.left + bbox.width, up);
  }
  ctx.restore();
}

// The range across that some plots share. Null is all of it.
class Zoom {
  range = null;
  plots = new Set();

  show(range) {
    this.range = range;
    for (const plot of this.plots) plot.setData(plot.data);
  }
}

// Returns the function that takes the plot away again.
function draw(parent, description, array, zoom, events) {
  const { title, span, across, up, series, logX, logY, limit, timed, whole } = description;
  const figure = element(parent, "figure", { className: description.half ? "half" : "" });
  element(figure, "figcaption", { textContent: `${title}, ${span}` });
  const x = array(description.x);
  const margin = whole || x[0] === x.at(-1) ? 0.1 : 0;
  const rangeUp = (_, low, high) => {
    if (!Number.isFinite(low + high) || high == null) return [1, 10];
    if (logY) return [Math.max(low, high / 10 ** DECADES) / 1.5, high * 1.5];
    if (limit && !zoom.range) [low, high] = [Math.min(low, -limit), Math.max(high, limit)];
    return uPlot.rangeNum(low, high, 0.05, true);
  };
  const options = {
    width: figure.clientWidth,
    height: HEIGHT,
    scales: {
      x: {
        time: false,
        distr: logX ? 3 : 1,
        range: () => zoom.range ?? [x[0] - (logX ? 0 : margin), x.at(-1) + margin],
      },
      y: { distr: logY ? 3 : 1, range: rangeUp },
    },
    axes: [
      axis(across, logX, { size: 30, ...(whole && { incrs: [1, 2, 5, 10, 50, 100, 1000, 5000] }) }),
      axis(up, logY, { size: 62, space: 24 }),
    ],
    series: [
      { label: across, value: (_, value) => rounded(value, 7) },
      ...series.map(({ name, colour, style }) => ({
        label: name,
        stroke: colour,
        value: (_, value) => `${rounded(value, 4)} ${up}`,
        points: { show: style !== "line", size: style === "dots" ? 2 : 5, width: 0, fill: colour },
        ...((style === "dots" || style === "marks") && { paths: () => null }),
      })),
    ],
    cursor: { y: false, drag: { setScale: false, dist: 8 }, bind: { dblclick: () => null } },
    hooks: {
      draw: [
        (plot) => {
          drawMarks(plot, timed ? events : (description.marks ?? []), limit);
          plot.ctx.canvas.dataset.across = `${plot.scales.x.min} ${plot.scales.x.max}`;
        },
      ],
      setSelect: [
        (plot) => {
          const { left, width } = plot.select;
          const [low, high] = [left, left + width].map((end) => plot.posToVal(end, "x"));
          plot.setSelect({ width: 0, height: 0 }, false);
          if (high - low > 1e-6 * Math.abs(high)) zoom.show([low, high]);
        },
      ],
    },
  };
  const plot = new uPlot(options, [x, ...series.map((each) => array(each.y))], figure);
  plot.ctx.canvas.setAttribute("role", "img");
  plot.ctx.canvas.setAttribute("aria-label", title);
  figure.ondblclick = () => zoom.show(null);
  zoom.plots.add(plot);
  const watcher = new ResizeObserver(() => {
    if (figure.clientWidth !== plot.width) plot.setSize({ width: figure.clientWidth, height: HEIGHT });
  });
  watcher.observe(figure);
  return () => {
    watcher.disconnect();
    zoom.plots.delete(plot);
    plot.destroy();
    figure.remove();
  };
}

for (const run of document.querySelectorAll(".run")) {
  const data = JSON.parse(run.querySelector("script").textContent);
  const [decoded, overTime] = [[], new Zoom()];
  const array = (number) => (decoded[number] ??= decode(data.arrays[number]));
  for (const section of run.querySelectorAll(".section")) {
    const [choice, parent] = ["select", ".plots"].map((name) => section.querySelector(name));
    let drawn = [];
    const choose = () => {
      for (const remove of drawn) remove();
      drawn = (data.sections[section.dataset.section][choice?.value ?? 0] ?? []).map((each) =>
        draw(parent, each, array, each.timed ? overTime : new Zoom(), data.events));
    };
    section.addEventListener("change", choose);
    // After Back, the browser puts the earlier choice into the box only once the page has loaded.
    addEventListener("pageshow", () => setTimeout(choose));
  }
  for (const button of run.querySelectorAll("button")) {
    button.onclick = () => {
      const { time, joint } = button.dataset;
      const section = run.querySelector("[data-section=joints]");
      overTime.range = AROUND_EVENT.map((offset) => Math.max(Number(time) + offset, 0));
      if (joint) for (const choice of section.querySelectorAll("select")) choice.value = joint;
      section.dispatchEvent(new Event("change"));
      section.scrollIntoView();
    };
  }
}

addEventListener("beforeprint", () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
});
