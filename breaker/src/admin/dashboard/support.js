// Requests, formatting and DOM helpers. Text from the server only ever goes into `textContent`.

const base = location.pathname.replace(/\/+$/, "");
const byId = (id) => document.getElementById(id);
// The latest answer of `/api/overview`.
let service = { writable: false, fleet: null, now: 0, commands: [] };

async function request(path, { method = "GET", body } = {}) {
  // A header can hold nothing else, and a stray character must not cut the page off.
  const token = byId("token").value.trim().replace(/[^ -~\xa0-\xff]/g, "?");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const signal = AbortSignal.timeout(method === "GET" ? 4000 : 10000);
  const url = `${location.origin}${base}/api/${path}`;
  const doubt = method === "GET" ? "" : " The change may or may not have been made.";
  const response = await fetch(url, { method, headers, signal, body: JSON.stringify(body), cache: "no-store" }).catch(() => {
    throw new Error(`The service does not answer.${doubt}`);
  });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  const error = new Error(answer?.error ?? `The server answered ${response.status}.${response.status >= 500 ? doubt : ""}`);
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

// Our own messages put names between backticks.
function marked(text) {
  return text.split("`").map((part, at) => (at % 2 ? element("code", part) : part));
}

// The backticks in a backend's error are a part of it, except in the hints that we add.
function ownMarked(text) {
  return text.split(/(set `timeout_ms` to|by `chaos\.error_percent`)/).flatMap((part, at) => (at % 2 ? marked(part) : part));
}

function setMessage(node, text) {
  show(node, [text], (whole) => wrap("span", ...marked(whole)));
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
  show(list, lines, ([at, text, className, note]) => wrap("li", element("time", clock(at)), wrap("div", Object.assign(wrap("span", ...(className === "error" ? ownMarked(text) : [text])), { className }), element("span", note ? ` ${note}` : "", "note"))));
}

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const count = (number) => (number < 10000 ? String(number) : compact.format(number));
const rate = (number) => (number > 0 && number < 10 ? number.toFixed(1) : count(Math.round(number)));

function duration(millis) {
  if (millis >= 1000) return `${(millis / 1000).toFixed(1)} s`;
  return millis >= 1 ? `${Math.round(millis)} ms` : `${Math.round(millis * 1000)} µs`;
}

function span(millis) {
  const seconds = Math.max(Math.round(millis / 1000), 0);
  if (seconds < 90) return `${seconds} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function clock(at) {
  const date = new Date(at);
  return date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : date.toLocaleString();
}

const titleOf = ({ group, name }) => (group ? `${group}/${name}` : name);
const isFleetShown = () => Boolean(service.fleet) && !service.fleet.is_this_replica_only;
const replicaName = ({ host, pid }) => (pid > 1 ? `${host} (pid ${pid})` : host);
const words = (name) => name.replaceAll("_", " ");

function listed(names, most, all = names.length) {
  return names.slice(0, most).join(", ") + (all > most ? ` and ${all - most} more` : "");
}

function linkTo(command) {
  return Object.assign(element("a", command.name), { href: `#${pathOf("commands", command)}`, title: titleOf(command) });
}

function shape(tag, attributes) {
  const node = document.createElementNS(byId("any-svg").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}
