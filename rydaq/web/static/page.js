// Polls the server and keeps the page current. A failed poll is simply followed by the next: that is the reconnection.

import { byId, fill, offerChoices } from "./dom.js";
import { drawCellFields, drawFields, showFieldCards, showPeak } from "./fields.js";
import * as panels from "./panels.js";
import { drawAngles, drawProfile, drawTrace } from "./plots.js";

const POLL_MS = 500;
const TIMEOUT_MS = 4000;
const SILENCE_MS = 2000;

const choices = { method: null, scale: "linear", view: "each source", cell: null };
let state = null;
let estimates = { methods: [], warnings: [] };
let trace = null;
let answeredAtMs = performance.now();

const method = () => estimates.methods.find((one) => one.name === choices.method) ?? estimates.methods[0];
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

// Gives null when there is no answer.
async function get(path) {
  try {
    const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

function choose(key, value) {
  choices[key] = value;
  showEstimates();
}

function selectCell(cell) {
  if (!(cell >= 0 && cell < state?.run?.cells)) return;
  byId("cell").value = cell;
  trace = null;
  choose("cell", cell);
  showState();
  showTrace();
}

function showState() {
  panels.showRun(state);
  panels.showHealth(state, choices.cell, selectCell);
  panels.showInstruments(state.status.instruments);
  panels.showWarnings([...(method()?.warnings ?? []), ...(state.status.warnings ?? []), ...estimates.warnings]);
}

function showEstimates() {
  const shown = method();
  const names = estimates.methods.map((one) => one.name);
  offerChoices("methods", names.length > 1 ? names : [], shown?.name, (name) => choose("method", name));
  const probe = Boolean(state?.run?.probe);
  const inVolts = probe || choices.view === "V/m";
  offerChoices("scales", probe ? [] : ["linear", "log"], choices.scale, (name) => choose("scale", name));
  offerChoices("views", probe ? [] : ["each source", "all angles", "V/m"], choices.view, (name) => choose("view", name));
  fill("sources-title", probe ? "Field" : "Angles of arrival");
  fill("profile-title", probe ? "Field in each cell" : "Power along the array");
  fill("angles-title", inVolts ? "Field over time" : "Angles over time");
  byId("profile-key").hidden = probe;
  byId("limit-key").hidden = !inVolts;
  byId("masked-key").hidden = !shown?.profile.masked.length;
  byId("truth-key").hidden = inVolts || !shown?.truth.angles_deg.length;
  showPeak(probe ? null : estimates.fields);
  if (probe) {
    showFieldCards(estimates.fields, state.run.transition);
    drawCellFields(estimates.fields);
  } else {
    panels.showSources(shown);
    drawProfile(shown, choices.cell, choices.scale === "log");
  }
  if (inVolts) drawFields(estimates.fields, estimates.x_title);
  else drawAngles(shown, estimates.x_title, choices.view === "each source");
}

function showTrace() {
  panels.showTraceFacts(trace, state?.statuses ?? []);
  drawTrace(trace);
}

async function pollState() {
  const answer = await get("state");
  if (!answer) {
    const silentMs = performance.now() - answeredAtMs;
    if (silentMs > SILENCE_MS) panels.showCondition(state, silentMs / 1000);
    return;
  }
  answeredAtMs = performance.now();
  if (answer.run?.run_id !== state?.run?.run_id) trace = null;
  state = answer;
  if (state.revision !== estimates.revision) {
    estimates = (await get("estimates")) ?? estimates;
    showEstimates();
  }
  if (state.brightest_cell !== null && (choices.cell === null || choices.cell >= state.run.cells)) {
    selectCell(state.brightest_cell);
  }
  byId("cell").max = (state.run?.cells ?? 1) - 1;
  panels.showCondition(state, null);
  showState();
}

async function pollTrace() {
  if (choices.cell === null || (state.status.finished && trace?.signal_v)) return;
  const answer = await get(`trace/${choices.cell}`);
  const keepLast = trace?.signal_v && !answer?.signal_v && state.status.finished;
  if (answer && !answer.busy && answer.cell === choices.cell && !keepLast) {
    trace = answer;
    showTrace();
  }
}

async function repeat(poll) {
  for (;;) {
    if (!document.hidden) await poll().catch(console.error);
    await pause(POLL_MS);
  }
}

byId("cell").oninput = (event) => event.target.validity.valid && selectCell(event.target.valueAsNumber);
document.onkeydown = (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (step && event.target !== byId("cell")) selectCell(choices.cell + step);
};
const resizing = new ResizeObserver(() => {
  showEstimates();
  showTrace();
});
document.querySelectorAll(".plot").forEach((plot) => resizing.observe(plot));
repeat(pollState);
repeat(pollTrace);
