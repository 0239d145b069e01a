// The panel of one command, pool or collapser, with its controls.

const dialog = byId("detail");
let selected = null;
// Counts writes, so that a poll which began before one cannot paint over its result.
let writes = 0;

// The panel's address is the path of its subject in the API.
function followAddress() {
  const path = location.hash.slice(1);
  if (dialog.open && selected.path === path) return;
  const grid = Object.values(grids).find(({ cards }) => cards.has(path));
  if (grid) openDetail(grid.kind, grid.cards.get(path).item);
  else dialog.close();
}

function openDetail(kind, item) {
  selected = { kind, path: pathOf(kind, item), rows: new Map() };
  setText(byId("detail-group"), item.group ?? "pool");
  setText(byId("detail-name"), item.name);
  byId("settings").replaceChildren();
  for (const id of ["advice", "calls", "changes", "charts", "edits", "errors", "keys", "watch"]) byId(`${id}-section`).hidden = true;
  byId("enforce").hidden = byId("watch").hidden = true;
  byId("detail-why").replaceChildren();
  byId("circuit-controls").hidden = !item.has_circuit;
  showState(byId("detail-state"), grids[kind].condition(item));
  showFigures(byId("figures"), []);
  report("idle", service.writable ? "" : "Read-only: the service sets no admin token.");
  if (!dialog.open) dialog.showModal();
  dialog.scrollTop = 0;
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
  const wanted = selected;
  try {
    const detail = await request(`${wanted.path}/${suffix}`, { method, body });
    writes += 1;
    if (wanted !== selected) return;
    for (const name of Object.keys(body ?? {})) Object.assign(wanted.rows.get(name) ?? {}, { edited: false });
    paintDetail(detail);
    report("healthy", `✓ ${done}${service.fleet ? " for the whole fleet" : ""}.${shadowed(detail, body)}`);
  } catch (error) {
    report("open", `✕ ${error.status === 401 ? "Enter the right admin token." : error.message}`);
    if (error.status === 401) byId("token").focus();
  }
}

function shadowed(detail, body) {
  const force = detail.settings.find((setting) => setting.name === "force");
  const forcedElsewhere = !body && force && force.value && force.value !== "off" && !force.overridden;
  return forcedElsewhere ? ` It stays forced by ${force.origin}; set force to off to overrule that.` : "";
}

const change = (name, value) => write("settings", "PATCH", value === null ? `Cleared ${name}` : `Set ${name} to ${value}`, { [name]: value });

function paintDetail(detail) {
  // Its last replica has gone.
  if (detail.local === false && !grids[selected.kind].cards.has(selected.path)) return dialog.close();
  showState(byId("detail-state"), grids[selected.kind].condition(detail));
  setText(byId("conflicts"), detail.conflicts.join(" "));
  byId("token").hidden = !service.writable;
  paintSettings(detail.settings);
  byId("edits-section").hidden = detail.changes.length === 0;
  showLog(byId("edits"), detail.changes.map((edit) => lineOfEdit(edit, false)));
  setText(byId("figures-title"), selected.kind === "commands" ? "Attempts" : "Figures");
  if (selected.kind === "commands") {
    paintCommandDetail(detail);
  } else {
    setText(byId("scope"), `The last 10 s${service.fleet && detail.local !== false ? ", on this replica" : ""}.`);
    showFigures(byId("figures"), (selected.kind === "pools" ? poolFigures : collapserFigures)(detail));
  }
  for (const control of dialog.querySelectorAll(".toolbar button, section button, section input")) control.disabled = !service.writable;
}

function paintCommandDetail(detail) {
  const fleetNote = detail.local === false ? ", on the replicas that have this command. This replica does not" : service.fleet ? ", over the fleet. State changes, keys and settings are this replica's" : "";
  setText(byId("scope"), `Counts are of the last ${duration(detail.window_ms).replace(".0", "")}${fleetNote}.`);
  showWhy(byId("detail-why"), detail, true);
  paintWatch(detail);
  byId("charts-section").hidden = byId("calls-section").hidden = false;
  drawChart(byId("rate-chart"), selected.path, RATE_CHART);
  drawChart(byId("latency-chart"), selected.path, LATENCY_CHART);
  byId("errors-section").hidden = detail.errors.length === 0;
  const unread = service.writable ? "(the admin token shows the text)" : "(the service does not show the text)";
  showLog(byId("errors"), detail.errors.map(({ at, text, count: times }) => [at, text ?? unread, text ? "error" : "note", `${count(times)}×`]));
  const { answered, fallback, stale, failed } = detail.calls;
  showFigures(byId("calls"), Object.entries({ answer: answered, fallback, "stale value": stale, failure: failed }).map(([name, number]) => [name, count(number)]));

  const ran = detail.latency_ms.count;
  const percentiles = ["p50", "p90", "p99", "max"].map((name) => [name, ran >= (name === "max" ? 1 : FEWEST_DURATIONS) ? duration(detail.latency_ms[name]) : "–"]);
  const latency = [["timed attempts", count(ran)], ...percentiles];
  showFigures(byId("figures"), [
    ...COUNTERS.filter(({ name, always }) => always || detail.totals[name] > 0).map(({ label, name }) => [label, count(detail.window[name])]),
    ...rejectedByPriority(detail).map(([name, number]) => [`${name} rejected`, count(number)]),
    ...latency,
    ["in flight", count(detail.in_flight)],
    ["queued", count(detail.queued)],
    [detail.auto_limit ? "auto limit" : "limit", detail.max_concurrent ? count(detail.max_concurrent) : "–"],
    ...(detail.rate_limit === null || detail.local === false ? [] : [["rate limit here", `${rate(detail.rate_limit)}/s`]]),
    ...(detail.has_circuit && detail.local !== false ? [["wait when open", duration(detail.open_wait_ms)]] : []),
  ]);

  byId("changes-section").hidden = detail.state_changes.length === 0;
  showLog(byId("changes"), detail.state_changes.map(lineOfState));

  byId("keys-section").hidden = detail.keys.length === 0;
  show(byId("keys"), detail.keys.slice(0, 200), ({ key, state, max_concurrent }) => {
    const badge = element("li", "", "state");
    showState(badge, [STATES[state][0], `${key}  ${STATES[state][1]}${max_concurrent ? `, limit ${max_concurrent}` : ""}`]);
    return badge;
  });
  if (detail.local !== false) paintAdvice(detail);
}

const DONE = { "force-open": "Forced open", "force-closed": "Forced closed", reset: "Reset" };
for (const button of dialog.querySelectorAll("[data-action]")) {
  button.onclick = () => write(button.dataset.action, "POST", DONE[button.dataset.action]);
}
byId("close").onclick = () => dialog.close();
dialog.onclose = () => {
  if (!dialog.open && location.hash === `#${selected.path}`) history.pushState(null, "", location.pathname + location.search);
};
window.onhashchange = followAddress;

// One token in three fields.
const tokenFields = ["token", "reader-token", "overrides-token"].map(byId);
for (const field of tokenFields) {
  field.value = remembered("sessionStorage", "token") ?? "";
  field.oninput = () => {
    remembered("sessionStorage", "token", field.value);
    for (const other of tokenFields) if (other !== field) other.value = field.value;
  };
}
