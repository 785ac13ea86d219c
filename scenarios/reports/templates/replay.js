// Plays the replays of a report: a map for each run, and one chart of their errors.
// A "frame" here is one picture of the animation, except in `run.frames`, which counts the radio frames sent.
"use strict";

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"];
const BLUE = "#0072b2";
const ORANGE = "#e69f00";
const GREY = "#666";

// The plotting area, in pixels of the canvas.
const LEFT = 120;
const RIGHT = 1020;
const TOP = 20;
const BOTTOM_MARGIN = 100;

const MOST_LINKS = 20000;
const MOST_LABELS = 30;
const TRAIL_FRAMES = 30;
const EVENTS_EACH_SIDE = 8; // of the current time
const CLICK_RADIUS = 40; // in pixels of the canvas
const STEP_MS = 80;
const CHI_SQUARED_95 = 5.99; // for two degrees of freedom

const short = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
const whole = (value) => value.toLocaleString("en");
const sum = (values) => values.reduce((total, value) => total + value, 0);

// The least and the greatest value. Spreading a long array into Math.min would overflow the stack.
function extent(values) {
  let low = Infinity;
  let high = -Infinity;
  for (const value of values) {
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  return [low, high];
}

// Returns the function that maps a range of values onto the pixels between `from` and `to`.
function linearScale([low, high], from, to) {
  return (value) => from + ((value - low) / (high - low || 1)) * (to - from);
}

// About five round numbers within a range.
function linearTicks([low, high]) {
  const roughStep = (high - low || 1) / 5;
  const unit = 10 ** Math.floor(Math.log10(roughStep));
  const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= roughStep);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

// Round numbers between two powers of ten.
function logTicks(lowPower, highPower) {
  const factors = highPower - lowPower < 3 ? [1, 2, 5] : [1];
  const ticks = [];
  for (let power = Math.floor(lowPower); power <= highPower + 0.1; power++) {
    ticks.push(...factors.map((factor) => Number(`${factor}e${power}`)));
  }
  return ticks;
}

function drawLines(pen, colour, width, paths) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.beginPath();
  for (const points of paths) {
    points.forEach(([x, y], index) => (index ? pen.lineTo(x, y) : pen.moveTo(x, y)));
  }
  pen.stroke();
}

function drawText(pen, words, x, y, textAlign, { turned = false, colour = "#333" } = {}) {
  pen.save();
  Object.assign(pen, { font: "28px system-ui, sans-serif", fillStyle: colour, textAlign, textBaseline: "middle" });
  pen.translate(x, y);
  if (turned) pen.rotate(-Math.PI / 2);
  pen.fillText(words, 0, 0);
  pen.restore();
}

// Draws a circle, or an ellipse if `minorRadius` is given.
function drawEllipse(pen, [x, y], { radius, minorRadius = radius, angle = 0, fill, stroke }) {
  pen.beginPath();
  pen.ellipse(x, y, radius, minorRadius, angle, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: 2 });
  if (fill) pen.fill();
  if (stroke) pen.stroke();
}

// Clears the canvas and draws two axes. Each has `ticks`, a `scale` to pixels, and a `label`.
function drawAxes(pen, xAxis, yAxis) {
  const bottom = pen.canvas.height - BOTTOM_MARGIN;
  pen.clearRect(0, 0, pen.canvas.width, pen.canvas.height);
  const gridLines = yAxis.ticks.map(yAxis.scale).map((y) => [[LEFT, y], [RIGHT, y]]);
  drawLines(pen, "#eee", 1, gridLines);
  drawLines(pen, "#333", 2, [[[LEFT, TOP], [LEFT, bottom], [RIGHT, bottom]]]);
  for (const tick of xAxis.ticks) {
    drawText(pen, whole(tick), Math.min(xAxis.scale(tick), RIGHT - 30), bottom + 28, "center");
  }
  for (const tick of yAxis.ticks) {
    drawText(pen, tick.toLocaleString("en", { maximumSignificantDigits: 9 }), LEFT - 10, yAxis.scale(tick), "right");
  }
  drawText(pen, xAxis.label, (LEFT + RIGHT) / 2, bottom + 72, "center");
  drawText(pen, yAxis.label, 18, (TOP + bottom) / 2, "center", { turned: true });
}

// Adds to a stored run what is needed to draw it. It has true `paths` if its nodes move, and one `truth` if not.
function prepared(run) {
  if (run.paths) {
    const hasTruth = run.paths.flat().some(Boolean);
    return {
      ...run,
      inView: (hasTruth ? run.paths : run.estimates).flat(),
      truthAt: (frame) => run.paths[frame],
      trail: TRAIL_FRAMES,
      dotScale: 0.7,
      clock: run.time,
      progress: run.time,
      progressLabel: "time (s)",
    };
  }
  return {
    ...run,
    inView: run.estimates.at(-1),
    truthAt: () => run.truth,
    trail: 0,
    dotScale: 1,
    clock: run.rounds || run.time, // these runs keep step by their rounds, because a barrier's may take no time
    progress: run.frames || run.messages,
    progressLabel: run.frames ? "frames sent" : "messages sent",
  };
}

// A prepared run as it is seen from the side, with x and z as its coordinates.
function fromTheSide(run) {
  return { ...prepared({ ...run, ...run.side }), truth: [], walls: [], upLabel: "z (m)" };
}

// Sets the canvas's height, and returns axes of equal scale that hold all of `points`.
function fitMap(canvas, points, upLabel) {
  const rangeOf = (axis) => (points.length ? extent(points.map((point) => point[axis])) : [0, 1]);
  const [xLow, xHigh] = rangeOf(0);
  const [yLow, yHigh] = rangeOf(1);
  const width = 1.1 * (Math.max(xHigh - xLow, yHigh - yLow) || 1);
  const aspect = Math.max(0.4, (1.1 * (yHigh - yLow)) / width);
  canvas.height = TOP + BOTTOM_MARGIN + aspect * (RIGHT - LEFT);
  const xRange = [(xLow + xHigh - width) / 2, (xLow + xHigh + width) / 2];
  const yRange = [(yLow + yHigh - width * aspect) / 2, (yLow + yHigh + width * aspect) / 2];
  return [
    { ticks: linearTicks(xRange), scale: linearScale(xRange, LEFT, RIGHT), label: "x (m)" },
    { ticks: linearTicks(yRange), scale: linearScale(yRange, canvas.height - BOTTOM_MARGIN, TOP), label: upLabel },
  ];
}

// Draws every link faintly, and in blue those that were used in this frame. `places` are in pixels.
function drawLinks(pen, run, frame, places) {
  const segments = (pairs) => pairs.map((pair) => pair.map((node) => places[node])).filter(([a, b]) => a && b);
  const links = run.pairs.length <= MOST_LINKS ? run.pairs : [];
  const senders = new Set(run.spoke?.[frame]);
  const used = run.met?.[frame] || links.filter(([a, b]) => senders.has(a) || senders.has(b));
  drawLines(pen, "#0000000d", 1.5, segments(links));
  drawLines(pen, run.met ? "#0072b255" : "#0072b226", 2, segments(used));
}

// Draws the ellipse that holds 95 % of a Gaussian belief, whose covariance is in square metres.
function drawBelief(pen, centre, [xx, xy, yy], pixelsPerMetre) {
  const meanVariance = (xx + yy) / 2;
  const spread = Math.hypot((xx - yy) / 2, xy);
  const radiusOf = (variance) => pixelsPerMetre * Math.sqrt(CHI_SQUARED_95 * Math.max(0, variance));
  drawEllipse(pen, centre, {
    radius: radiusOf(meanVariance + spread),
    minorRadius: radiusOf(meanVariance - spread),
    angle: -Math.atan2(2 * xy, xx - yy) / 2,
    fill: BLUE + "22",
    stroke: BLUE + "88",
  });
}

// Returns the function that draws one run's map at a frame. The view holds `pointsInView`, which are where the
// nodes are and where they end, so that one wild estimate does not shrink the map. That function rings the
// `selected` node, and returns where each node was drawn, in pixels.
function mapDrawer(canvas, run, pointsInView) {
  const [xAxis, yAxis] = fitMap(canvas, pointsInView, run.upLabel || "y (m)");
  const pen = canvas.getContext("2d");
  const toPixels = (point) => point && [xAxis.scale(point[0]), yAxis.scale(point[1])];
  const dotRadius = Math.max(2, Math.min(8, 70 / Math.sqrt(run.ids.length)));
  const mostLost = Math.max(1, ...run.dropped.map((row) => extent(row)[1]));

  function drawTrail(positions, frame, node, colour, width) {
    const recent = positions.slice(Math.max(0, frame - run.trail), frame + 1);
    drawLines(pen, colour, width, [recent.map((row) => toPixels(row[node])).filter(Boolean)]);
  }

  function drawNode(frame, node, { estimate, truth, place }) {
    const lost = run.dropped[frame][node];
    if (place && lost) {
      drawEllipse(pen, place, { radius: dotRadius * (1 + 3 * Math.sqrt(lost / mostLost)), fill: ORANGE + "55" });
    }
    if (run.trail) {
      drawTrail(run.paths, frame, node, "#bbb", 3);
      drawTrail(run.estimates, frame, node, BLUE + "88", 2);
    }
    const covariance = run.doubt?.[frame][node];
    if (estimate && covariance) drawBelief(pen, estimate, covariance, xAxis.scale(1) - xAxis.scale(0));
    if (place && run.anchors[node]) {
      pen.fillStyle = COLOURS[1];
      pen.fill(new Path2D(`M${place[0]} ${place[1] - 14}l13 24h-26z`));
    }
    if (truth) drawEllipse(pen, truth, { radius: dotRadius * 1.4, stroke: GREY });
    if (truth && estimate) drawLines(pen, "#999", 2, [[truth, estimate]]);
    if (estimate) drawEllipse(pen, estimate, { radius: dotRadius * run.dotScale, fill: BLUE });
    if (place && run.ids.length <= MOST_LABELS) {
      drawText(pen, run.ids[node].slice(0, 24), place[0] + 14, place[1] - 18, "left", { colour: GREY });
    }
  }

  return (frame, selected) => {
    const estimates = run.estimates[frame].map(toPixels);
    const truths = run.truthAt(frame).map(toPixels);
    const places = run.ids.map((_, node) => toPixels(run.places[node]) || truths[node] || estimates[node]);
    drawAxes(pen, xAxis, yAxis);
    drawLinks(pen, run, frame, places);
    drawLines(pen, "#888", 5, (run.walls || []).map((ends) => ends.map(toPixels)));
    places.forEach((place, node) => drawNode(frame, node, { estimate: estimates[node], truth: truths[node], place }));
    if (places[selected]) drawEllipse(pen, places[selected], { radius: 26, stroke: "#000" });
    return places;
  };
}

// Returns the function that draws each run's error against its cost or its time, given each run's frame.
function chartDrawer(canvas, runs) {
  const pen = canvas.getContext("2d");
  const first = runs[0];
  const bottom = canvas.height - BOTTOM_MARGIN;
  const hasLegend = runs.length > 1;

  const xRange = [0, Math.max(...runs.map((run) => run.progress.at(-1)))];
  const toX = linearScale(xRange, LEFT, RIGHT);
  const errors = [...runs.flatMap((run) => run.curve), first.reference].filter((error) => error > 0);
  const [lowPower, highPower] = errors.length ? extent(errors.map(Math.log10)) : [0, 1];
  const powerToY = linearScale([lowPower - 0.1, highPower + 0.1], bottom, hasLegend ? TOP + 40 : TOP);
  const toY = (error) => powerToY(Math.log10(error));
  const yTicks = logTicks(lowPower, highPower).filter((tick) => toY(tick) >= TOP && toY(tick) <= bottom);
  const xAxis = { ticks: linearTicks(xRange), scale: toX, label: first.progressLabel };
  const yAxis = { ticks: yTicks, scale: toY, label: first.curve_label };

  return (frames) => {
    drawAxes(pen, xAxis, yAxis);
    if (first.reference > 0) {
      const y = toY(first.reference);
      drawLines(pen, GREY, 2, [[[LEFT, y], [RIGHT, y]]]);
      drawText(pen, "centralized reference", RIGHT, y + 20, "right", { colour: GREY });
    }
    runs.forEach((run, index) => {
      const colour = COLOURS[index];
      const frame = frames[index];
      const points = run.curve.map((error, sample) => error > 0 && [toX(run.progress[sample]), toY(error)]);
      drawLines(pen, colour + "40", 3, [points.filter(Boolean)]);
      drawLines(pen, colour, 4, [points.slice(0, frame + 1).filter(Boolean)]);
      if (points[frame]) drawEllipse(pen, points[frame], { radius: 9, fill: colour });
      if (hasLegend) {
        const x = LEFT + 20 + ((RIGHT - LEFT) * index) / runs.length;
        drawText(pen, run.title.slice(0, 60 / runs.length), x, TOP, "left", { colour });
      }
    });
  };
}

// The figures of one run at a frame, as a line of text.
function caption(run, frame) {
  const sent = run.frames ? `${whole(run.frames[frame])} frames` : `${whole(run.messages[frame])} messages`;
  const lost = sum(run.dropped.slice(0, frame + 1).map(sum));
  const parts = [`${sent} sent`, `${whole(lost)} receptions lost`];
  if (run.placed) parts.push(`${Math.floor(100 * run.placed[frame])}\u00a0% localized`);
  if (run.curve[frame] !== null) parts.push(`${run.curve_label.replace(" (m)", "")} ${short(run.curve[frame])}\u00a0m`);
  return `${short(run.time[frame])} s: ${parts.join(", ")}`;
}

// The node that was drawn nearest to a click on a map, or null if none is near.
function clickedNode(click, places) {
  const box = click.target.getBoundingClientRect();
  const zoom = click.target.width / box.width;
  const x = (click.clientX - box.left) * zoom;
  const y = (click.clientY - box.top) * zoom;
  const distances = places.map((place) => (place ? Math.hypot(place[0] - x, place[1] - y) : Infinity));
  const [least] = extent(distances);
  return least <= CLICK_RADIUS ? distances.indexOf(least) : null;
}

// The cells hold users' text, so they are never parsed as HTML.
function tableRow(tag, texts) {
  const row = document.createElement("tr");
  for (const text of texts) {
    row.appendChild(document.createElement(tag)).textContent = text;
  }
  return row;
}

// Fills the panel with a node's last events up to a time in seconds, and its first events after that time.
function showEvents(panel, log, node, now) {
  const note = panel.querySelector(".note");
  const table = panel.querySelector("table");
  table.hidden = true;
  if (node === null) {
    note.textContent = "Choose a node here, or click it on the map.";
    return;
  }
  if (!log) {
    note.textContent = "This run kept no events. Run it with netsim run --events, or with events=True in Python.";
    return;
  }
  const omission =
    `This page holds only the first ${whole(log.kept)} of ${whole(log.total)} events, up to ${short(log.until)} s. ` +
    "The rest are in events.csv. Limit the log by node or time to see them here.";
  const isCut = log.kept < log.total;
  const events = log.by_node[node];
  if (!events.length || (isCut && now > log.until)) {
    note.textContent = isCut ? omission : "The log has no event of this node.";
    return;
  }
  note.textContent = `The blue line marks ${short(now)} s. ${isCut ? omission : ""}`;
  const next = events.findLastIndex(([time]) => time <= now) + 1;
  const first = Math.max(0, next - EVENTS_EACH_SIDE);
  const rows = events.slice(first, next + EVENTS_EACH_SIDE).map(([time, ...texts], index) => {
    const row = tableRow("td", [time.toFixed(6), ...texts]);
    row.classList.toggle("later", first + index >= next);
    row.classList.toggle("next", first + index === next);
    return row;
  });
  table.tHead.replaceChildren(tableRow("th", ["time (s)", ...log.columns]));
  table.tBodies[0].replaceChildren(...rows);
  table.hidden = false;
}

// Connects the controls of one replay to its maps and its chart.
function startReplay(section) {
  const stored = JSON.parse(section.querySelector("script").textContent);
  const runs = stored.map(([title, run]) => ({ ...prepared(run), title }));
  const slider = section.querySelector(".scrub");
  const playButton = section.querySelector(".play");
  const speed = section.querySelector(".speed");
  const captions = section.querySelectorAll(".moment");

  const pointsOf = (run) => [run.places, run.truth, run.inView, ...(run.walls || [])].flat();
  const pointsInView = runs.flatMap(pointsOf).filter(Boolean);
  const canvases = [...section.querySelectorAll(".map")];
  const mapDrawers = canvases.map((canvas, index) => mapDrawer(canvas, runs[index], pointsInView));
  const sideDrawers = runs.map((run, index) => {
    if (!run.side) return null;
    const side = fromTheSide(run);
    const canvas = canvases[index].cloneNode();
    canvas.setAttribute("aria-label", "The estimates from the side");
    canvases[index].after(canvas);
    return mapDrawer(canvas, side, pointsOf(side).filter(Boolean));
  });
  const drawChart = chartDrawer(section.querySelector(".chart"), runs);

  // The slider follows the run that has the most frames.
  const clock = runs.map((run) => run.clock).reduce((longest, next) => (next.length > longest.length ? next : longest));
  const lastStep = clock.length - 1;
  let timer = null;

  // Only the replay of a single run has a panel for events.
  const eventPanel = section.querySelector(".events");
  const nodeMenu = section.querySelector(".node");
  let selected = null;
  let drawnPlaces = [];

  function frameAt(run, step) {
    if (run.clock === clock) return step;
    if (step === lastStep) return run.clock.length - 1;
    return Math.max(0, run.clock.findLastIndex((time) => time <= clock[step]));
  }

  function show(step) {
    slider.value = step;
    const frames = runs.map((run) => frameAt(run, step));
    runs.forEach((run, index) => {
      drawnPlaces = mapDrawers[index](frames[index], selected);
      sideDrawers[index]?.(frames[index], selected);
      captions[index].textContent = caption(run, frames[index]);
    });
    drawChart(frames);
    if (eventPanel) showEvents(eventPanel, runs[0].events, selected, runs[0].time[frames[0]]);
  }

  function select(node) {
    selected = node;
    nodeMenu.value = node ?? "";
    show(Number(slider.value));
  }

  function pause() {
    clearTimeout(timer);
    timer = null;
    playButton.textContent = "Play";
  }

  function advance() {
    if (Number(slider.value) === lastStep) return pause();
    show(Number(slider.value) + 1);
    timer = setTimeout(advance, STEP_MS / speed.value);
  }

  playButton.addEventListener("click", () => {
    if (timer !== null) return pause();
    if (Number(slider.value) === lastStep) show(0);
    playButton.textContent = "Pause";
    advance();
  });
  slider.addEventListener("input", () => {
    pause();
    show(Number(slider.value));
  });
  if (eventPanel) {
    runs[0].ids.forEach((id, node) => nodeMenu.add(new Option(id, node)));
    nodeMenu.addEventListener("change", () => select(nodeMenu.value === "" ? null : Number(nodeMenu.value)));
    canvases[0].addEventListener("click", (click) => select(clickedNode(click, drawnPlaces)));
  }
  slider.max = lastStep;
  show(0);
}

document.querySelectorAll(".replay").forEach(startReplay);
