// Polls the service, and paints the header and the alerts.

const POLL_EVERY = 1000;
const jumps = document.querySelectorAll("[data-jump]");
// A request is made for each word of the filter, up to this many.
const MOST_WORDS_AS_KEYS = 3;
const wordsOfFilter = () => byId("filter").value.toLowerCase().split(/\s+/).filter(Boolean);

// The overview has no keys, as there may be a thousand for each command.
async function findKeys() {
  const wanted = wordsOfFilter();
  const found = await Promise.all(wanted.slice(0, MOST_WORDS_AS_KEYS).map((word) => request(`keys?find=${encodeURIComponent(word)}`).catch(() => [])));
  if (wanted.join() !== wordsOfFilter().join()) return;
  foundKeys.clear();
  for (const command of found.flat()) foundKeys.set(titleOf(command), [...new Set([...(foundKeys.get(titleOf(command)) ?? []), ...command.keys])]);
  arrange();
  grids.commands.repaint();
}

function arrange() {
  const wanted = wordsOfFilter();
  for (const kind of ["pools", "collapsers"]) grids[kind].arrange(wanted);
  const cards = grids.commands.arrange(wanted);
  paintMap(cards, wanted.length > 0);
  for (const button of jumps) button.hidden = byId(button.dataset.jump).hidden;
  setText(byId("others-title"), cards.some(({ item }) => item.role) ? "Other commands" : "Commands");
  byId("nothing").hidden = cards.length > 0;
  setText(byId("nothing"), wanted.length > 0 ? "No command or key matches the filter." : "This service has no commands yet.");
}

function paintSummary({ commands, fleet, served_by }) {
  const levels = commands.map((command) => conditionOf(command)[0].replace("idle", "healthy"));
  const tally = (level) => levels.filter((each) => each === level).length;
  for (const level of ["open", "failing", "healthy"]) {
    setText(byId(`count-${level}`).firstChild, String(tally(level)));
    setLevel(byId(`count-${level}`), tally(level) > 0 ? level : "idle");
  }
  setText(byId("count-rate").firstChild, rate(commands.reduce((sum, command) => sum + command.rate, 0)));
  const replicas = isFleetShown() ? `${fleet.replicas} ${fleet.replicas === 1 ? "replica" : "replicas"}` : "this replica only";
  setText(byId("service"), fleet ? `${fleet.service} · ${replicas}` : location.host);
  setText(byId("served-by"), served_by ? `Served by ${replicaName(served_by)}` : "");
  document.title = `${tally("open") > 0 ? `(${tally("open")} open) ` : ""}breaker`;
}

function chaosAlerts(commands) {
  const names = commands.filter((command) => command.injecting_faults).map(titleOf);
  return names.length > 0 ? [["failing", `▲ Faults are being injected on purpose into ${listed(names, 5)}.`]] : [];
}

function alertsOf({ fleet, config_errors, commands }) {
  const down = `✕ ${isFleetShown() ? "Replicas may be missing" : "Showing this replica only"}. The last known overrides stay in force, and changes may fail: ${fleet?.error}`;
  const skipped = (fleet?.skipped ?? []).slice(0, 5).map((text) => ["failing", `▲ Skipped in Redis: ${text}`]);
  const refused = config_errors.slice(0, 5).map((text) => ["failing", `▲ Not applied, so the last good settings stay: ${text}`]);
  return [...(fleet?.error ? [["open", down]] : []), ...chaosAlerts(commands), ...refused, ...skipped];
}

function paintUnlock({ commands, shows_errors, writable }) {
  const line = byId("unlock");
  line.hidden = shows_errors || !commands.some(({ trouble, errors }) => trouble && errors.length > 0);
  line.lastChild.hidden = !writable;
  setText(line.firstChild, writable ? "Error texts can hold secrets. The admin token shows them." : "Error texts are hidden, because the service sets neither a token nor show_errors.");
}

async function poll() {
  const began = performance.now();
  const before = writes;
  const overview = await request("overview").catch(() => null);
  setTimeout(poll, Math.max(POLL_EVERY - (performance.now() - began), 100));
  refreshDetail();
  if (!overview) return noteAnswer("overview", false);
  if (before !== writes) return;
  const isFirst = answers.overview.at === null;
  [service, alertsOfService] = [overview, alertsOf(overview)];
  for (const [kind, grid] of Object.entries(grids)) grid.update(overview[kind]);
  // Before the map, which takes the width that is left.
  paintTimeline(overview);
  arrange();
  paintSummary(overview);
  paintUnlock(overview);
  paintOverrides(overview);
  if (isFirst || !dialog.open) followAddress();
  noteAnswer("overview", true);
  if (foundKeys.size + wordsOfFilter().length > 0) findKeys();
  if (await refreshTrends()) {
    grids.commands.repaint();
    refreshDetail();
  }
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
for (const button of jumps) button.onclick = () => byId(button.dataset.jump).scrollIntoView();
let typing;
byId("filter").oninput = () => {
  arrange();
  clearTimeout(typing);
  typing = setTimeout(findKeys, 150);
};
document.onkeydown = (event) => {
  if (event.key !== "/" || dialog.open || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  byId("filter").focus();
};
setTheme(remembered("localStorage", "theme"));
poll();
