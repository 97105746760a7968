// Shows page.json, which the agent has already put into words, and keeps it fresh.

import { drawCharts } from "./chart.js";
import { html, icon, keyedList, update } from "./dom.js";

const REFRESH_MS = 2000;
const PATIENCE_MS = 6000;
const OPEN_METERS = 4; // more stay folded unless they are in trouble, which spares the gateway their charts
const EVIDENCE_REFRESH_MS = 6000;
const SPANS = [
  { name: "Last hour", file: "hour.json", refreshMs: 6000, empty: "No readings in the last hour." },
  { name: "Week", file: "week.json", refreshMs: 300000, empty: "The first point comes at the end of this hour." },
  { name: "4 weeks", file: "weeks.json", refreshMs: 300000, empty: "The first point comes at the end of this hour." },
];

const byId = (id) => document.getElementById(id);
let page = null;
let heardAt = null;

class Refusal extends Error {}

async function load(path) {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(), PATIENCE_MS);
  try {
    // Built on the origin, since fetch refuses an address that still holds a password.
    const response = await fetch(new URL(path, location.origin + location.pathname), { signal: stop.signal });
    if (!response.ok) throw new Refusal(`${(await response.text()).trim()}.`);
    return await response.json();
  } finally {
    clearTimeout(timer);
  }
}

// Charts that load when they are shown, and again when they are old.
function chartPanel() {
  const charts = html("div", "charts");
  const remark = html("p", "remark");
  let [wanted, frame, dueAt, width] = [null, null, 0, 0];
  const draw = () => frame && drawCharts(charts, frame, page.timezone);
  new ResizeObserver(() => {
    if (charts.clientWidth !== width) requestAnimationFrame(draw);
    width = charts.clientWidth;
  }).observe(charts);
  async function show(path, refreshMs, empty) {
    if (path === wanted && (Date.now() < dueAt || charts.querySelector(".pointed"))) return;
    [wanted, dueAt] = [path, Date.now() + refreshMs];
    const loaded = await load(path).catch(() => null);
    if (path !== wanted) return;
    if (loaded) frame = loaded;
    else [frame, dueAt] = [{ charts: [] }, 0];
    if (loaded?.recording === false) dueAt = Infinity;
    const recording = frame.recording && "Still recording, until five minutes after the flag.";
    update(remark, !loaded ? "The charts could not be loaded." : frame.charts.length ? recording : empty);
    draw();
  }
  return { element: html("div", "", charts, remark), show };
}

function evidencePanel(name) {
  const panel = chartPanel();
  const link = html("a", "button", "Download CSV");
  link.href = `evidence/${encodeURIComponent(name)}.csv`;
  const element = html("details", "evidence", html("summary", "", "Readings around the flag"), panel.element, link);
  const show = () => element.open && panel.show(`evidence/${encodeURIComponent(name)}.json`, EVIDENCE_REFRESH_MS, "");
  element.ontoggle = show;
  return { element, show };
}

// A concern, or a past flag.
function flagPart({ evidence }) {
  const words = html("div");
  const panel = evidence && evidencePanel(evidence);
  const element = html("article", "flag-item", words, panel?.element);
  function show(item) {
    const meter = !item.when && html("b", "", item.meter);
    update(
      words,
      html("p", "flag-head", badge(item), meter, html("span", "muted", item.when ?? item.since)),
      html("p", "message", item.message),
      item.advice && html("p", "advice", html("b", "", "What to do "), item.advice),
      item.acknowledged && html("p", "muted", item.note ? `Acknowledged: ${item.note}` : "Acknowledged"),
    );
    panel?.show();
  }
  return { element, show };
}

function pastFlags() {
  const [title, list] = [html("summary"), html("div")];
  const element = html("details", "past", title, list);
  const showList = keyedList(list, (flag) => flag.evidence ?? flag.when + flag.message, flagPart);
  function show(meter) {
    const flags = page.past.filter((flag) => flag.meter === meter);
    element.hidden = !flags.length;
    update(title, `Earlier flags (${flags.length})`);
    showList(flags);
  }
  return { element, show };
}

function badge({ level, label }) {
  return html("span", `badge ${level}`, icon(level), label);
}

function valueTile({ label, number, unit, why, level, counter }) {
  return html(
    "div",
    `value ${level ?? ""} ${counter ? "counter" : ""}`,
    html("dt", "", label, level && icon(level)),
    html("dd", "", html("b", "", number), " ", html("span", "", why ?? unit)),
  );
}

function factRows(facts, learned = null) {
  return facts.flatMap(([label, text]) => {
    const bar = label === "Baseline" && learned !== null && html("progress");
    if (bar) bar.value = learned;
    return [html("dt", "", label), html("dd", "", text, bar)];
  });
}

function meterPart(first, place) {
  const [head, age, values, facts] = [html("summary"), html("p", "age"), html("dl", "values"), html("dl", "facts")];
  const [panel, past] = [chartPanel(), pastFlags()];
  let span = SPANS[0];
  const tabs = SPANS.map((one) => {
    const tab = html("button", "", one.name);
    tab.onclick = () => {
      span = one;
      showCharts();
    };
    return tab;
  });
  const body = html("div", "body", age, values, html("div", "tabs", tabs), panel.element, facts, past.element);
  const element = html("details", "card meter", head, body);
  element.open = place < OPEN_METERS || ["warning", "alarm"].includes(first.level);
  element.ontoggle = showCharts;
  function showCharts() {
    tabs.forEach((tab, n) => tab.setAttribute("aria-pressed", SPANS[n] === span));
    const path = `meters/${encodeURIComponent(first.id)}/${span.file}?${page.hour}`; // a new hour is a new chart
    if (element.open) panel.show(path, span.refreshMs, span.empty);
  }
  function show(meter) {
    element.classList.toggle("stale", meter.stale);
    update(head, html("div", "", html("h2", "", meter.id), html("p", "muted", meter.about)), badge(meter));
    update(age, meter.stale && icon("starting"), meter.age);
    update(values, meter.values.map(valueTile));
    update(facts, factRows(meter.facts, meter.learned));
    past.show(meter.id);
    showCharts();
  }
  return { element, show };
}

const concernKey = (one) => [one.meter, one.code ?? one.message, one.channel, one.evidence].join();
const showConcerns = keyedList(byId("concerns"), concernKey, flagPart);
const showMeters = keyedList(byId("meters"), (meter) => meter.id, meterPart);
const [gatewayFacts, gatewayPast] = [html("div", "columns"), pastFlags()];
byId("gateway-facts").append(html("div", "card body", gatewayFacts, gatewayPast.element));

function showVerdict(level, headline, summary) {
  document.title = [headline, page?.gateway].filter(Boolean).join(" · ");
  byId("verdict").className = `card ${level}`;
  update(byId("verdict-icon"), icon(level));
  update(byId("headline"), headline);
  update(byId("summary"), summary.split("; ").map((clause) => html("span", "", clause)));
}

function showPage() {
  showVerdict(page.level, page.headline, page.summary);
  update(byId("gateway"), page.gateway);
  update(byId("time"), page.time);
  update(byId("version"), `substation-agent ${page.version}`);
  showConcerns(page.concerns);
  showMeters(page.meters);
  const section = ([title, facts]) => html("div", "", html("h2", "", title), html("dl", "facts", factRows(facts)));
  update(gatewayFacts, Object.entries(page.facts).map(section));
  gatewayPast.show("gateway");
}

function showLost(error) {
  const seconds = Math.round((Date.now() - heardAt) / 1000);
  const silence = seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
  const cause = error instanceof Refusal ? error.message : "Check this device's network, then the gateway.";
  showVerdict("lost", "No contact with the agent", `${cause} This page keeps trying.`);
  update(byId("lost"), page ? `Not live: everything below is ${silence} old` : "Not live");
  for (const age of document.querySelectorAll(".age")) update(age, "Not live");
}

async function refresh() {
  const answer = await load("page.json").catch((error) => error);
  const lost = answer instanceof Error;
  byId("lost").hidden = !lost;
  document.body.classList.toggle("out-of-touch", lost);
  if (lost) return showLost(answer);
  [page, heardAt] = [answer, Date.now()];
  showPage();
}

// A page in a pocket asks nothing, and asks at once when it is taken out.
function pause() {
  return new Promise((resolve) => {
    const resume = () => document.hidden || resolve();
    document.onvisibilitychange = resume;
    setTimeout(resume, REFRESH_MS);
  });
}

async function keepFresh() {
  for (;;) {
    await refresh().catch(console.error);
    await pause();
  }
}

keepFresh();
