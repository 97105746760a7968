// Draws time series as SVG at the size they are shown in, so that text stays legible on a phone.

import { html, svg } from "./dom.js";

const HEIGHT = 132;
const MARGIN = { top: 8, right: 6, bottom: 20 };
const DAY_S = 86400;
const TIME_STEPS_S = [120, 300, 600, 900, 1800, 3600, 3 * 3600, 6 * 3600, DAY_S, 2 * DAY_S, 7 * DAY_S, 14 * DAY_S];
const LABEL_WIDTH = 62;
const DIGIT_WIDTH = 7;
const TOUCH_READING_MS = 3000; // a finger hides the chart until it is lifted

const numbers = (text) => (text ? text.split(",").map((cell) => (cell ? Number(cell) : NaN)) : []);
const short = (value) => String(Number(value.toPrecision(Math.abs(value) < 1000 ? 4 : 10)));

export function drawCharts(container, frame, timeZone) {
  const times = numbers(frame.times);
  const figures = frame.charts.map((chart) => html("figure", chart.leading && "leading"));
  container.replaceChildren(...figures);
  figures.forEach((figure, n) => {
    if (figure.clientWidth) draw(figure, frame.charts[n], { ...frame, times, width: figure.clientWidth, timeZone });
  });
}

function draw(figure, chart, frame) {
  const series = chart.series.map((one) => ({ ...one, values: numbers(one.values) }));
  const [low, high] = [numbers(chart.low), numbers(chart.high)];
  const measured = series.flatMap((one) => one.values).filter(Number.isFinite);
  const ticks = valueTicks([...measured, ...low, ...high, chart.limit].filter(Number.isFinite));
  const left = 10 + DIGIT_WIDTH * Math.max(3, ...ticks.map((tick) => tick.label.length));
  const [right, bottom] = [frame.width - MARGIN.right, HEIGHT - MARGIN.bottom];
  const [least, most] = [ticks[0].value, ticks.at(-1).value];
  const x = (time) => left + (time / (frame.to_s - frame.from_s)) * (right - left);
  const y = (value) => bottom - ((value - least) / (most - least)) * (bottom - MARGIN.top);
  const point = (values) => (row) => `${x(frame.times[row]).toFixed(1)} ${y(values[row]).toFixed(1)}`;
  const across = (value, kind) => svg("path", { class: kind, d: `M${left} ${y(value)}H${right}` });
  const upright = (time, kind) => svg("path", { class: kind, d: `M${x(time)} ${MARGIN.top}V${bottom}` });
  const text = (words, atX, atY, kind) => svg("text", { x: atX, y: atY, class: kind }, words);

  const band = runs(low, frame).map((rows) => `M${rows.map(point(low))} ${rows.reverse().map(point(high))}z`);
  const dense = frame.times.length > frame.width ? "dense" : "";
  const lines = series.map(({ values }, n) => {
    const d = runs(values, frame).map((rows) => `M${rows.map(point(values))}h0`).join("");
    return svg("path", { class: `line line-${n} ${dense}`, d });
  });
  const cursor = upright(0, "cursor");
  const range = `${chart.title}, from ${short(Math.min(...measured))} to ${short(Math.max(...measured))} ${chart.unit}`;
  const flagAt = frame.flag_s - frame.from_s;
  const plot = svg(
    "svg",
    { viewBox: `0 0 ${frame.width} ${HEIGHT}`, role: "img", "aria-label": range },
    ticks.flatMap(({ value, label }) => [across(value, "grid"), text(label, left - 6, y(value) + 4, "end")]),
    timeTicks(frame, right - left)
      .filter(({ time }) => x(time) < right - 14)
      .flatMap(({ time, label }) => [upright(time, "grid faint"), text(label, x(time), HEIGHT - 5, "middle")]),
    band.length && svg("path", { class: "band", d: band.join("") }),
    Number.isFinite(chart.limit) && across(chart.limit, "limit"),
    frame.flag_s && upright(flagAt, "flag"),
    lines,
    cursor,
  );
  const legend = [
    ...(series.length > 1 ? series.map((one, n) => key(`line line-${n}`, one.name)) : []),
    frame.flag_s && !figure.previousSibling && key("flag", "Flag raised"),
    band.length && key("band", "Learned band"),
    Number.isFinite(chart.limit) && key("limit", `Limit ${short(chart.limit)}`),
  ].filter(Boolean);
  const aside = html("span", "legend", legend);
  figure.append(html("figcaption", "", html("span", "", html("b", "", chart.title), ` ${chart.unit}`), aside), plot);

  plot.onpointermove = plot.onpointerdown = (event) => {
    const distances = frame.times.map((time) => Math.abs(x(time) - event.clientX + plot.getBoundingClientRect().left));
    const row = distances.indexOf(Math.min(...distances));
    const values = series.map((one) => (Number.isFinite(one.values[row]) ? short(one.values[row]) : "–"));
    aside.replaceChildren(`${clock(frame, frame.times[row], true)}: ${values.join(" / ")}`);
    cursor.setAttribute("transform", `translate(${x(frame.times[row]) - left})`);
    figure.classList.add("pointed");
  };
  const letGo = () => {
    aside.replaceChildren(...legend);
    figure.classList.remove("pointed");
  };
  plot.onpointerleave = (event) => setTimeout(letGo, event.pointerType === "touch" ? TOUCH_READING_MS : 0);
}

function key(kind, name) {
  const sample = svg("path", { class: kind, d: { band: "M0 1h18v8H0z", flag: "M14 0v10" }[kind] ?? "M1 5h16" });
  return html("span", "", svg("svg", { viewBox: "0 0 18 10", "aria-hidden": "true" }, sample), name);
}

// The rows of each unbroken stretch: where the meter was silent, no line is drawn.
function runs(values, { times, gap_s }) {
  const found = [];
  values.forEach((value, row) => {
    if (!Number.isFinite(value)) return;
    if (Number.isFinite(values[row - 1]) && times[row] - times[row - 1] <= gap_s) found.at(-1).push(row);
    else found.push([row]);
  });
  return found;
}

function valueTicks(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  // A steady signal must not be blown up until its last digit looks like a fault.
  const span = Math.max(most - least, Math.min(Math.abs(most), 500) / 100) || 1;
  const power = 10 ** Math.floor(Math.log10(span / 3));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= span / 3.5);
  const padding = (span - (most - least)) / 2;
  const first = Math.floor((least < 0 ? least - padding : Math.max(0, least - padding)) / step);
  const count = Math.min(6, Math.max(1, Math.ceil((most + padding) / step) - first)) + 1;
  const decimals = Math.min(8, Math.max(0, -Math.floor(Math.log10(step))));
  return Array.from({ length: count }, (_, n) => (first + n) * step).map((value) => ({
    value,
    label: value.toFixed(decimals),
  }));
}

// On round times of the site's zone; weeks begin on Monday.
function timeTicks(frame, width) {
  const span = frame.to_s - frame.from_s;
  const step = TIME_STEPS_S.find((one) => (one / span) * width >= LABEL_WIDTH) ?? span;
  const parts = formatted(frame, 0, { hour: "numeric", minute: "numeric", second: "numeric" }).split(":");
  const midnight = -parts.reduce((seconds, part) => seconds * 60 + Number(part), 0) - (frame.from_s % 1);
  const weekday = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"].indexOf(formatted(frame, 0, { weekday: "short" }));
  const origin = midnight - weekday * DAY_S;
  const ticks = [];
  for (let time = origin - Math.floor(origin / step) * step; time <= span; time += step) {
    // A day is named by its noon, which summer time cannot move into the day before.
    ticks.push({ time, label: clock(frame, time + (step < DAY_S ? 1 : DAY_S / 2), false, step < DAY_S) });
  }
  return ticks;
}

function clock(frame, time, exact, ofDay = true) {
  const long = frame.to_s - frame.from_s > DAY_S;
  return formatted(frame, time, {
    ...((!ofDay || (exact && long)) && { day: "numeric", month: "short" }),
    ...(ofDay && { hour: "2-digit", minute: "2-digit" }),
    ...(exact && !long && { second: "2-digit" }),
  });
}

function formatted({ from_s, timeZone }, time, fields) {
  return new Date((from_s + time) * 1000).toLocaleString("en-GB", { timeZone, hourCycle: "h23", ...fields });
}
