// The panel of one command, pool or collapser, with its controls.

const dialog = byId("detail");
let selected = null;
let access = { writable: false, fleet: null };
// Counts writes, so that a poll which began before one cannot paint over its result.
let writes = 0;

function openDetail(kind, item) {
  selected = { kind, path: pathOf(kind, item), rows: new Map() };
  setText(byId("detail-group"), item.group ?? "pool");
  setText(byId("detail-name"), item.name);
  byId("settings").replaceChildren();
  for (const id of ["advice-section", "changes-section", "keys-section"]) byId(id).hidden = true;
  byId("circuit-controls").hidden = !item.has_circuit;
  showState(byId("detail-state"), grids[kind].condition(item));
  showFigures(byId("figures"), []);
  report("idle", access.writable ? "" : "Read-only: the service sets no admin token.");
  dialog.showModal();
  refreshDetail();
}

function report(level, text) {
  setLevel(byId("outcome"), level);
  setText(byId("outcome"), text);
}

async function refreshDetail() {
  if (!dialog.open) return;
  const [wanted, before] = [selected, writes];
  try {
    const detail = await request(wanted.path);
    if (wanted === selected && before === writes) paintDetail(detail);
    if (wanted.unreachable) report("idle", "");
    wanted.unreachable = false;
  } catch (error) {
    wanted.unreachable = true;
    report("open", error.status ? error.message : "Disconnected: these figures are old.");
  }
}

async function write(suffix, method, done, body) {
  const [wanted, token] = [selected, byId("token").value.trim()];
  remembered("sessionStorage", "token", token);
  try {
    const detail = await request(`${wanted.path}/${suffix}`, { method, body, token });
    writes += 1;
    if (wanted !== selected) return;
    for (const name of Object.keys(body ?? {})) wanted.rows.get(name).edited = false;
    paintDetail(detail);
    report("healthy", `✓ ${done}${access.fleet ? " for the whole fleet" : ""}.${shadowed(detail, body)}`);
  } catch (error) {
    report("open", `✕ ${error.status === 401 ? "Enter the right admin token." : error.message}`);
    if (error.status === 401) byId("token").focus();
  }
}

function shadowed(detail, body) {
  const force = detail.settings.find((setting) => setting.name === "force");
  const forcedElsewhere = !body && force && force.value !== "off" && !force.overridden;
  return forcedElsewhere ? ` It stays forced by ${force.origin}; set force to off to overrule that.` : "";
}

const change = (name, value) => write("settings", "PATCH", value === null ? `Cleared ${name}` : `Set ${name} to ${value}`, { [name]: value });

function paintDetail(detail) {
  showState(byId("detail-state"), grids[selected.kind].condition(detail));
  setText(byId("conflicts"), detail.conflicts.join(" "));
  byId("token").hidden = !access.writable;
  paintSettings(detail.settings);
  if (selected.kind === "commands") {
    paintCommandDetail(detail);
  } else {
    setText(byId("scope"), `The last 10 s${access.fleet ? ", on this replica" : ""}.`);
    showFigures(byId("figures"), (selected.kind === "pools" ? poolFigures : collapserFigures)(detail));
  }
  for (const control of dialog.querySelectorAll(".toolbar button, section button, section input")) control.disabled = !access.writable;
}

const COUNTS = [
  ["ok", "successes"], ["failed", "failures"], ["timed out", "timeouts"], ["cut off by circuit", "short_circuited"],
  ["rejected by limit", "rejected"], ["ignored", "ignored"], ["cancelled", "cancelled"], ["retries", "retries"],
  ["fallback ok", "fallback_successes"], ["fallback failed", "fallback_failures"], ["cache hits", "cache_hits"],
];
// Shown only for a command that has had any.
const RARE_COUNTS = [
  ["hedges", "hedges"], ["hedges won", "hedge_wins"], ["probes failed", "failed_probes"], ["waited for rate", "rate_waits"],
  ["rejected by key", "key_rejected"], ["stale answers", "stale_answers"], ["redeliveries", "redeliveries"],
  ["injected errors", "injected_errors"], ["injected delays", "injected_delays"],
];

function paintCommandDetail(detail) {
  const fleetNote = access.fleet ? ", over the fleet. State changes, keys and origins are this replica's" : "";
  setText(byId("scope"), `The last ${duration(detail.window_ms).replace(".0", "")}${fleetNote}.`);
  const latency = ["p50", "p90", "p99", "max"].map((name) => [name, detail.latency_ms.count > 0 ? duration(detail.latency_ms[name]) : "–"]);
  showFigures(byId("figures"), [
    ...[...COUNTS, ...RARE_COUNTS.filter(([, name]) => detail.totals[name] > 0)].map(([label, name]) => [label, count(detail.window[name])]),
    ...latency,
    ["in flight", count(detail.in_flight)],
    ["queued", count(detail.queued)],
    [detail.auto_limit ? "auto limit" : "limit", detail.max_concurrent ? count(detail.max_concurrent) : "–"],
    ...(detail.has_circuit ? [["wait when open", duration(detail.open_wait_ms)]] : []),
  ]);

  const words = (state) => state.replace("_", " ");
  const line = ({ at, key, from, to }) => [at, `${key === null ? "" : `${key}: `}${words(from)} → ${words(to)}`];
  byId("changes-section").hidden = detail.state_changes.length === 0;
  showLog(byId("changes"), detail.state_changes.map(line));

  byId("keys-section").hidden = detail.keys.length === 0;
  show(byId("keys"), detail.keys.slice(0, 200), ({ key, state, max_concurrent }) => {
    const badge = element("li", "", "state");
    showState(badge, [STATES[state][0], `${key}  ${STATES[state][1]}${max_concurrent ? `, limit ${max_concurrent}` : ""}`]);
    return badge;
  });
  paintAdvice(detail.suggested);
}

const ADVICE = [
  ["timeout_ms", "p99 + median"],
  ["max_concurrent", "p99 × rate on one replica, with half again as headroom"],
];

// The rows stay and only their text changes, so that a button keeps the keyboard's focus.
function paintAdvice(suggested) {
  const [parent, caution] = [byId("advice"), "Timeouts cut off the slowest calls, so the real p99 is higher than these assume."];
  byId("advice-section").hidden = false;
  if (parent.children.length === 0) {
    parent.append(...ADVICE.map(([, why]) => wrap("div", element("b"), element("span", why, "note"), element("button", "Apply"))), element("p"));
  }
  ADVICE.forEach(([name], at) => {
    const [row, value] = [parent.children[at], suggested?.[name]];
    row.hidden = !value;
    setText(row.firstChild, `${name} = ${value}`);
    Object.assign(row.lastChild, { onclick: () => change(name, value), ariaLabel: `Apply ${name} = ${value}` });
  });
  parent.lastChild.className = suggested ? "warning" : "note";
  setText(parent.lastChild, suggested ? (suggested.cut_by_timeouts ? caution : "") : "Too few recent calls have run to tell.");
}

function createRow(name) {
  const row = { input: element("input"), origin: element("td", "", "origin"), clear: element("button", "Clear"), edited: false };
  Object.assign(row.input, {
    ariaLabel: name,
    oninput: () => (row.edited = true),
    onkeydown: (event) => {
      if (event.key === "Enter") change(name, row.input.value);
    },
  });
  Object.assign(row.clear, { ariaLabel: `Clear ${name}`, onclick: () => change(name, null) });
  byId("settings").append(wrap("tr", element("th", name), wrap("td", row.input), row.origin, wrap("td", row.clear)));
  selected.rows.set(name, row);
  return row;
}

function paintSettings(settings) {
  for (const { name, value, origin, overridden } of settings) {
    const row = selected.rows.get(name) ?? createRow(name);
    const text = Array.isArray(value) ? `[${value.join(", ")}]` : String(value);
    row.edited &&= row.input.value !== text;
    if (!row.edited && row.input.value !== text) row.input.value = text;
    setText(row.origin, row.edited ? `not applied yet; ${text} is in force` : origin);
    row.origin.classList.toggle("zero", origin === "built-in" && !row.edited);
    row.clear.hidden = !overridden;
  }
}

const DONE = { "force-open": "Forced open", "force-closed": "Forced closed", reset: "Reset" };
for (const button of dialog.querySelectorAll("[data-action]")) {
  button.onclick = () => write(button.dataset.action, "POST", DONE[button.dataset.action]);
}
byId("close").onclick = () => dialog.close();
byId("token").value = remembered("sessionStorage", "token") ?? "";
