// The parts of the page that are text.

import { byId, duration, element, fill, fixed, signed, spaced, whole, withError } from "./dom.js";
import { sourceColour } from "./plots.js";

const LOW_DISK_BYTES = 2e9;

// Gives the word in the header, its tone, and a notice if what is shown is old.
function judge(state, silentForS) {
  if (silentForS !== null) {
    if (state?.status.finished) return ["finished", "quiet"];
    return ["offline", "bad", `Stale: rydaq has not answered for ${duration(silentForS)}. Reconnecting…`];
  }
  if (state.status.finished) return ["finished", "quiet"];
  if (state.data_age_s === null) return ["waiting for data", "caution"];
  const since = `Stale: the last snapshot came ${duration(state.data_age_s)} ago.`;
  if (state.status.connected === false) return ["no acquisition", "bad", `${since} The acquisition does not answer.`];
  return state.stale ? ["stale", "caution", since] : ["live", "good"];
}

export function showCondition(state, silentForS) {
  const [word, tone, notice] = judge(state, silentForS);
  fill("condition", word);
  byId("condition").className = `pill ${tone}`;
  fill("notice", notice ?? "");
  byId("notice").hidden = !notice;
  document.body.classList.toggle("stale", Boolean(notice));
}

export function showRun({ run, status, snapshots }) {
  byId("simulated").hidden = !run?.simulated;
  fill("run", [status.capture, run && `${run.cells} cells`].filter(Boolean).join(" · "));
  const free = status.disk_free_bytes;
  const rate = status.finished ? null : status.snapshots_per_s;
  const figures = [
    ["snapshots", whole(status.snapshots ?? snapshots)],
    ["per second", rate >= 100 ? whole(rate) : fixed(rate, rate >= 1 ? 1 : 3)],
    ["lag (snapshots)", whole(status.lag_snapshots ?? 0), status.lag_snapshots > 2 * run?.window],
    ["disk free", free == null ? "–" : `${fixed(free / 1e9, 1)} GB`, free != null && free < LOW_DISK_BYTES],
  ];
  if (status.dropped_messages) figures.push(["bad messages", whole(status.dropped_messages), true]);
  fill("figures", ...figures.map(([name, value, worrying]) =>
    element("div", "", element("dt", "", name), element("dd", worrying ? "caution" : "", value))));
}

export function showSources(method) {
  fill("window", method ? `${method.name} · window ${method.window} · ${whole(method.snapshots)} snapshots` : "");
  const missed = method?.missed_deg.map((angle) => `${signed(angle, 2)}°`).join(", ");
  fill("missed", missed ? `not found: ${missed}` : "");
  if (!method?.sources.length) {
    return fill("sources", element("p", "quiet", method ? "No source found." : "Waiting for the first window."));
  }
  fill("sources", ...method.sources.map((source) => {
    const digits = source.sigma_deg != null && source.sigma_deg < 0.05 ? 3 : 2;
    const details = [
      source.relative_db != null && `${fixed(source.relative_db, 1)} dB`,
      source.true_deg != null && `truth ${signed(source.true_deg, digits)}°`,
      source.range_sigma_m != null && `${withError(source.range_m, source.range_sigma_m).join(" ")} m away`,
      source.coherent_group != null && `coherent group ${source.coherent_group}`,
      source.unresolved && "unresolved: may be two sources",
    ];
    const card = element("div", "source",
      element("b", "", `${signed(source.angle_deg, digits)}°`),
      element("span", "", source.sigma_deg == null ? "" : `± ${fixed(source.sigma_deg, digits)}°`),
      element("p", source.unresolved ? "caution" : "quiet", details.filter(Boolean).join(" · ")));
    card.style.color = sourceColour(source.id);
    return card;
  }));
}

function stackedColours(counts, statuses) {
  const total = counts.reduce((sum, count) => sum + count, 0);
  let height = 0;
  const stops = counts.flatMap((count, code) =>
    (count ? `${statuses[code].colour} ${height}% ${(height += (100 * count) / total)}%` : []));
  return total ? `linear-gradient(to top, ${stops.join(", ")})` : "var(--rule)";
}

export function showHealth({ health, statuses }, selected, select) {
  const strip = byId("health");
  if (strip.children.length !== health.length) {
    strip.replaceChildren(...health.map((_, cell) => Object.assign(element("button", ""), { onclick: () => select(cell) })));
    strip.classList.toggle("dense", health.length > 128);
  }
  health.forEach((counts, cell) => {
    const button = strip.children[cell];
    const found = counts.flatMap((count, code) => (count ? `${count} ${spaced(statuses[code].word)}` : []));
    button.title = `cell ${cell}: ${found.join(", ") || "no data"}`;
    button.style.background = stackedColours(counts, statuses);
    button.tabIndex = cell === selected ? 0 : -1;
    button.setAttribute("aria-pressed", cell === selected);
  });
  const totals = statuses.map((_, code) => health.reduce((sum, counts) => sum + counts[code], 0));
  const all = totals.reduce((sum, count) => sum + count, 0);
  fill("health-key", all ? "Latest fits by cell:" : "", ...statuses.flatMap((status, code) => {
    if (!totals[code]) return [];
    const swatch = element("i", "swatch");
    swatch.style.background = status.colour;
    const percent = (100 * totals[code]) / all;
    const share = percent < 1 ? "<1" : fixed(percent, 0);
    return Object.assign(element("span", "", swatch, `${spaced(status.word)} ${share}%`), { title: status.meaning });
  }));
}

export function showTraceFacts(trace, statuses) {
  const status = statuses.find((one) => one.word === trace?.status);
  byId("trace-status").hidden = !status;
  if (!status) return fill("trace-facts", trace?.message ?? "");
  fill("trace-status", spaced(status.word));
  byId("trace-status").style.color = status.colour;
  const measured = `Ω/2π = ${fixed(trace.rabi_mhz, 2)} ± ${fixed(trace.sigma_mhz, 2)} MHz`;
  const splitting = `splitting ${fixed(trace.splitting_mhz, 2)} MHz`;
  const linewidth = `linewidth ${fixed(trace.linewidth_mhz, 2)} MHz`;
  const field = `${withError(trace.field_v_per_m, trace.field_error_v_per_m).join(" ")} V/m`;
  const facts = { ok: [field, measured, splitting, linewidth], unresolved: ["too weak to split", linewidth] };
  fill("trace-facts", facts[status.word]?.join(" · ") ?? status.meaning);
}

export function showInstruments(instruments = []) {
  const connected = instruments.filter((one) => one.state === "connected").length;
  const replayed = instruments.some((one) => one.state === "replayed");
  const summary = replayed ? "as recorded" : `${connected} of ${instruments.length} connected`;
  fill("instrument-count", instruments.length ? summary : "none reported");
  fill("instruments", ...instruments.map(({ name, driver, identity, state, error, reconnects }) => {
    const away = state !== "connected" && !replayed;
    const detail = away ? ` is ${state}: ${`${error ?? ""}`.replace(`${name}: `, "")}` : reconnects ? ` ↻${reconnects}` : "";
    const title = [driver, identity, reconnects && `reconnections: ${reconnects}`].filter(Boolean).join("; ");
    return Object.assign(element("li", away ? "bad" : replayed ? "quiet" : "", `${name}${detail}`), { title });
  }));
}

export function showWarnings(warnings) {
  const items = [...new Set(warnings)].map((text) => element("li", "caution", `${text}`));
  fill("warning-count", items.length ? `${items.length}` : "none");
  fill("warnings", ...items);
}
