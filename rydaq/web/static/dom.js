// Text reaches the page through these helpers alone, and always as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// Leaves an unchanged part alone, so that selections and tooltips survive a refresh.
export function fill(id, ...children) {
  const parent = byId(id);
  const fresh = parent.cloneNode();
  fresh.append(...children);
  if (!fresh.isEqualNode(parent)) parent.replaceChildren(...fresh.childNodes);
}

export function offerChoices(id, names, chosen, choose) {
  fill(id, ...names.map((name) => {
    const button = element("button", "", name);
    button.setAttribute("aria-pressed", name === chosen);
    button.onclick = () => choose(name);
    return button;
  }));
}

export const fixed = (value, digits) =>
  (value == null ? "–" : value.toFixed(digits).replace(/^-(?=[0.]+$)/, "").replace("-", "−"));
export const signed = (value, digits) => `${value > 0 ? "+" : ""}${fixed(value, digits)}`;
export const whole = (value) => Math.round(value).toLocaleString("en").replaceAll(",", "\u202f");
export const spaced = (word) => word.replaceAll("_", " ");

// A value and its error, both to the error's second digit.
export function withError(value, error) {
  if (!(error > 0)) return [value == null ? "–" : value.toPrecision(4), ""];
  const digits = Math.min(Math.max(1 - Math.floor(Math.log10(error)), 0), 9);
  return [fixed(value, digits), `± ${fixed(error, digits)}`];
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}
