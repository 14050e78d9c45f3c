// Asks for the state once a second, and shows it. Only a page of the homes is ever in the table.
import { drawChart } from "./charts.js";
import { drawMap } from "./map.js";
import { $, children, clock, count, duration, each, fixed, percent, write } from "./text.js";

const POLL_MS = 1000, PATIENCE_MS = 10000, STALE_MS = 5000, PAGE = 25;
// Worst first.
const STATES = {
  lost: "lost", unheard: "not heard", bridged: "meter failed",
  fallback: "fallback", commanded: "commanded", online: "online", "no-agent": "not taking part",
};
const FILTERS = { all: "all", outside: "outside limits", suspect: "suspect phase", ...STATES };
const figure = (title, key, show) => ({ title, key, show: home => show(home[key]), kind: old });
const old = home => (home.present ? "" : "old");
const power = value => fixed(value, 2);
const COLUMNS = [
  { title: "home", key: "order", show: home => home.name, kind: () => "text", text: true },
  { title: "state", key: "rank", show: home => STATES[home.state], kind: home => `text state ${home.state}`, text: true },
  { ...figure("last heard", "silent_s", s => (s == null ? "–" : `${duration(s)} ago`)), kind: home => (home.state === "lost" ? "bad" : "") },
  { title: "phases", key: "phases", show: phases, kind: home => (home.suspect_phase ? "suspect" : old(home)) },
  { title: "voltage, pu", key: "worst_pu", show: voltages, kind: home => (home.outside ? "bad" : old(home)) },
  figure("import, kW", "grid_kw", power),
  figure("load, kW", "load_kw", power),
  figure("PV, kW", "pv_kw", power),
  figure("battery, kW", "battery_kw", power),
  figure("charge", "soc", soc => percent(soc || null)),
  { title: "command in force", key: "command", show: command, kind: () => "text", text: true },
];
const table = { filter: "all", sort: "rank", rising: true, page: 0, picked: -1 };
let street, state, homes, recolour, dateAndTime, timeOfDay, order;
let freshAt = null, answering = true;

function voltages(home) {
  return home.voltage_pu.map(value => fixed(value, 3)).join(" / ") || "–";
}

function phases(home) {
  return home.suspect_phase ? `fits ${home.suspect_phase} (${home.phases} on file)` : home.phases;
}

function command(home) {
  return home.expires_in_s == null ? home.command : `${home.command} (${duration(home.expires_in_s)} left)`;
}

function describe(home) {
  return [
    `${home.name}: ${STATES[home.state]}, ${voltages(home)} pu`,
    home.suspect_phase && `suspect phase: ${phases(home)}`,
    command(home),
    home.standing_by && `not reached: ${home.standing_by}`,
  ].filter(Boolean).join("\n");
}

function readHome(row, k) {
  const home = Object.fromEntries(street.columns.map((name, n) => [name, row[n]]));
  const [low, high] = street.limits_pu, off = value => Math.abs(value - (low + high) / 2);
  const present = !["lost", "unheard", "no-agent"].includes(home.state);
  const worst_pu = home.voltage_pu.reduce((a, b) => (off(b) > off(a) ? b : a), home.voltage_pu[0]);
  const outside = present && (worst_pu < low || worst_pu > high);
  // Commands come and go each step, and would make the rows jump.
  const byState = home.state === "no-agent" ? 5 : Math.min(Object.keys(STATES).indexOf(home.state), 4);
  const rank = outside ? 0.5 : home.suspect_phase ? Math.min(byState, 3.5) : byState;
  return { ...home, k, name: street.households[k], phases: street.phases[k], order: order[k], present, worst_pu, outside, rank };
}

const passes = (home, filter) => ({ all: true, outside: home.outside, suspect: home.suspect_phase })[filter] ?? home.state === filter;

const unmeasured = () => homes.filter(home => !home.present || home.state === "bridged").length;

function showControl() {
  const { control } = state, mode = control?.mode ?? street.mode, lines = [];
  const about = [mode === "paused" ? mode : mode && `mode ${mode}`, street.speed !== 1 && `${street.speed} × real time`, street.timezone];
  write($("#about"), about.filter(Boolean).join(" · "));
  if (mode === "paused") lines.push("Paused: the devices are left to their own control.");
  for (const side of ["export", "import"]) {
    const limit = control?.[`${side}_limit`];
    if (limit) lines.push(`Emergency limit: each home may ${side} ${limit.kw} kW until ${dateAndTime(limit.until_s)}.`);
  }
  const counts = [["Cannot follow", Object.keys(control?.cannot_follow ?? {})], ["Not confirmed", control?.orders ? control.unconfirmed : []], ["In shadow", control?.shadow ?? []]];
  for (const [title, names] of counts) {
    if (names.length) lines.push(`${title}: ${names.length > 3 ? `${count(names.length)} homes` : names.join(", ")}.`);
  }
  write($("#control"), lines.join(" "));
  $("#control").hidden = !lines.length;
}

function showTiles() {
  const [, lowest, highest, kw, present] = state.history.at(-1), [low, high] = street.limits_pu;
  const where = value => homes.find(home => home.present && home.voltage_pu.includes(value))?.name ?? "–";
  const lost = homes.filter(home => home.state === "lost").length, total = kw?.reduce((a, b) => a + b);
  const unseen = unmeasured(), outside = homes.filter(home => home.outside).length;
  const guessed = state.loading?.estimated && !state.loading.metered;
  const verdict = outside ? ["no", `${count(outside)} outside`, "bad"]
    : unseen ? ["unknown", `${count(unseen)} of ${count(homes.length)} not measured`, "doubt"] : ["yes", "every home is measured"];
  const tiles = [
    ["Homes heard", `${count(present)} of ${count(homes.filter(home => home.state !== "no-agent").length)}`, `${count(lost)} lost`, lost > 0 && "bad"],
    ["Voltage within limits", ...verdict],
    ["Highest voltage heard", `${fixed(highest, 3)} pu`, where(highest), highest > high && "bad"],
    ["Lowest voltage heard", `${fixed(lowest, 3)} pu`, where(lowest), lowest != null && lowest < low && "bad"],
    [total < 0 ? "Exporting" : "Importing", kw ? `${guessed ? "≈" : ""}${fixed(Math.abs(total), 1)} kW` : "unknown", guessed ? "estimate, at the head" : "at the feeder's head"],
    ["Commands in force", count(homes.filter(home => home.command).length), "asked or limited"],
    ["Last solve", `${fixed(1000 * state.last_solve_s, 0)} ms`, `round ${count(state.rounds)}`],
  ];
  each($("#tiles"), "div", tiles, (tile, texts) => {
    children(tile, ["span", "strong", "small"]).forEach((node, k) => write(node, texts[k]));
    tile.className = texts[3] || "";
  });
}

function showAlarms() {
  const alarms = state.alarms.length ? state.alarms : [{ level: unmeasured() ? "doubt" : "", text: unmeasured() ? "No alarms at the homes that are measured" : "No alarms", homes: "" }];
  each($("#alarms"), "li", alarms, (item, alarm) => {
    write(item, alarm.text, alarm.level);
    item.dataset.filter = alarm.homes;
    item.onclick = () => alarm.homes && list({ filter: alarm.homes });
  });
}

function showLoading() {
  const { loading } = state, rows = [], about = loading?.estimated ? "≈" : "";
  if (loading) {
    // The busiest phase is as full as the busiest part that has a rating.
    const full = (loading.transformer ?? loading.line ?? 1) / (Math.max(...loading.current_a) || 1);
    [..."abc"].forEach((phase, k) => {
      const mark = loading.metered ? "" : about;
      const figures = `${mark}${fixed(loading.kw[k], 1)} kW · ${fixed(loading.kvar[k], 1)} kvar · ${mark}${fixed(loading.current_a[k], 0)} A`;
      rows.push([`Phase ${phase}`, figures, loading.current_a[k] * full, `var(--${phase})`]);
    });
    for (const [name, share] of [["Transformer", loading.transformer], [`Busiest line: ${loading.line_name}`, loading.line]]) {
      if (share != null) rows.push([name, about + percent(share), share, share > 1 ? "var(--bad)" : "var(--accent)"]);
    }
  }
  each($("#phases"), "div", rows, (row, [name, figures, share, colour]) => {
    const [left, right, bar] = children(row, ["span", "span", "i"]);
    write(left, name);
    write(right, figures);
    bar.style.setProperty("--share", `${100 * share}%`);
    bar.style.setProperty("--colour", colour);
  });
  const basis = loading && [
    street.has_model ? "From the network model and" : "The lines are not modelled. From",
    `${count(homes.length - loading.estimated)} of ${count(homes.length)} meters${loading.metered ? ", and the head meter" : ""}.`,
    loading.estimated ? "≈ An estimate: the other homes' power is not measured." : "",
  ];
  write($("#basis"), basis ? basis.join(" ") : "Unknown.");
}

function showHistory() {
  const column = k => state.history.map(point => point[k]), times = column(0);
  const label = times.at(-1) - times[0] < 86400 ? timeOfDay : time => dateAndTime(time).slice(5, 16);
  const byPhase = [..."abc"].map((phase, k) => [`var(--${phase})`, column(3).map(kw => kw?.[k])]);
  drawChart($("#past-voltage"), times, [["#d9772f", column(2)], ["#0062a8", column(1)]], { label, finest: 0.01, limits: street.limits_pu });
  const guessed = !state.loading?.metered && column(4).some(present => present < homes.length);
  write($("#imports"), `Import by phase, kW${guessed ? " (estimate)" : ""}`);
  drawChart($("#past-power"), times, byPhase, { label, finest: 0.1, including: [0] });
  drawChart($("#past-present"), times, [["#009e73", column(4)]], { label, finest: 1, including: [0, homes.length] });
}

function showHomes() {
  const counts = Object.keys(FILTERS).map(filter => [filter, homes.filter(home => passes(home, filter)).length]);
  each($("#filters"), "button", counts, (button, [filter, number]) => {
    write(button, `${FILTERS[filter]} ${count(number)}`);
    button.hidden = !number && filter !== table.filter;
    button.setAttribute("aria-pressed", filter === table.filter);
    button.onclick = () => change({ filter, picked: -1 });
  });
  each($("#homes thead tr"), "th", COLUMNS, (heading, { title, key, text }) => {
    const [button] = children(heading, ["button"]);
    write(button, title);
    heading.className = text ? "text" : "";
    heading.setAttribute("aria-sort", key !== table.sort ? "none" : table.rising ? "ascending" : "descending");
    button.onclick = () => change({ sort: key, rising: key === table.sort ? !table.rising : Boolean(text) });
  });
  const sought = $("#search").value.toLowerCase(), { sort, rising, picked } = table;
  const found = homes.filter(home => (picked < 0 ? passes(home, table.filter) && home.name.toLowerCase().includes(sought) : home.k === picked));
  const compare = (a, b) => (a == null) - (b == null) || ((a > b) - (a < b)) * (rising ? 1 : -1);
  found.sort((a, b) => compare(a[sort], b[sort]) || a.order - b.order);
  table.page = Math.max(Math.min(table.page, Math.ceil(found.length / PAGE) - 1), 0);
  const first = table.page * PAGE, shown = found.slice(first, first + PAGE);
  each($("#homes tbody"), "tr", shown, (row, home) => each(row, "td", COLUMNS, (cell, column) => write(cell, column.show(home), column.kind(home))));
  write($("#shown"), shown.length ? `${count(first + 1)} to ${count(first + shown.length)} of ${count(found.length)}` : "No such home");
  $("#back").disabled = !first;
  $("#on").disabled = first + PAGE >= found.length;
  recolour(homes, picked);
}

function showEvents() {
  each($("#events tbody"), "tr", [...state.events].reverse(), (row, [time, ...texts]) => {
    each(row, "td", [dateAndTime(time), ...texts], (cell, text) => write(cell, text, "text"));
  });
}

function change(changes) {
  Object.assign(table, { page: 0 }, changes);
  if (homes) showHomes();
}

function list({ filter = "all", picked = -1 }) {
  $("#search").value = street.households[picked] ?? "";
  change({ filter, picked });
  $("#homes").scrollIntoView({ block: "nearest" });
}

function setUp() {
  dateAndTime = clock(street.timezone, { dateStyle: "short", timeStyle: "medium" });
  timeOfDay = clock(street.timezone, { timeStyle: "short" });
  const natural = new Intl.Collator("en", { numeric: true }).compare;
  const places = new Map([...street.households].sort(natural).map((name, k) => [name, k]));
  order = street.households.map(name => places.get(name));
  recolour = drawMap(street, picked => list({ picked }), k => describe(homes[k]));
  document.title = `${street.name} · feederflex live`;
  write($("#name"), street.name);
  $("#search").oninput = () => change({ picked: -1 });
  $("#back").onclick = () => change({ page: table.page - 1 });
  $("#on").onclick = () => change({ page: table.page + 1 });
}

function showFreshness() {
  const age = Date.now() - freshAt, stale = freshAt === null ? !answering : age > STALE_MS;
  const cause = answering ? "The server answers, but has nothing newer." : "The server does not answer.";
  write($("#stale"), freshAt === null ? `No data. ${cause}` : `Stale: this is ${duration(age / 1000)} old. ${cause}`);
  $("#stale").hidden = !stale;
  document.body.className = stale ? "stale" : freshAt === null ? "" : "live";
  write($("#pulse"), document.body.className || "waiting");
}

async function get(name) {
  // `fetch` refuses an address with a password in it, and the page's own may have one.
  const response = await fetch(new URL(name, location.origin + location.pathname), { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return [await response.json(), 1000 * response.headers.get("Age")];
}

async function poll() {
  const askedAt = Date.now();
  let age;
  try {
    street ??= (await get("street.json"))[0];
    [state, age] = await get("state.json");
    answering = true;
  } catch {
    answering = false;
  }
  setTimeout(poll, POLL_MS);
  if (answering && state.run !== street.run) return location.reload();
  if (answering) {
    if (!recolour) setUp();
    homes = state.homes.map(readHome);
    write($("#clock"), dateAndTime(state.time_s));
    for (const show of [showControl, showTiles, showAlarms, showLoading, showHistory, showHomes, showEvents]) show();
    freshAt = askedAt - age;
  }
  showFreshness();
}

setInterval(showFreshness, POLL_MS / 2);
poll();
