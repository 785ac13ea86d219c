"use strict";
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"];
const [BLUE, ORANGE, GREY] = ["#0072b2", "#e69f00", "#666"];
const [LEFT, RIGHT, TOP] = [120, 1020, 20];
const [MOST_LINKS, MOST_LABELS, TRAIL, STEP_MS] = [20000, 30, 30, 80];
const short = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
const whole = (value) => value.toLocaleString("en");
const sum = (values) => values.reduce((total, value) => total + value, 0);
const extent = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
const linear = ([low, high], from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

function ticks([low, high]) {
  const rough = (high - low || 1) / 5, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= rough), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => Number(((first + k) * step).toPrecision(12)));
}

function lines(pen, strokeStyle, lineWidth, paths) {
  Object.assign(pen, { strokeStyle, lineWidth });
  pen.beginPath();
  paths.forEach((points) => points.forEach(([x, y], k) => (k ? pen.lineTo(x, y) : pen.moveTo(x, y))));
  pen.stroke();
}

function text(pen, words, x, y, textAlign, { turned = false, colour = "#333" } = {}) {
  pen.save();
  Object.assign(pen, { font: "28px system-ui, sans-serif", fillStyle: colour, textAlign, textBaseline: "middle" });
  pen.translate(x, y);
  if (turned) pen.rotate(-Math.PI / 2);
  pen.fillText(words, 0, 0);
  pen.restore();
}

function oval(pen, [x, y], [long, across = long, angle = 0], fill, stroke) {
  pen.beginPath();
  pen.ellipse(x, y, long, across, angle, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: 2 });
  if (fill) pen.fill();
  if (stroke) pen.stroke();
}

function axes(pen, [xs, toX, xLabel], [ys, toY, yLabel]) {
  const bottom = pen.canvas.height - 100;
  pen.clearRect(0, 0, pen.canvas.width, pen.canvas.height);
  lines(pen, "#eee", 1, ys.map((y) => [[LEFT, toY(y)], [RIGHT, toY(y)]]));
  lines(pen, "#333", 2, [[[LEFT, TOP], [LEFT, bottom], [RIGHT, bottom]]]);
  xs.forEach((x) => text(pen, whole(x), Math.min(toX(x), RIGHT - 30), bottom + 28, "center"));
  ys.forEach((y) => text(pen, y.toLocaleString("en", { maximumSignificantDigits: 9 }), LEFT - 10, toY(y), "right"));
  text(pen, xLabel, (LEFT + RIGHT) / 2, bottom + 72, "center");
  text(pen, yLabel, 18, (TOP + bottom) / 2, "center", { turned: true });
}

// Says what there is to draw. A replay holds either true `paths`, with a position for each frame, or one `truth`.
function described(run) {
  if (run.paths) {
    const inView = (run.paths.flat().some(Boolean) ? run.paths : run.estimates).flat();
    return { ...run, inView, truthAt: (k) => run.paths[k], trail: TRAIL, dotScale: 0.7, clock: run.time, along: run.time, alongLabel: "time (s)" };
  }
  // These runs keep step by their rounds, as a barrier's may take no time.
  const clock = run.rounds || run.time;
  const alongLabel = run.frames ? "frames sent" : "messages sent";
  return { ...run, inView: run.estimates.at(-1), truthAt: () => run.truth, trail: 0, dotScale: 1, clock, along: run.frames || run.messages, alongLabel };
}

// Returns what draws one run's map at a frame. It holds where nodes are and end, so a wild estimate does not shrink it.
function mapOf(canvas, run, framed) {
  const spans = [0, 1].map((axis) => (framed.length ? extent(framed.map((point) => point[axis])) : [0, 1]));
  const widest = 1.1 * (Math.max(...spans.map(([low, high]) => high - low)) || 1);
  const tall = Math.max(0.4, (1.1 * (spans[1][1] - spans[1][0])) / widest);
  canvas.height = TOP + 100 + tall * (RIGHT - LEFT);
  const [xs, ys] = spans.map(([low, high], axis) => [-1, 1].map((side) => (low + high + side * widest * (axis ? tall : 1)) / 2));
  const [toX, toY] = [linear(xs, LEFT, RIGHT), linear(ys, canvas.height - 100, TOP)];
  const pen = canvas.getContext("2d"), at = (point) => point && [toX(point[0]), toY(point[1])];
  const dot = Math.max(2, Math.min(8, 70 / Math.sqrt(run.ids.length)));
  const mostLost = Math.max(1, ...run.dropped.map((row) => extent(row)[1]));
  return (k) => {
    axes(pen, [ticks(xs), toX, "x (m)"], [ticks(ys), toY, "y (m)"]);
    const [estimates, truth] = [run.estimates[k].map(at), run.truthAt(k).map(at)];
    const places = run.ids.map((_, node) => at(run.places[node]) || truth[node] || estimates[node]);
    const spoke = new Set(run.spoke?.[k]), pairs = run.pairs.length <= MOST_LINKS ? run.pairs : [];
    const joined = (chosen) => chosen.map((pair) => pair.map((node) => places[node])).filter(([a, b]) => a && b);
    lines(pen, "#0000000d", 1.5, joined(pairs));
    lines(pen, run.met ? "#0072b255" : "#0072b226", 2, joined(run.met?.[k] || pairs.filter(([a, b]) => spoke.has(a) || spoke.has(b))));
    lines(pen, "#888", 5, (run.walls || []).map((ends) => ends.map(at)));
    run.ids.forEach((id, node) => {
      const [estimate, real, place, lost] = [estimates[node], truth[node], places[node], run.dropped[k][node]];
      if (place && lost) oval(pen, place, [dot * (1 + 3 * Math.sqrt(lost / mostLost))], ORANGE + "55");
      if (run.trail) {
        const trail = (frames) => [frames.slice(Math.max(0, k - run.trail), k + 1).map((frame) => at(frame[node])).filter(Boolean)];
        lines(pen, "#bbb", 3, trail(run.paths));
        lines(pen, BLUE + "88", 2, trail(run.estimates));
      }
      if (estimate && run.doubt?.[k][node]) {
        const [xx, xy, yy] = run.doubt[k][node], apart = Math.hypot((xx - yy) / 2, xy);
        const radii = [1, -1].map((side) => (toX(1) - toX(0)) * Math.sqrt(5.99 * Math.max(0, (xx + yy) / 2 + side * apart)));
        oval(pen, estimate, [...radii, -Math.atan2(2 * xy, xx - yy) / 2], BLUE + "22", BLUE + "88");
      }
      if (place && run.anchors[node]) {
        pen.fillStyle = COLOURS[1];
        pen.fill(new Path2D(`M${place[0]} ${place[1] - 14}l13 24h-26z`));
      }
      if (real) oval(pen, real, [dot * 1.4], null, GREY);
      if (real && estimate) lines(pen, "#999", 2, [[real, estimate]]);
      if (estimate) oval(pen, estimate, [dot * run.dotScale], BLUE);
      if (place && run.ids.length <= MOST_LABELS) text(pen, id.slice(0, 24), place[0] + 14, place[1] - 18, "left", { colour: GREY });
    });
  };
}

// Each run's error against its frames or its time.
function chartOf(canvas, runs) {
  const pen = canvas.getContext("2d"), [[, first]] = runs, bottom = canvas.height - 100;
  const span = [0, Math.max(...runs.map(([, run]) => run.along.at(-1)))], toX = linear(span, LEFT, RIGHT);
  const shown = [...runs.flatMap(([, run]) => run.curve), first.reference].filter((value) => value > 0).map(Math.log10);
  const [low, high] = shown.length ? extent(shown) : [0, 1], levels = [];
  const toHeight = linear([low - 0.1, high + 0.1], bottom, TOP + 40 * (runs.length > 1)), toY = (value) => toHeight(Math.log10(value));
  for (let power = Math.floor(low); power <= high + 0.1; power++)
    for (const factor of high - low < 3 ? [1, 2, 5] : [1]) levels.push(Number(`${factor}e${power}`));
  return (frames) => {
    axes(pen, [ticks(span), toX, first.alongLabel], [levels.filter((y) => toY(y) >= TOP && toY(y) <= bottom), toY, first.curve_label]);
    if (first.reference > 0) {
      lines(pen, GREY, 2, [[[LEFT, toY(first.reference)], [RIGHT, toY(first.reference)]]]);
      text(pen, "reference", RIGHT, toY(first.reference) + 20, "right", { colour: GREY });
    }
    runs.forEach(([title, run], j) => {
      const points = run.curve.map((value, k) => value > 0 && [toX(run.along[k]), toY(value)]);
      lines(pen, COLOURS[j] + "40", 3, [points.filter(Boolean)]);
      lines(pen, COLOURS[j], 4, [points.slice(0, frames[j] + 1).filter(Boolean)]);
      if (points[frames[j]]) oval(pen, points[frames[j]], [9], COLOURS[j]);
      if (runs.length > 1) text(pen, title.slice(0, 60 / runs.length), LEFT + 20 + ((RIGHT - LEFT) * j) / runs.length, TOP, "left", { colour: COLOURS[j] });
    });
  };
}

function caption(run, k) {
  const sent = run.frames ? `${whole(run.frames[k])} frames` : `${whole(run.messages[k])} messages`;
  const lost = whole(sum(run.dropped.slice(0, k + 1).map(sum)));
  const placed = run.placed ? `, ${Math.floor(100 * run.placed[k])} % placed` : "";
  const error = run.curve[k] === null ? "" : `, ${run.curve_label.replace(" (m)", "")} ${short(run.curve[k])} m`;
  const words = `${short(run.time[k])} s: ${sent} sent, ${lost} receptions lost${placed}${error}`;
  return words.replace(/(\d) (?=%|m$)/g, "$1\u00a0");
}

document.querySelectorAll(".replay").forEach((section) => {
  const find = (name) => section.querySelector(name), every = (name) => [...section.querySelectorAll(name)];
  const runs = JSON.parse(find("script").textContent).map(([title, run]) => [title, described(run)]);
  const [scrub, play, speed] = [".scrub", ".play", ".speed"].map(find);
  const framed = runs.flatMap(([, run]) => [run.places, run.truth, run.inView, ...(run.walls || [])]).flat().filter(Boolean);
  const maps = every(".map").map((canvas, j) => mapOf(canvas, runs[j][1], framed));
  const chart = chartOf(find(".chart"), runs);
  const moments = runs.map(([, run]) => run.clock).reduce((a, b) => (b.length > a.length ? b : a)), last = moments.length - 1;
  let timer = null;

  function show(step) {
    scrub.value = step;
    const frames = runs.map(([, run]) => (run.clock === moments ? step : Math.max(0, run.clock.findLastIndex((time) => step === last || time <= moments[step]))));
    maps.forEach((draw, j) => draw(frames[j]));
    every(".moment").forEach((words, j) => (words.textContent = caption(runs[j][1], frames[j])));
    chart(frames);
  }
  function pause() {
    clearTimeout(timer);
    timer = null;
    play.textContent = "Play";
  }
  function go() {
    if (Number(scrub.value) === last) return pause();
    show(Number(scrub.value) + 1);
    timer = setTimeout(go, STEP_MS / speed.value);
  }
  play.addEventListener("click", () => {
    if (timer !== null) return pause();
    if (Number(scrub.value) === last) show(0);
    play.textContent = "Pause";
    go();
  });
  scrub.addEventListener("input", () => {
    pause();
    show(Number(scrub.value));
  });
  scrub.max = last;
  show(0);
});
