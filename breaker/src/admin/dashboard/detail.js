// The panel of one command, pool or collapser, with its controls.

const dialog = byId("detail");
let selected = null;
// Counts writes, so that a poll which began before one cannot paint over its result.
let writes = 0;

const panelOutcome = new Outcome("outcome", () => [selected?.path, selected?.inForce], standingNote);

function standingNote() {
  if (!service.writable) return "Read-only: the service sets no admin token.";
  const force = selected?.force;
  if (!force) return "";
  return force.overridden ? `It stays forced ${force.value} until you press End forcing.` : `It is forced ${force.value} by ${force.origin}. To end that, set \`force\` to off below.`;
}

// The panel's address is the path of its subject in the API, however it is escaped.
function pathInAddress() {
  try {
    return location.hash.slice(1).split("/").map(decodeURIComponent).map(encodeURIComponent).join("/");
  } catch {
    return location.hash.slice(1);
  }
}

const gridOf = (path) => Object.values(grids).find(({ cards }) => cards.has(path));

function unknownAddress() {
  const path = pathInAddress();
  const shownPath = location.hash.slice(1, 200).replaceAll("`", "");
  return path && !gridOf(path) ? [["failing", `▲ The address names \`${shownPath}\`, which this service does not have now.`]] : [];
}

function followAddress() {
  const path = pathInAddress();
  if (dialog.open && selected.path === path) return;
  const grid = gridOf(path);
  if (grid) openDetail(grid.kind, grid.cards.get(path).item);
  else if (dialog.open) closeDetail(false);
}

// An address that stays gets the alert for an unknown one.
function closeDetail(leavesAddress) {
  if (leavesAddress && pathInAddress() === selected.path) history.pushState(null, "", location.pathname + location.search);
  dialog.close();
}

function openDetail(kind, item) {
  selected = { kind, path: pathOf(kind, item), title: titleOf(item), rows: new Map() };
  answers.panel = { at: performance.now(), failed: false };
  setText(byId("detail-group"), item.group ?? "pool");
  setText(byId("detail-name"), item.name);
  byId("settings").replaceChildren();
  for (const id of ["advice", "calls", "changes", "charts", "edits", "errors", "keys", "replicas", "watch"]) byId(`${id}-section`).hidden = true;
  byId("enforce").hidden = byId("watch").hidden = true;
  byId("detail-why").replaceChildren();
  byId("circuit-controls").hidden = !item.has_circuit;
  showState(byId("detail-state"), grids[kind].condition(item));
  showFigures(byId("figures"), []);
  byId("key").value = foundKeys.get(selected.title)?.[0] ?? "";
  panelOutcome.review();
  if (!dialog.open) dialog.showModal();
  dialog.scrollTop = 0;
  refreshDetail();
}

async function refreshDetail() {
  if (!dialog.open) return;
  const [wanted, before] = [selected, writes];
  try {
    const detail = await request(wanted.path);
    if (wanted !== selected) return;
    if (before === writes) paintDetail(detail);
    noteAnswer("panel", true);
  } catch (error) {
    if (wanted !== selected) return;
    if (error.status === 404 && !gridOf(wanted.path)) closeDetail(false);
    else noteAnswer("panel", false);
  }
}

// `done` says what was done, and is followed by the subject's name.
async function write(suffix, method, done, body) {
  const wanted = selected;
  try {
    const detail = await request(`${wanted.path}/${suffix}`, { method, body });
    writes += 1;
    if (wanted !== selected) return;
    for (const name of Object.keys(body ?? {})) Object.assign(wanted.rows.get(name) ?? {}, { edited: false });
    paintDetail(detail);
    const force = selected.force;
    const stays = force && (!force.overridden || suffix.startsWith("force-")) ? ` ${standingNote()}` : "";
    panelOutcome.tell("healthy", `✓ ${done} ${wanted.title}${service.fleet ? " for the whole fleet" : ""}.${stays}`);
  } catch (error) {
    if (wanted === selected) panelOutcome.tellError(error, "token");
  }
}

const change = (name, value) => write("settings", "PATCH", value === null ? `Cleared ${name} of` : `Set ${name} to ${value} on`, { [name]: value });

function paintDetail(detail) {
  // Its last replica has gone.
  if (detail.local === false && !grids[selected.kind].cards.has(selected.path)) return closeDetail(false);
  const force = detail.settings.find(({ name, value }) => name === "force" && value && value !== "off");
  selected.force = detail.enabled ? force : undefined;
  selected.inForce = [detail.settings.map(({ value }) => value), detail.keys?.filter(({ state }) => state.startsWith("forced")).map(({ key, state }) => key + state).sort()];
  setText(byId("reset"), force?.overridden ? "End forcing" : "Reset");
  showState(byId("detail-state"), grids[selected.kind].condition(detail));
  setMessage(byId("conflicts"), detail.conflicts.join(" "));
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
  for (const control of dialog.querySelectorAll(".toolbar button, section button, section input:not(#key)")) control.disabled = !service.writable;
  panelOutcome.review();
}

function paintCommandDetail(detail) {
  const fleetNote = detail.local === false ? ", on the replicas that have this command. This replica does not" : isFleetShown() ? ", over the fleet. State changes, closed keys and settings are this replica's" : service.fleet ? ", on this replica only" : "";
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
    ...rejectedByPriority(detail).map(([name, number]) => [`${name} refused`, count(number)]),
    ...latency,
    ["in flight", count(detail.in_flight)],
    ["queued", count(detail.queued)],
    [detail.auto_limit ? "auto limit" : "limit", detail.max_concurrent ? count(detail.max_concurrent) : "–"],
    ...(detail.rate_limit === null || detail.local === false ? [] : [["rate limit here", `${rate(detail.rate_limit)}/s`]]),
    ...(detail.has_circuit && detail.local !== false ? [["wait when open", duration(detail.open_wait_ms)]] : []),
  ]);

  byId("changes-section").hidden = detail.state_changes.length === 0;
  showLog(byId("changes"), detail.state_changes.map(lineOfState));

  paintReplicas(detail);
  paintKeys(detail);
  if (detail.local !== false) paintAdvice(detail);
}

const DONE = { "force-open": "Forced open", "force-closed": "Forced closed", reset: "Reset" };
const doneBy = (button) => (button.textContent === "End forcing" ? "Ended the forcing of" : DONE[button.dataset.action]);
for (const button of dialog.querySelectorAll("[data-action]")) {
  button.onclick = () => write(button.dataset.action, "POST", doneBy(button));
}
byId("close").onclick = () => closeDetail(true);
dialog.oncancel = () => closeDetail(true);
dialog.onclose = () => !dialog.open && gridOf(selected.path) && closeDetail(true);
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
