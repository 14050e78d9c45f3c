// A small line chart over time. A missing value leaves a gap.
import { shape } from "./text.js";

const LEFT = 42, RIGHT = 6, TOP = 8, BOTTOM = 20;

function ticks(least, most, finest) {
  const rough = Math.max((most - least) / 4, finest), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough);
  const first = Math.floor(least / step), last = Math.max(Math.ceil(most / step), first + 1);
  return Array.from({ length: last - first + 1 }, (_, k) => +((first + k) * step).toPrecision(6));
}

// `lines` are pairs of a colour and values. The axis takes in `including` and `limits`.
export function drawChart(svg, times, lines, { label, finest, including = [], limits = [] }) {
  const [width, height] = [svg.clientWidth, svg.clientHeight];
  const known = [...lines.flatMap(([, values]) => values), ...including, ...limits].filter(v => v != null);
  const levels = ticks(Math.min(...known), Math.max(...known), finest);
  const [start, span] = [times[0], times.at(-1) - times[0]];
  const x = time => LEFT + (span ? (time - start) / span : 1) * (width - LEFT - RIGHT);
  const y = value => TOP + ((levels.at(-1) - value) / (levels.at(-1) - levels[0])) * (height - TOP - BOTTOM);
  const across = value => `M${LEFT},${y(value)}H${width - RIGHT}`;
  svg.replaceChildren();
  for (const level of levels) {
    shape(svg, "path", { d: across(level), stroke: level ? "#e9edf1" : "#c9d1d9" });
    shape(svg, "text", { x: LEFT - 6, y: y(level) + 4, "text-anchor": "end" }, `${level}`);
  }
  for (const limit of limits) shape(svg, "path", { d: across(limit), stroke: "#c0362c", "stroke-dasharray": "5 4" });
  for (const [share, anchor] of span ? [[0, "start"], [0.5, "middle"], [1, "end"]] : [[1, "end"]]) {
    const time = start + share * span;
    shape(svg, "text", { x: x(time), y: height - 4, "text-anchor": anchor }, label(time));
  }
  for (const [stroke, values] of lines) {
    const d = values.map((v, k) => (v == null ? "" : `${values[k - 1] == null ? "M" : "L"}${x(times[k])},${y(v)}h0`));
    shape(svg, "path", { d: d.join(""), stroke, fill: "none", "stroke-width": 1.6, "stroke-linecap": "round" });
  }
}
