// Draws REPORT, which report.py gathers. NaN, or -1 among whole numbers, is a value that does not exist.

const BLUE = "#0072b2", DARK = "#1d2733", RED = "#d55e00", GREEN = "#009e73", GREY = "#888888", LIGHT = "#dde2e7";
const METHOD_COLOURS = [BLUE, RED, GREEN, "#cc79a7", "#e69f00", "#56b4e9", DARK];
const TIME_PLOTS = ["horizontal", "causes", "vertical", "switches", "test", "mask"];
const TIME_AXIS = "Time (s)";

const TICK_LADDERS = [[1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8], [1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]];
const MARGIN = { l: 50, r: 12, t: 52, b: 40 };

const element = (id) => document.getElementById(id);
const finite = (values) => values.filter(Number.isFinite);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const axis = (text, more) => ({ title: { text, standoff: 6 }, zeroline: false, automargin: true, ...more });
const line = (name, x, y, color, more) => ({ name, x, y, mode: "lines", line: { color, width: 1.4, ...more } });
const chosenRun = () => REPORT.runs[element("method").selectedIndex];

function draw(id, traces, layout) {
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
  const common = { margin: { ...MARGIN }, legend, showlegend: true, font: { size: 12 } };
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d"]] };
  return Plotly.react(id, traces, { ...common, ...layout }, config).then(labelLogAxes);
}

// The densest round values that stay `gap` pixels apart, on a logarithmic axis of `pixels` between two exponents.
function logTicks([low, high], pixels, gap) {
  const round = (value) => Number(value.toPrecision(6));
  const within = (ticks) => ticks.map(round).filter((tick) => tick >= round(10 ** low) && tick <= round(10 ** high));
  const fits = (ticks) => ticks.every((tick, at) => !at || Math.log10(tick / ticks[at - 1]) * pixels >= gap * (high - low));
  const decades = Array.from({ length: Math.ceil(high) - Math.floor(low) + 1 }, (_, at) => Math.floor(low) + at);
  const candidates = TICK_LADDERS.map((ladder) => decades.flatMap((decade) => ladder.map((step) => step * 10 ** decade)));
  for (const every of [2, 3, 5]) candidates.push(decades.filter((decade) => decade % every === 0).map((decade) => 10 ** decade));
  if (high - low < 0.5) {
    const unit = 10 ** Math.floor(Math.log10(10 ** high - 10 ** low) - 1);
    const even = (step) => Array.from({ length: 101 }, (_, at) => (Math.ceil(10 ** low / step) + at) * step);
    candidates.unshift(...[1, 2, 5, 10, 20].map((steps) => even(steps * unit)));
  }
  return candidates.map(within).find(fits) ?? [];
}

// Again after each zoom and each change of size.
function labelLogAxes(plot) {
  if (!plot.dataset.labelled) plot.on("plotly_relayout", () => labelLogAxes(plot));
  plot.dataset.labelled = "true";
  const area = plot.querySelector(".nsewdrag")?.getBoundingClientRect(), changes = {};
  for (const [name, pixels, gap] of [["xaxis", area?.width, 34], ["yaxis", area?.height, 14]]) {
    const { type, range, tickvals } = plot.layout[name] ?? {};
    if (type !== "log" || !pixels || !range?.every(Number.isFinite)) continue;
    const ticks = logTicks(range, pixels, gap);
    if (String(ticks) === String(tickvals)) continue;
    Object.assign(changes, { [`${name}.tickvals`]: ticks, [`${name}.ticktext`]: ticks.map(String) });
  }
  return Object.keys(changes).length ? Plotly.relayout(plot, changes) : plot;
}

function timeAxis(run) {
  const times = run.series.time_s;
  return axis(TIME_AXIS, { range: [Math.min(...times), Math.max(...times, 1)] });
}

// Metres span several decades, and the small ones matter most.
function metreAxis(text, more) {
  return axis(text, { type: "log", tickangle: 0, ...more });
}

function pointsByStatus(series, x, y) {
  return REPORT.statuses.flatMap(({ name, colour }, status) => {
    const rows = [...x.keys()].filter((row) => series.status[row] === status && Number.isFinite(x[row] + y[row]));
    const pick = (values) => rows.map((row) => values[row]);
    const trace = {
      name, x: pick(x), y: pick(y), customdata: pick(series.time_s), mode: "markers", marker: { color: colour, size: 5 },
      hovertemplate: "%{x:.2f} m, %{y:.2f} m at %{customdata} s",
    };
    return rows.length ? [trace] : [];
  });
}

function drawTrack({ series, hasTruth, epochs }) {
  element("thinned").textContent = epochs > series.time_s.length
    ? `The plots show the ${series.time_s.length} most telling of ${epochs} epochs. Counts cover them all.` : "";
  const truth = hasTruth ? [line("truth", series.truth_east_m, series.truth_north_m, DARK, { width: 1 })] : [];
  return draw("track", [...pointsByStatus(series, series.east_m, series.north_m), ...truth], {
    xaxis: axis("East (m)"), yaxis: axis("North (m)", { scaleanchor: "x" }),
  });
}

function drawStanford({ series, alertLimit, stanford }) {
  const values = finite([...series.error_m, ...series.hpl_m]);
  const limited = Number.isFinite(alertLimit) && alertLimit > 0;
  const high = 1.5 * Math.max(...values, limited ? 4 * alertLimit : 1);
  const limit = limited ? alertLimit : alertLimit > 0 ? high : 0.01;
  const low = Math.min(Math.max(Math.min(...values), 1e-3, Math.min(...finite(series.hpl_m), limit) / 100), limit / 10);
  const regions = [
    ["Nominal", stanford.nominal, "#e3f4ee", [[low, low], [limit, limit], [low, limit]]],
    ["Misleading", stanford.misleading, "#fde9d9", [[low, low], [limit, low], [limit, limit]]],
    ["Hazardous", stanford.hazardous, "#f6c6b4", [[limit, low], [high, low], [high, limit], [limit, limit]]],
    ["Unavailable", stanford.unavailable, "#fdf6dc", [[low, limit], [limit, limit], [high, high], [low, high]]],
    ["Unavailable,<br>misleading", stanford.unavailableMisleading, "#fbe0b8", [[limit, limit], [high, limit], [high, high]]],
  ];
  const areas = regions.map(([, , fillcolor, corners]) => ({
    x: corners.map(([x]) => x), y: corners.map(([, y]) => y), fill: "toself", fillcolor, mode: "none",
    hoverinfo: "skip", showlegend: false,
  }));
  const annotations = regions.map(([name, count, , corners]) => ({
    x: mean(corners.map(([x]) => Math.log10(x))), y: mean(corners.map(([, y]) => Math.log10(y))),
    text: `${name}<br><b>${count}</b>`, showarrow: false, font: { size: 11 }, bgcolor: "rgba(255,255,255,0.6)",
  }));
  const range = [Math.log10(low), Math.log10(high)];
  const points = pointsByStatus(series, series.error_m.map((error) => Math.max(error, low)), series.hpl_m);
  return draw("stanford", [...areas, ...points], {
    xaxis: metreAxis("Horizontal error (m)", { range }), yaxis: metreAxis("HPL (m)", { range: [...range] }), annotations,
  });
}

function drawLevels(id, run, name, levels, errors, limit) {
  const times = run.series.time_s;
  const traces = [line(name, times, levels, BLUE)];
  if (run.hasTruth) {
    const over = [...times.keys()].filter((row) => errors[row] > levels[row]);
    traces.push(line("error", times, errors, DARK, { width: 1 }), {
      name: `error above ${name}`, x: over.map((row) => times[row]), y: over.map((row) => errors[row]),
      mode: "markers", marker: { color: RED, size: 7, symbol: "x" },
    });
  }
  if (Number.isFinite(limit)) traces.push(line("alert limit", timeAxis(run).range, [limit, limit], RED, { dash: "dash" }));
  // An error that passes through zero would stretch the axis over decades that tell nothing.
  const shown = finite([...levels, ...errors, limit]).filter((metres) => metres > 0);
  const floor = Math.min(...finite(levels), Math.max(...shown)) / 50;
  const range = shown.length ? [Math.max(Math.min(...shown), floor) / 1.2, Math.max(...shown) * 1.2].map(Math.log10) : [0, 1];
  return draw(id, traces, { xaxis: timeAxis(run), yaxis: metreAxis("Metres", { range }) });
}

// A row for each cause, under its words, which a narrow page has no room for beside it.
function drawCauses(run) {
  const causes = [...run.causes].sort((a, b) => b.epochs - a.epochs), plot = element("causes");
  element("causes-note").textContent = causes.length ? "" : "It was available in every epoch.";
  const letters = Math.max(20, Math.floor((plot.clientWidth - MARGIN.l - MARGIN.r) / 7));
  const wrapped = (text) => text.match(new RegExp(`\\S.{0,${letters - 1}}(?=\\s|$)|\\S+`, "g"));
  const traces = [], annotations = [];
  let depth = 0;
  for (const { label, colour, epochs, from_s, to_s } of causes) {
    const lines = wrapped(`${label} (${epochs})`);
    depth += 16 * lines.length + 6;
    annotations.push({
      text: lines.join("<br>"), xref: "paper", x: 0, xanchor: "left", y: depth, yanchor: "bottom", align: "left", showarrow: false,
    });
    traces.push({
      type: "bar", orientation: "h", base: from_s, x: to_s.map((end, at) => end - from_s[at]), y: from_s.map(() => depth + 7),
      width: 12, marker: { color: colour, line: { color: colour, width: 1 } }, customdata: from_s,
      hovertemplate: "from %{customdata} s<extra></extra>",
    });
    depth += 16;
  }
  plot.style.height = causes.length ? `${depth + 76}px` : "0";
  return draw("causes", traces, {
    xaxis: timeAxis(run), yaxis: { range: [depth + 4, 0], visible: false, fixedrange: true }, annotations,
    height: depth + 76, margin: { ...MARGIN, t: 24 }, barmode: "overlay", showlegend: false,
  });
}

function drawCurves(id, curve, xTitle, yTitle, marks = []) {
  const traces = REPORT.runs.map((run, index) => line(
    run.name, run[curve].x, run[curve].y, METHOD_COLOURS[index % METHOD_COLOURS.length],
    { shape: "hv", width: 2, dash: index < METHOD_COLOURS.length ? "solid" : "dot" },
  ));
  return draw(id, [...traces, ...marks], { xaxis: metreAxis(xTitle), yaxis: axis(yTitle, { range: [0, 101] }) });
}

function drawTest(run) {
  const { time_s, test_statistic, test_threshold } = run.series;
  const traces = [line("statistic", time_s, test_statistic, DARK, { width: 1 }), line("threshold", time_s, test_threshold, RED)];
  return draw("test", traces, { xaxis: timeAxis(run), yaxis: axis("Statistic", { rangemode: "tozero" }) });
}

function drawSwitches(run) {
  const { time_s, satellites, switch_pct, use } = run.skies;
  const isMasked = (row, epoch) => REPORT.uses[use[row][epoch]] === "masked";
  const cells = (value) => switch_pct.map((pcts, row) => pcts.map((pct, epoch) => value(pct, isMasked(row, epoch))));
  const trace = {
    type: "heatmap", x: time_s, y: satellites, z: cells((pct, masked) => (pct < 0 || masked ? null : pct / 100)),
    zmin: 0, zmax: 1, colorscale: [[0, RED], [0.5, "#f0e442"], [1, BLUE]], colorbar: { thickness: 10 }, hoverongaps: false,
    hovertemplate: "%{y} at %{x} s: %{z}<extra></extra>",
  };
  const greyed = {
    ...trace, z: cells((_, masked) => (masked ? 0 : null)), colorscale: [[0, LIGHT], [1, LIGHT]], showscale: false,
    hovertemplate: "%{y} at %{x} s: masked<extra></extra>",
  };
  const yaxis = { type: "category", autorange: "reversed", dtick: 1, tickfont: { size: 9 }, showgrid: false };
  return draw("switches", satellites.length ? [greyed, trace] : [], { xaxis: timeAxis(run), yaxis, showlegend: false });
}

function drawMask(run) {
  const implied = run.skies.mask_deg.map((sectors) => mean(sectors.filter((degrees) => degrees >= 0)));
  const traces = [line("implied by the signals", run.skies.time_s, implied, BLUE)];
  const overall = mean(finite(implied));
  let note = Number.isFinite(overall) ? `The tracked signals imply roughly ${overall.toFixed(0)}°.` : "No signals.";
  if (REPORT.skyMask) {
    const given = mean(REPORT.skyMask);
    traces.push(line("given mask", timeAxis(run).range, [given, given], DARK, { dash: "dash" }));
    note += ` The given sky mask has ${given.toFixed(1)}°.`;
  }
  element("mask-note").textContent = `${note} 0° is an open sky, and 90° indoors.`;
  return draw("mask", traces, { xaxis: timeAxis(run), yaxis: axis("Degrees", { range: [0, 90] }) });
}

function drawSky() {
  const { skies } = chosenRun(), epoch = Number(element("epoch").value);
  element("epoch-time").textContent = skies.time_s[epoch];
  const mask = REPORT.skyMask ?? skies.mask_deg[epoch], width = 360 / mask.length;
  const traces = [{
    type: "barpolar", name: REPORT.skyMask ? "given mask" : "implied mask", r: mask.map((degrees) => Math.max(degrees, 0)), width,
    theta: mask.map((_, sector) => (sector + 0.5) * width), marker: { color: LIGHT, line: { width: 0 } }, hoverinfo: "skip",
  }];
  for (const [use, name] of Object.entries(REPORT.uses)) {
    const rows = [...skies.satellites.keys()].filter((row) => skies.use[row][epoch] === Number(use) && skies.elevation_deg[row][epoch] >= 0);
    const pick = (table) => rows.map((row) => table[row][epoch]);
    traces.push({
      type: "scatterpolar", name, r: pick(skies.elevation_deg), theta: pick(skies.azimuth_deg), mode: "markers+text",
      text: rows.map((row) => skies.satellites[row]), textposition: "top center", textfont: { size: 10 },
      customdata: pick(skies.switch_pct).map((pct) => pct / 100), hovertemplate: "%{text}: switch %{customdata}",
      marker: {
        size: pick(skies.switch_pct).map((pct) => Math.max(5, 0.22 * pct)), opacity: 0.8,
        color: { used: BLUE, masked: GREY, excluded: RED, readmitted: GREEN }[name],
      },
    });
  }
  const polar = {
    radialaxis: { range: [90, 0], tickvals: [30, 60], ticksuffix: "°", showline: false, ticks: "" },
    angularaxis: { rotation: 90, direction: "clockwise", tickvals: [0, 90, 180, 270], ticktext: ["N", "E", "S", "W"] },
  };
  return draw("sky", traces, { polar, margin: { l: 30, r: 30, t: 30, b: 25 }, legend: { orientation: "h", y: -0.06 } });
}

function chooseTime(time) {
  const distances = chosenRun().skies.time_s.map((other) => Math.abs(other - time));
  element("epoch").value = distances.indexOf(Math.min(...distances));
  return drawSky();
}

function drawRun() {
  const run = chosenRun(), { series } = run;
  element("epoch").max = run.skies.time_s.length - 1;
  return Promise.all([
    drawTrack(run), run.hasTruth && drawStanford(run), drawTest(run), drawSwitches(run), drawMask(run), drawSky(),
    drawCauses(run),
    drawLevels("horizontal", run, "HPL", series.hpl_m, series.error_m, run.alertLimit),
    drawLevels("vertical", run, "VPL", series.vpl_m, series.vertical_error_m, NaN),
  ]);
}

function arrange(hasTruth) {
  const widen = (id, width) => element(id).closest("section").className = width;
  const several = REPORT.runs.length > 1;
  element("choice").hidden = !several;
  for (const { name } of REPORT.runs) element("method").add(new Option(name));
  for (const section of document.querySelectorAll("[data-needs-truth]")) section.hidden = !hasTruth;
  if (several) widen("figures", "full");
  widen("track", ["", "double", "full"][several + !hasTruth]);
  if (!hasTruth) widen("vertical", "full");
}

async function start() {
  const { hasTruth, alertLimit } = REPORT.runs[0];
  arrange(hasTruth);
  const limit = line("alert limit", [alertLimit, alertLimit], [0, 101], GREY, { dash: "dash" });
  await drawCurves("availability", "availabilityCurve", "Horizontal alert limit (m)", "Available (%)", [limit]);
  if (hasTruth) await drawCurves("distribution", "errorCurve", "Horizontal error (m)", "Epochs within it (%)");
  await drawRun();
  element("method").onchange = drawRun;
  addEventListener("resize", () => drawCauses(chosenRun()));
  element("epoch").oninput = drawSky;
  for (const id of TIME_PLOTS) element(id).on("plotly_click", ({ points }) => chooseTime(points[0].customdata ?? points[0].x));
  for (const id of hasTruth ? ["track", "stanford"] : ["track"]) {
    element(id).on("plotly_click", ({ points }) => points[0].customdata === undefined || chooseTime(points[0].customdata));
  }
}

start().finally(() => (document.body.dataset.drawn = "true"));
