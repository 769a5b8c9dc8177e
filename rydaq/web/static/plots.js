// The three plots. Plotly reads markup in labels, so no text of the user's is ever passed to it.

import { byId, signed } from "./dom.js";

const SOURCE_COLOURS = ["#ff9770", "#5cc8ff", "#f78fb3", "#7be0ad", "#c3a6ff", "#ffd166"];
const MAX_LANES = 5;
const LANE_GAP = 0.2;

export const style = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
export const rem = (count) => parseFloat(count) * parseFloat(style("font-size"));
export const sourceColour = (id) => SOURCE_COLOURS[id % SOURCE_COLOURS.length];

export function axis(text, more) {
  const line = style("--rule");
  const title = { text, standoff: rem(0.4), font: { size: rem(0.9) } };
  return { title, gridcolor: line, linecolor: line, zeroline: false, ...more };
}

export function draw(id, series, layout) {
  const { clientWidth: width, clientHeight: height } = byId(id);
  Plotly.react(id, series, {
    width,
    height,
    margin: { l: rem(style("--axis-left")), r: rem(style("--axis-right")), t: rem(0.4), b: rem(2.8) },
    font: { color: style("--quiet"), family: style("font-family"), size: rem(0.85) },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    showlegend: false,
    hovermode: "closest",
    ...layout,
  }, { displayModeBar: false, showTips: false, doubleClick: "reset" });
}

export function drawEmpty(id, text) {
  const hidden = { visible: false };
  const note = { text, xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false };
  draw(id, [], { xaxis: hidden, yaxis: hidden, annotations: [note] });
}

export function drawProfile(method, cell, logarithmic) {
  if (!method) return drawEmpty("profile", "The first window is not full yet");
  const { measured, masked, curve, spots } = method.profile;
  const labels = spots.map((spot) => ({
    x: spot.cell, y: 1, yref: "paper", yanchor: "top", showarrow: false,
    text: `${signed(spot.angle_deg, 1)}°`, font: { color: sourceColour(spot.id) },
  }));
  const crosses = masked.map((x) => ({
    x, y: 0, yref: "paper", yanchor: "bottom", showarrow: false, text: "✕", font: { color: style("--bad") },
  }));
  const used = measured.map((power, at) => (masked.includes(at) ? null : power));
  const positive = used.filter((power) => power > 0);
  const top = Math.max(...positive, ...curve.power, 1e-12);
  const [lowLog, topLog] = [Math.log10(Math.min(...positive, top)) - 0.1, Math.log10(top)];
  draw("profile", [
    { x: curve.cell, y: curve.power, mode: "lines", line: { color: style("--fit"), width: 2 }, hoverinfo: "skip" },
    {
      y: used, mode: "markers", marker: { color: style("--signal"), size: rem(measured.length > 150 ? 0.25 : 0.45) },
      hovertemplate: "cell %{x}: %{y:.4g} MHz²<extra></extra>",
    },
  ], {
    xaxis: axis("cell", { range: [-0.5, measured.length - 0.5], fixedrange: true, showgrid: false }),
    yaxis: axis("⟨(Ω/2π)²⟩ (MHz²)", {
      fixedrange: true,
      type: logarithmic ? "log" : "linear",
      range: logarithmic ? [lowLog, topLog + 0.16 * (topLog - lowLog)] : [0, 1.16 * top],
      dtick: logarithmic ? (topLog - lowLog < 2 ? "D2" : 1) : undefined,
      minorloglabels: "complete",
    }),
    annotations: [...labels, ...crosses],
    shapes: [{
      type: "rect", x0: cell - 0.5, x1: cell + 0.5, y0: 0, y1: 1, yref: "paper",
      fillcolor: "#ffffff14", line: { width: 0 }, layer: "below",
    }],
  });
}

export function drawTrace(trace) {
  if (!trace?.signal_v) return drawEmpty("trace", "No trace");
  const x = trace.detuning_mhz;
  draw("trace", [
    { x, y: trace.signal_v, mode: "lines", line: { color: style("--signal"), width: 1 }, hoverinfo: "x+y" },
    { x, y: trace.model_v, mode: "lines", line: { color: style("--fit"), width: 2 }, hoverinfo: "skip" },
  ], { xaxis: axis("detuning (MHz)"), yaxis: axis("signal (V)"), uirevision: trace.cell });
}

function trackSeries(track, yaxis) {
  const color = sourceColour(track.id);
  return {
    x: track.x, y: track.angle_deg, yaxis, mode: "markers", marker: { color, size: rem(track.x.length > 80 ? 0.25 : 0.4) },
    error_y: { array: track.sigma_deg, color, thickness: 1, width: 0 },
    hovertemplate: "%{y:.3f}°<extra></extra>",
  };
}

function truthSeries(x, y, yaxis) {
  const mode = x.length > 1 ? "lines" : "markers";
  const color = style("--text");
  const marker = { symbol: "line-ew-open", size: rem(2), color };
  return { x, y, yaxis, mode, line: { color, width: 1.5, dash: "dot" }, marker, hoverinfo: "skip" };
}

// A lane is low: two round ticks give its scale without crowding.
function laneScale({ angle_deg, sigma_deg, true_deg }) {
  const ends = angle_deg.flatMap((angle, at) => [angle - sigma_deg[at], angle + sigma_deg[at], true_deg[at] ?? angle]);
  const middle = (Math.max(...ends) + Math.min(...ends)) / 2;
  const reach = Math.max(1.15 * (Math.max(...ends) - middle), 0.002);
  const digits = Math.max(0, -Math.floor(Math.log10(0.7 * reach)));
  const step = 10 ** -digits;
  const tickvals = [Math.ceil((middle - 0.8 * reach) / step) * step, Math.floor((middle + 0.8 * reach) / step) * step];
  return { range: [middle - reach, middle + reach], tickvals, ticktext: tickvals.map((tick) => `${signed(tick, digits)}°`) };
}

// Error bars are far too small to see on the whole field, so each source can have a lane of its own.
export function drawAngles(method, xTitle, inLanes) {
  if (!method) return drawEmpty("angles", "The first window is not full yet");
  const present = method.sources.map((source) => method.tracks.find((track) => track.id === source.id));
  const layout = { xaxis: axis(xTitle, { anchor: "y" }), uirevision: `${method.name} ${inLanes}`, plot_bgcolor: "#ffffff08" };
  if (!inLanes || !present.length || present.length > MAX_LANES) {
    const truth = method.truth.angles_deg.map((angles) => truthSeries(method.truth.x, angles, "y"));
    const series = [...truth, ...method.tracks.map((track) => trackSeries(track, "y"))];
    return draw("angles", series, { ...layout, yaxis: axis("angle", { ticksuffix: "°" }) });
  }
  const series = present.flatMap((track, lane) => {
    const suffix = lane ? lane + 1 : "";
    const domain = [lane, lane + 1 - LANE_GAP].map((edge) => Math.min(1, edge / (present.length - LANE_GAP)));
    layout[`yaxis${suffix}`] = axis("", { domain, tickfont: { color: sourceColour(track.id) }, ...laneScale(track) });
    return [truthSeries(track.x, track.true_deg, `y${suffix}`), trackSeries(track, `y${suffix}`)];
  });
  draw("angles", series, layout);
}
