// Changes of settings and of state, as lines of a log.

function lineOfEdit({ at, kind, names, count: all, setting, from, to, source, hidden_by, replicas }, named = true) {
  const whom = named ? `${kind === "command" ? "" : `${kind} `}${listed(names, 2, all)}: ` : "";
  const where = service.fleet && named ? `, on ${replicas} of ${service.fleet.replicas}` : "";
  if (hidden_by) return [at, `${whom}${setting} = ${to} has no effect`, "warning", `from ${source}${where}; ${hidden_by} keeps it at ${from}`];
  return [at, `${whom}${setting} ${from} → ${to}`, "", `by ${source}${where}`];
}

function paintTimeline({ changes, fleet }) {
  // This replica has heard of the fleet's settings since it started, and of nothing else in that history.
  const isKnown = ({ at, target }) => changes.some((change) => Math.abs(change.at - at) < 5000 && change.names.some((name) => target.endsWith(name)));
  const others = (fleet?.history ?? []).filter((write) => write.change === "reset" || !isKnown(write));
  const lines = [...changes.map((change) => lineOfEdit(change)), ...others.map(({ at, target, change, replica }) => [at, `${target}: ${change}`, "", `through ${replica}`])];
  byId("history-section").hidden = lines.length === 0;
  showLog(byId("history"), lines.sort((a, b) => b[0] - a[0]));
}

function lineOfState({ at, key, from, to, times, reason, error }) {
  const what = from === "half_open" && to === "open" ? `still open after ${times === 1 ? "a probe" : `${times} rounds of probes`}` : `${words(from)} → ${words(to)}${reason ? `: ${reason}` : ""}`;
  return [at, `${key === null ? "" : `${key}: `}${what}`, "", error];
}
