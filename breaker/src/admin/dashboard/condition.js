// How a command is doing, and why, in words.

const STATES = {
  closed: ["healthy", "✓ Closed"],
  open: ["open", "✕ OPEN"],
  half_open: ["open", "◐ HALF-OPEN"],
  forced_open: ["open", "✕ FORCED OPEN"],
  forced_closed: ["failing", "! Forced closed"],
};
// Fewer durations have no percentiles to speak of.
const FEWEST_DURATIONS = 20;
const wordFor = (trouble) => (trouble === "rejecting" ? "refusing" : trouble);

// The keys that the filter has found, by the title of their command.
const foundKeys = new Map();

// How grave a command's condition is, and the words for it. They say so if they are not about the whole fleet.
function conditionOf(command) {
  const [level, label] = conditionAsShown(command);
  return [level, service.fleet && !isFleetShown() ? `${label} here` : label];
}

function conditionAsShown(command) {
  const [level, label] = STATES[command.state];
  if (!command.enabled) return ["failing", "! Disabled"];
  if (level === "open" && command.replicas > 1) return [level, `${label} on ${command.replicas_open} of ${command.replicas}`];
  if (command.state !== "closed") return [level, label];
  if (command.tripped_keys > 0) return ["open", `✕ ${count(command.tripped_keys)} of ${count(command.key_count)} keys OPEN`];
  if (command.trouble === "overloaded") return ["failing", `▲ Overloaded, limit ${count(command.max_concurrent)}`];
  const kind = command.watch?.replicas >= command.replicas ? "Watched" : command.has_circuit ? "Closed" : "Retry only";
  if (command.trouble === "failing" && command.window.failures + command.window.timeouts < command.window.inner_refusals) return ["failing", "▲ Inner calls fail"];
  if (command.trouble) return ["failing", `▲ ${kind}, ${wordFor(command.trouble)}`];
  if (command.role === "cause") return ["healthy", "✓ Recovered"];
  if (command.window.short_circuited > 0) return ["healthy", "✓ Closed again"];
  return command.rate > 0 ? ["healthy", `✓ ${kind}`] : ["idle", `${kind}, idle`];
}

function errorPercentOf({ window }) {
  const errors = window.failures + window.timeouts + window.short_circuited + window.rejected;
  return (100 * (errors + window.inner_refusals)) / Math.max(errors + window.successes + window.ignored + window.cancelled, 1);
}

function showState(badge, [level, label]) {
  setLevel(badge, level);
  setText(badge, label);
}

function tagsOf(command) {
  const { window, injecting_faults, overrides, watch } = command;
  const fallbackFailures = window.fallback_failures + window.fallback_rejected;
  return [
    fallbackFailures > 0 && ["open", `✕ Fallback failed ${count(fallbackFailures)}×`],
    watch && ["changed", `◌ Only watched${watchedOn(command)}`],
    command.enabled && command.replicas_disabled > 0 && ["failing", `! Disabled on ${command.replicas_disabled} of ${command.replicas}`],
    foundKeys.has(titleOf(command)) && ["changed", `Key ${foundKeys.get(titleOf(command)).join(", ")}`],
    injecting_faults && ["failing", "▲ faults injected"],
    overrides.length > 0 && ["changed", `✎ Override: ${listed(overrides, 3)}`],
  ].filter(Boolean);
}

function showTags(list, command) {
  show(list, tagsOf(command), (tag) => {
    const badge = element("li", "", "state");
    showState(badge, tag);
    return badge;
  });
}

function latencyOf({ latency_ms: { count: ran, p50, p99 }, in_flight, queued }) {
  const running = [[in_flight, "in flight"], [queued, "queued"]].map(([number, what]) => (number > 0 ? ` · ${count(number)} ${what}` : "")).join("");
  if (ran === 0) return `No attempt has ended${running}`;
  if (ran < FEWEST_DURATIONS) return `${ran === 1 ? "1 attempt took" : `${ran} attempts, median`} ${duration(p50)}${running}`;
  return `p50 ${duration(p50)} · p99 ${duration(p99)} of ${count(ran)}${running}`;
}

// Empty while only normal calls have been rejected. A replica of an older release has no others, and does not count them apart.
function rejectedByPriority({ window, totals }) {
  const { rejected, critical_rejected: critical, low_rejected: low } = window;
  return totals.critical_rejected + totals.low_rejected > 0 ? Object.entries({ critical, normal: Math.max(rejected - critical - low, 0), low }) : [];
}

function sinceOf({ incident, opening, trouble }) {
  // A replica of an older release tells only when its circuit opened.
  const [since, age] = incident ? [incident.since, incident.age_ms] : [opening?.at, service.now - opening?.at];
  if (!since) return "";
  if (!trouble) return `Was in trouble from ${clock(since)} until ${span(incident.quiet_ms)} ago`;
  return `In trouble since ${clock(since)} (${span(age).replace(" ", "\u00a0")})`;
}

function headlineOf(command) {
  const { opening, trouble, window, window_ms, open_on = [], replicas, replicas_open } = command;
  if (opening) {
    const isPartly = open_on.length > 0 && replicas_open < replicas;
    const where = isPartly ? ` on ${listed(open_on.map(replicaName), open_on.length, replicas_open)}` : "";
    const what = opening.key === null ? "The circuit" : `Key ${opening.key}`;
    return opening.reason === "forced open" ? `${what} is forced open${where}` : `${what} opened${where}: ${opening.reason}`;
  }
  if (trouble === "hanging") return "Its calls get no answer, and no timeout ends them while it is watched";
  const priorities = rejectedByPriority(command).map(([name, number]) => `${count(number)} ${name}`).join(", ");
  const parts = [[window.failures, "failed"], [window.timeouts, "timed out"], [window.rejected, `refused by a limit${priorities && ` (${priorities})`}`], [window.inner_refusals, "ended by an inner command"]];
  const said = parts.filter(([number]) => number > 0).map(([number, what]) => `${count(number)} ${what}`);
  return trouble && said.length > 0 ? `In the last ${span(window_ms)}: ${said.join(", ")}` : "";
}

// The answers to why, since when and who else. `more` names all of its neighbours.
function showWhy(parent, command, more) {
  if (parent.children.length === 0) parent.append(element("p", "", "headline"), element("p"), element("p", "", "error"), element("div"));
  const [since, headline, error, related] = parent.children;
  const { trouble, opening, errors, role, window } = command;
  const isByErrors = opening ? opening.error : window.failures + window.timeouts > 0;
  // The latest error of a command with keys may be another key's.
  const text = trouble && isByErrors && ((opening?.key != null && opening.error) || errors[0]?.text || opening?.error);
  setText(since, sinceOf(command));
  setText(headline, headlineOf(command));
  show(error, text ? [text] : [], (whole) => wrap("span", ...ownMarked(whole)));
  const rows = [
    ["Hurts", command.victims],
    [role === "cause" ? "Also hurt by" : "Hurt by", command.causes],
    ...(more ? [["Called by", command.callers], ["Calls", command.callees]] : []),
  ];
  const most = more ? Infinity : 4;
  show(related, rows.filter(([, names]) => names.length > 0), ([label, names]) => {
    const links = names.slice(0, most).flatMap((name, at) => [at === 0 ? " " : ", ", linkTo(name)]);
    return wrap("p", element("span", label, "note"), ...links, names.length > most ? " and more" : "");
  });
}
