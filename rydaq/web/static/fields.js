// Fields in V/m: all that a field probe shows, and one view of an array.

import { element, fill, spaced, whole, withError } from "./dom.js";
import { axis, draw, drawEmpty, rem, sourceColour, style } from "./plots.js";

function valueOf(fields, cell) {
  if (fields.limit[cell] != null) return [`< ${fields.limit[cell].toPrecision(2)}`, ""];
  return withError(fields.field[cell], fields.error[cell]);
}

export function showPeak(fields) {
  const cell = fields?.field.indexOf(Math.max(...fields.field)) ?? -1;
  fill("peak", cell < 0 ? "" : `peak ${valueOf(fields, cell).join(" ")} V/m in cell ${cell}`);
}

export function showFieldCards(fields, transition) {
  fill("missed", "");
  fill("window", fields ? `${transition} · window ${fields.window} · ${whole(fields.snapshots)} snapshots` : "");
  if (!fields) return fill("sources", element("p", "quiet", "Waiting for the first window."));
  fill("sources", ...fields.tracks.map(({ cell }, index) => {
    const [value, error] = valueOf(fields, cell);
    const status = fields.status[cell];
    const remark = { ok: "", unresolved: " · too weak to split the line" }[status];
    const card = element("div", "source", element("b", "", value), element("span", "", `${error} V/m`),
      element("p", remark === undefined ? "caution" : "quiet", `cell ${cell}${remark ?? ` · ${spaced(status)}`}`));
    card.style.color = sourceColour(index);
    return card;
  }));
}

function points({ x, field, error, limit }, color, name) {
  const size = rem(x.length > 80 ? 0.25 : 0.4);
  return [
    {
      x, y: field, name, mode: "markers", marker: { color, size },
      error_y: { array: error, color, thickness: 1, width: 0 }, hovertemplate: "%{y:.4g} V/m<extra></extra>",
    },
    {
      x, y: limit, showlegend: false, mode: "markers", marker: { color, size: 1.4 * size, symbol: "triangle-down-open" },
      hovertemplate: "below %{y:.2g} V/m<extra></extra>",
    },
  ];
}

export function drawCellFields(fields) {
  if (!fields) return drawEmpty("profile", "The first window is not full yet");
  const x = [...fields.field.keys()];
  const field = fields.field.map((value, cell) => (fields.limit[cell] == null ? value : null));
  const top = Math.max(...fields.field, ...fields.limit, 1e-9);
  draw("profile", points({ ...fields, x, field }, style("--signal")), {
    xaxis: axis("cell", { range: [-0.5, x.length - 0.5], fixedrange: true, showgrid: false, dtick: Math.ceil(x.length / 12) }),
    yaxis: axis("field (V/m)", { range: [0, 1.16 * top], fixedrange: true }),
  });
}

export function drawFields(fields, xTitle) {
  if (!fields) return drawEmpty("angles", "The first window is not full yet");
  const series = fields.tracks.flatMap((track, index) => points(track, sourceColour(index), `cell ${track.cell}`));
  draw("angles", series, {
    xaxis: axis(xTitle), yaxis: axis("field (V/m)"), uirevision: "fields", plot_bgcolor: "#ffffff08", showlegend: true,
  });
}
