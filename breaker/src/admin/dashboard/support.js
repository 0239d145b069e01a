// Requests, formatting and DOM helpers. Text from the server only ever goes into `textContent`.

const base = location.pathname.replace(/\/+$/, "");
const byId = (id) => document.getElementById(id);

async function request(path, { method = "GET", body, token } = {}) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const signal = AbortSignal.timeout(method === "GET" ? 4000 : 10000);
  const url = `${location.origin}${base}/api/${path}`;
  const response = await fetch(url, { method, headers, signal, body: JSON.stringify(body), cache: "no-store" });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  const error = new Error(answer?.error ?? `the server answered ${response.status}`);
  throw Object.assign(error, { status: response.status });
}

function pathOf(kind, item) {
  const names = item.group === undefined ? [item.name] : [item.group, item.name];
  return [kind, ...names.map(encodeURIComponent)].join("/");
}

// Storage may be forbidden, as in a sandboxed frame.
function remembered(storage, key, value) {
  try {
    if (value !== undefined) window[storage].setItem(`breaker-${key}`, value);
    return window[storage].getItem(`breaker-${key}`);
  } catch {
    return null;
  }
}

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function wrap(tag, ...children) {
  const parent = element(tag);
  parent.append(...children);
  return parent;
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function setLevel(node, level) {
  if (node.dataset.level !== level) node.dataset.level = level;
}

// Rebuilds `parent` only when `data` changes, so that selections and screen readers are left alone.
const shown = new WeakMap();
function show(parent, data, build) {
  const signature = JSON.stringify(data);
  if (shown.get(parent) === signature) return;
  shown.set(parent, signature);
  parent.replaceChildren(...data.map(build));
}

function showFigures(list, figures) {
  show(list, figures, ([name, value]) => wrap("div", element("dt", name), element("dd", value, value === "0" ? "zero" : "")));
}

function showLog(list, lines) {
  show(list, lines, ([at, text]) => wrap("li", element("time", new Date(at).toLocaleTimeString()), element("span", text)));
}

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const count = (number) => (number < 10000 ? String(number) : compact.format(number));
const rate = (number) => (number > 0 && number < 10 ? number.toFixed(1) : count(Math.round(number)));

function duration(millis) {
  if (millis >= 1000) return `${(millis / 1000).toFixed(1)} s`;
  return millis >= 1 ? `${Math.round(millis)} ms` : `${Math.round(millis * 1000)} µs`;
}

const STATES = {
  closed: ["healthy", "✓ Closed"],
  open: ["open", "✕ OPEN"],
  half_open: ["open", "◐ HALF-OPEN"],
  forced_open: ["open", "✕ FORCED OPEN"],
  forced_closed: ["failing", "! Forced closed"],
};
const FAILING_PERCENT = 10;

// How grave a command's condition is, and the words for it.
function conditionOf(command) {
  const [level, label] = conditionOfCircuit(command);
  return command.injecting_faults ? [level === "open" ? level : "failing", `${label} · faults injected`] : [level, label];
}

function conditionOfCircuit(command) {
  const [level, label] = STATES[command.state];
  if (!command.enabled) return ["failing", "! Disabled"];
  if (level === "open" && command.replicas > 1) return [level, `${label} on ${command.replicas_open} of ${command.replicas}`];
  if (command.state !== "closed") return [level, label];
  if (command.tripped_keys > 0) return ["open", `✕ ${count(command.tripped_keys)} of ${count(command.key_count)} keys OPEN`];
  if (command.auto_limit && command.max_concurrent) return ["failing", `▲ Overloaded, limit ${count(command.max_concurrent)}`];
  const kind = command.has_circuit ? "Closed" : "Retry only";
  if (command.error_percent >= FAILING_PERCENT) return ["failing", `▲ ${kind}, failing`];
  return command.rate > 0 ? ["healthy", `✓ ${kind}`] : ["idle", `${kind}, idle`];
}

function showState(badge, [level, label]) {
  setLevel(badge, level);
  setText(badge, label);
}
