// Polls the service, and paints the header and the alerts.

const POLL_EVERY = 1000;
let lastSeen = null;

function arrange() {
  const words = byId("filter").value.toLowerCase().split(/\s+/).filter(Boolean);
  for (const kind of ["pools", "collapsers"]) byId(`${kind}-section`).hidden = grids[kind].arrange(words) === 0;
  byId("nothing").hidden = grids.commands.arrange(words) > 0;
  setText(byId("nothing"), words.length > 0 ? "No command matches the filter." : "This service has no commands yet.");
}

function paintSummary(commands, fleet) {
  const levels = commands.map((command) => conditionOf(command)[0].replace("idle", "healthy"));
  const tally = (level) => levels.filter((each) => each === level).length;
  for (const level of ["open", "failing", "healthy"]) {
    setText(byId(`count-${level}`).firstChild, String(tally(level)));
    setLevel(byId(`count-${level}`), tally(level) > 0 ? level : "idle");
  }
  setText(byId("count-rate").firstChild, rate(commands.reduce((sum, command) => sum + command.rate, 0)));
  const replicas = fleet?.connected ? `${fleet.replicas} ${fleet.replicas === 1 ? "replica" : "replicas"}` : "this replica only";
  setText(byId("service"), fleet ? `${fleet.service} · ${replicas}` : location.host);
  document.title = `${tally("open") > 0 ? `(${tally("open")} open) ` : ""}breaker`;
}

function showAlerts(alerts) {
  show(byId("alerts"), alerts, ([level, text]) => {
    const line = element("p", text);
    setLevel(line, level);
    return line;
  });
}

function chaosAlerts(commands) {
  const names = commands.filter((command) => command.injecting_faults).map(({ group, name }) => `${group}/${name}`);
  const more = names.length > 5 ? ` and ${names.length - 5} more` : "";
  return names.length > 0 ? [["failing", `▲ Faults are being injected on purpose into ${names.slice(0, 5).join(", ")}${more}.`]] : [];
}

function paintAlerts({ fleet, config_errors, commands }) {
  const down = `✕ Showing this replica only. The last known overrides stay in force, and changes will fail: ${fleet?.error}`;
  const skipped = (fleet?.skipped ?? []).slice(0, 5).map((text) => ["failing", `▲ Skipped in Redis: ${text}`]);
  const refused = config_errors.slice(0, 5).map((text) => ["failing", `▲ Not applied, so the last good settings stay: ${text}`]);
  showAlerts([...(fleet?.error ? [["open", down]] : []), ...chaosAlerts(commands), ...refused, ...skipped]);
}

function paintHistory(fleet) {
  const history = fleet?.history ?? [];
  byId("history-section").hidden = history.length === 0;
  showLog(byId("history"), history.map(({ at, target, change, replica }) => [at, `${target}: ${change} (through ${replica})`]));
}

async function poll() {
  const began = performance.now();
  const overview = await request("overview").catch(() => null);
  setTimeout(poll, Math.max(POLL_EVERY - (performance.now() - began), 100));
  document.body.classList.toggle("stale", !overview);
  showState(byId("connection"), overview ? ["healthy", "● Live"] : ["open", "✕ Disconnected"]);
  refreshDetail();
  if (!overview) {
    const since = lastSeen ? ` These figures are from ${lastSeen.toLocaleTimeString()}.` : "";
    document.title = "(disconnected) breaker";
    return showAlerts([["open", `✕ The service does not answer.${since} Reconnecting…`]]);
  }
  lastSeen = new Date();
  access = { writable: overview.writable, fleet: overview.fleet };
  for (const [kind, grid] of Object.entries(grids)) grid.update(overview[kind]);
  arrange();
  paintSummary(overview.commands, overview.fleet);
  paintAlerts(overview);
  paintHistory(overview.fleet);
}

function setTheme(theme) {
  if (theme) document.documentElement.dataset.theme = theme;
}

byId("theme").onclick = () => {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const next = (document.documentElement.dataset.theme ?? system) === "dark" ? "light" : "dark";
  remembered("localStorage", "theme", next);
  setTheme(next);
};
byId("filter").oninput = arrange;
document.onkeydown = (event) => {
  if (event.key !== "/" || dialog.open || event.target === byId("filter")) return;
  event.preventDefault();
  byId("filter").focus();
};
setTheme(remembered("localStorage", "theme"));
poll();
