"use strict";
const data = JSON.parse(document.getElementById("replay-data").textContent);
const [BLUE, ORANGE, VERMILION, GREY] = ["#0072b2", "#e69f00", "#d55e00", "#666"];
const [scrub, play, moment] = ["scrub", "play", "moment"].map((id) => document.getElementById(id));
const [map, chart] = ["map", "chart"].map((id) => document.getElementById(id).getContext("2d"));
const walls = data.walls || [];
const last = data.estimates.length - 1;
const short = (value) => Number(value.toPrecision(3)).toLocaleString("en", { maximumSignificantDigits: 3 });
const extent = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
const linear = ([low, high], from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

// The map holds where nodes are and end, so that one wild estimate on the way does not shrink it to a dot.
const framed = [...data.places, ...data.truth, ...data.estimates[last], ...walls.flat()].filter(Boolean);
const spans = [0, 1].map((axis) => (framed.length ? extent(framed.map((point) => point[axis])) : [0, 1]));
const half = 0.55 * (Math.max(...spans.map(([low, high]) => high - low)) || 1);
const [xRange, yRange] = spans.map(([low, high]) => [(low + high) / 2 - half, (low + high) / 2 + half]);
const [mapX, mapY] = [linear(xRange, 130, 1020), linear(yRange, 910, 20)];
const lostEach = data.dropped;
const lostAll = lostEach.map((row) => row.reduce((sum, count) => sum + count, 0));
const mostLost = Math.max(1, ...lostEach.map((row) => extent(row)[1]));
const dot = Math.max(2, Math.min(8, 70 / Math.sqrt(data.ids.length)));

function ticks([low, high]) {
  const rough = (high - low || 1) / 5, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => Number(((first + k) * step).toPrecision(12)));
}

function line(pen, colour, width, points) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  points.forEach(([x, y]) => pen.lineTo(x, y));
  pen.stroke();
}

function text(pen, words, x, y, textAlign, turned = false) {
  pen.save();
  Object.assign(pen, { font: "24px system-ui, sans-serif", fillStyle: "#333", textAlign, textBaseline: "middle" });
  pen.translate(x, y);
  if (turned) pen.rotate(-Math.PI / 2);
  pen.fillText(words, 0, 0);
  pen.restore();
}

function circle(pen, [x, y], radius, fill, stroke) {
  pen.beginPath();
  pen.arc(mapX(x), mapY(y), radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: 2 });
  if (fill) pen.fill();
  if (stroke) pen.stroke();
}

function xAxis(pen, values, toX, label) {
  line(pen, "#333", 2, [[130, 910], [1020, 910]]);
  values.forEach((value) => text(pen, value.toLocaleString("en"), Math.min(toX(value), 1000), 940, "center"));
  text(pen, label, 575, 990, "center");
}

function yAxis(pen, values, toY, label, top, bottom) {
  values.forEach((value) => {
    line(pen, "#e8e8e8", 1, [[130, toY(value)], [1020, toY(value)]]);
    text(pen, value.toLocaleString("en", { maximumSignificantDigits: 9 }), 120, toY(value), "right");
  });
  line(pen, "#333", 2, [[130, top], [130, bottom]]);
  text(pen, label, 16, (top + bottom) / 2, "center", true);
}

function drawMap(k) {
  map.clearRect(0, 0, 1040, 1040);
  yAxis(map, ticks(yRange), mapY, "y (m)", 20, 910);
  xAxis(map, ticks(xRange), mapX, "x (m)");
  walls.forEach((ends) => line(map, "#999", 5, ends.map(([x, y]) => [mapX(x), mapY(y)])));
  data.ids.forEach((id, node) => {
    const [estimate, truth, anchor] = [data.estimates[k][node], data.truth[node], data.anchors[node]];
    const place = data.places[node] || estimate;
    if (place && lostEach[k][node]) circle(map, place, dot * (1 + 3 * Math.sqrt(lostEach[k][node] / mostLost)), ORANGE + "55");
    if (anchor) {
      const [x, y] = [mapX(place[0]), mapY(place[1])];
      map.fillStyle = VERMILION;
      map.fill(new Path2D(`M${x} ${y - 14}l13 24h-26z`));
    }
    if (truth) circle(map, truth, dot * 1.4, null, GREY);
    if (truth && estimate) line(map, "#bbb", 1.5, [truth, estimate].map(([x, y]) => [mapX(x), mapY(y)]));
    if (estimate) circle(map, estimate, dot, BLUE);
    if (place && data.ids.length <= 30) text(map, id.slice(0, 24), mapX(place[0]) + 14, mapY(place[1]) - 18, "left");
  });
}

function drawChart(k) {
  chart.clearRect(0, 0, 1040, 1040);
  const sent = [0, data.messages[last]], toX = linear(sent, 130, 1020);
  const shown = [...data.curve, data.reference].filter((value) => value > 0).map(Math.log10);
  const [low, high] = shown.length ? extent(shown) : [0, 1];
  const toHeight = linear([low - 0.1, high + 0.1], 620, 20), toY = (value) => toHeight(Math.log10(value));
  const levels = [];
  for (let power = Math.floor(low); power <= high; power++)
    for (const factor of high - low < 3 ? [1, 2, 5] : [1]) levels.push(Number(`${factor}e${power}`));
  yAxis(chart, levels.filter((value) => toY(value) >= 20 && toY(value) <= 620), toY, data.curve_label, 20, 620);
  if (data.reference > 0) {
    line(chart, GREY, 2, [[130, toY(data.reference)], [1020, toY(data.reference)]]);
    text(chart, "reference", 140, toY(data.reference) - 16, "left");
  }
  line(chart, BLUE, 4, data.curve.flatMap((value, j) => (value > 0 ? [[toX(data.messages[j]), toY(value)]] : [])));
  const lostRange = [0, Math.max(1, ...lostAll)], toBar = linear(lostRange, 910, 680);
  yAxis(chart, ticks(lostRange).filter((value, j) => j % 2 === 0 && Number.isInteger(value)), toBar, "lost a sample", 680, 910);
  lostAll.forEach((count, j) => line(chart, ORANGE, 4, [[toX(data.messages[j]), 910], [toX(data.messages[j]), toBar(count)]]));
  xAxis(chart, ticks(sent), toX, "messages sent");
  line(chart, "#000", 2, [[toX(data.messages[k]), 20], [toX(data.messages[k]), 910]]);
}

function show(k) {
  scrub.value = k;
  drawMap(k);
  drawChart(k);
  const value = data.curve[k] === null ? "" : `, ${data.curve_label} ${short(data.curve[k])}`;
  const placed = data.placed ? `, ${Math.floor(100 * data.placed[k])} % placed` : "";
  moment.textContent = `${short(data.time[k])} s, ${data.messages[k].toLocaleString("en")} messages${value}${placed}, ${lostAll[k]} receptions lost in this sample`;
}

let timer = null;
function pause() {
  clearInterval(timer);
  timer = null;
  play.textContent = "Play";
}
play.addEventListener("click", () => {
  if (timer !== null) return pause();
  if (Number(scrub.value) === last) show(0);
  play.textContent = "Pause";
  timer = setInterval(() => (Number(scrub.value) < last ? show(Number(scrub.value) + 1) : pause()), 70);
});
scrub.addEventListener("input", () => {
  pause();
  show(Number(scrub.value));
});
scrub.max = last;
show(last);
