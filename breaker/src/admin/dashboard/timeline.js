// Changes of settings and of state, as lines of a log.

const isOfFleet = ({ source, hidden_by }) => Boolean(service.fleet) && source === `fleet ${service.fleet.service}` && !hidden_by;

// A replica publishes only its latest changes, and one that joins later has none to tell.
function replicasOf(edit) {
  if (!service.fleet || isOfFleet(edit)) return "";
  if (!isFleetShown()) return ", on this replica";
  const isCounted = edit.at > service.changes_uncounted_until || edit.replicas >= service.fleet.replicas;
  return `, changed on ${isCounted ? "" : "at least "}${edit.replicas} of ${service.fleet.replicas}`;
}

function lineOfEdit(edit, named = true) {
  const { at, kind, names, count: all, setting, from, to, source, hidden_by } = edit;
  const whom = named ? `${kind === "command" ? "" : `${kind} `}${listed(names, 2, all)}: ` : "";
  const where = named ? replicasOf(edit) : "";
  if (hidden_by) return [at, `${whom}${setting} = ${to} has no effect`, "warning", `from ${source}${where}; ${hidden_by} keeps it at ${from}`];
  return [at, `${whom}${setting} ${from} → ${to}`, "", `by ${source}${where}`];
}

function paintTimeline({ changes, fleet }) {
  const writes = fleet?.history ?? [];
  const isSame = (change, { at, target }) => Math.abs(change.at - at) < 5000 && change.names.some((name) => target.endsWith(name));
  // A replica of an older release reports the overrides that it finds at its start as changes.
  const isReal = (change) => !isOfFleet(change) || writes.length === 0 || change.at < writes.at(-1).at || writes.some((write) => isSame(change, write));
  changes = changes.filter(isReal);
  const others = writes.filter((write) => /^(reset|(clear )?force:)/.test(write.change) || !changes.some((change) => isSame(change, write)));
  const lines = [...changes.map((change) => lineOfEdit(change)), ...others.map(({ at, target, change, replica }) => [at, `${target}: ${change}`, "", `through ${replica}`])];
  byId("history-section").hidden = lines.length === 0;
  showLog(byId("history"), lines.sort((a, b) => b[0] - a[0]));
}

function lineOfState({ at, key, from, to, times, reason, error }) {
  const what = from === "half_open" && to === "open" ? `still open after ${times === 1 ? "a probe" : `${times} rounds of probes`}` : `${words(from)} → ${words(to)}${reason ? `: ${reason}` : ""}`;
  return [at, `${key === null ? "" : `${key}: `}${what}`, "", error];
}
