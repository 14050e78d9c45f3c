// The feeder, drawn once. An update only recolours its homes.
import { $, shape, write } from "./text.js";

// The report's scale, from the lower limit to the upper.
const SCALE = [
  [0, [22, 80, 143]], [0.2, [127, 182, 220]], [0.5, [244, 244, 239]],
  [0.8, [246, 211, 122]], [0.92, [238, 145, 66]], [1, [179, 38, 30]],
];
const MARGIN = 32, MOST_ZOOM = 64;

function colour(share) {
  const at = Math.min(Math.max(share, 0), 1);
  const k = Math.max(SCALE.findIndex(([stop]) => stop >= at), 1);
  const [[from, first], [to, last]] = [SCALE[k - 1], SCALE[k]];
  return `rgb(${first.map((part, n) => Math.round(part + ((last[n] - part) * (at - from)) / (to - from)))})`;
}

function extent(values) {
  const least = values.reduce((a, b) => Math.min(a, b)), most = values.reduce((a, b) => Math.max(a, b));
  return [(least + most) / 2, most - least + 2 * MARGIN];
}

export function drawMap(street, onPick, describe) {
  const svg = $("#map"), [low, high] = street.limits_pu;
  shape(svg, "path", { d: street.cables.map(points => `M${points.join("L")}`).join("") });
  const supply = shape(svg, "g", { transform: `translate(${street.supply})` });
  shape(supply, "text", { dy: "0.35em" }, "■");
  shape(supply, "text", { dx: "1em", dy: "-0.8em" }, "supply");
  const [calm, flagged, marks] = [shape(svg, "g"), shape(svg, "g"), shape(svg, "g")], rings = [];
  const dots = street.homes.map(([cx, cy], k) => {
    const dot = shape(calm, "circle", { cx, cy, r: 6, class: "unheard" }), tip = shape(dot, "title");
    dot.onpointerenter = () => write(tip, describe(k));
    dot.onclick = () => onPick(k);
    return dot;
  });
  $("#scale").style.background = `linear-gradient(to right, ${SCALE.map(([at, rgb]) => `rgb(${rgb}) ${100 * at}%`)})`;
  write($("#low"), `${low}`);
  write($("#high"), `${high} pu`);
  write($("#caption"), street.caption);
  navigate(svg, [street.supply, ...street.homes, ...street.cables.flat()], dots.length);

  return (homes, picked) => homes.forEach((home, k) => {
    const dot = dots[k], mark = home.present ? (home.outside ? "outside" : "") : home.state;
    dot.setAttribute("class", k === picked ? `${mark} picked` : mark);
    if (home.present) dot.setAttribute("fill", colour((home.worst_pu - low) / (high - low)));
    const layer = home.outside || home.state === "lost" ? flagged : calm;
    if (dot.parentNode !== layer) layer.append(dot);
    // A ring of its own, since a suspect may also be lost or outside the limits.
    if (home.suspect_phase) rings[k] ??= shape(marks, "circle", { cx: street.homes[k][0], cy: street.homes[k][1], r: 11, class: "suspect" });
    else rings[k] = rings[k]?.remove();
  });
}

function navigate(svg, points, homes) {
  const [[midX, width], [midY, height]] = [0, 1].map(axis => extent(points.map(point => point[axis])));
  let x = midX, y = midY, zoom = 1, pixel = 1;
  function show() {
    const [w, h] = [width / zoom, height / zoom];
    pixel = Math.max(w / svg.clientWidth, h / svg.clientHeight);
    const crowded = Math.sqrt((svg.clientWidth * svg.clientHeight) / homes) / 6;
    svg.setAttribute("viewBox", [x - w / 2, y - h / 2, w, h].join(" "));
    svg.style.setProperty("--pixel", `${pixel}px`);
    svg.style.setProperty("--radius", `${pixel * Math.min(6.5, crowded * Math.sqrt(zoom))}px`);
  }
  function magnify(factor, event) {
    const before = zoom, box = svg.getBoundingClientRect();
    zoom = Math.min(Math.max(zoom * factor, 1), MOST_ZOOM);
    if (event) {
      x += (event.clientX - box.left - box.width / 2) * pixel * (1 - before / zoom);
      y += (event.clientY - box.top - box.height / 2) * pixel * (1 - before / zoom);
    }
    if (zoom === 1) [x, y] = [midX, midY];
    show();
  }
  $("#zoom-in").onclick = () => magnify(2);
  $("#zoom-out").onclick = () => magnify(0.5);
  $("#zoom-fit").onclick = () => magnify(0);
  svg.ondblclick = event => magnify(2, event);
  svg.onpointermove = event => {
    if (event.buttons !== 1) return;
    x -= event.movementX * pixel;
    y -= event.movementY * pixel;
    show();
  };
  new ResizeObserver(show).observe(svg);
}
