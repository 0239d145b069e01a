// A command on each replica, the worst first.

function conditionOnReplica({ state, trouble, enabled, tripped_keys }) {
  if (!enabled) return ["failing", "! Disabled"];
  if (state !== "closed") return STATES[state];
  if (tripped_keys > 0) return ["open", `✕ ${count(tripped_keys)} ${tripped_keys === 1 ? "key" : "keys"} OPEN`];
  return trouble ? ["failing", `▲ Closed, ${wordFor(trouble)}`] : STATES.closed;
}

function paintReplicas({ by_replica: rows = [], replicas }) {
  byId("replicas-section").hidden = rows.length === 0;
  setText(byId("replicas-note"), rows.length < replicas ? `· the worst ${rows.length} of ${replicas}` : "");
  show(byId("replicas"), rows, (row) => {
    const [level, label] = conditionOnReplica(row);
    const figures = [`${rate(row.rate)} attempts/s`, `${rate(row.error_percent)}% errors`, row.p99_ms !== null && `p99 ${duration(row.p99_ms)}`, row.is_serving && "serves this page"];
    const badge = element("span", "", "state");
    showState(badge, [level, label]);
    return wrap("li", wrap("div", element("b", replicaName(row)), element("span", figures.filter(Boolean).join(" · "), "note")), badge);
  });
}
