// What enforcing would have done, and the switch between watching and enforcing.

const watchedOn = ({ watch, replicas }) => (watch.replicas < replicas ? ` on ${watch.replicas} of ${replicas}` : "");

function paintWatch(detail) {
  const { watch } = detail;
  byId("enforce").hidden = byId("watch-section").hidden = !(detail.enabled && watch);
  byId("watch").hidden = !detail.enabled || watch?.replicas >= detail.replicas;
  if (!watch) return;
  setMessage(byId("watch-summary"), watch.summary);
  byId("watch-table").hidden = !watch.rules.length;
  show(byId("watch-rules"), watch.rules, ({ rule, succeeded, failed, waiting_saved_ms, is_estimate }) =>
    wrap("tr", element("th", is_estimate ? `${rule} (estimate)` : rule), element("td", count(succeeded), succeeded ? "warning" : "zero"), element("td", count(failed)), element("td", span(waiting_saved_ms))),
  );
  const auto = watch.auto_began ? ` Auto would have begun at ${clock(watch.auto_began)}.` : "";
  setText(byId("watch-note"), `Watched${watchedOn(detail)} for ${span(watch.watched_ms)}, over ${count(watch.calls)} calls. A change of settings starts it anew.${auto}`);
}

for (const [id, other, enforce, done] of [["enforce", "watch", true, "Enforced"], ["watch", "enforce", false, "Only watched:"]]) {
  byId(id).onclick = async () => {
    await write("settings", "PATCH", done, { enforce });
    if (byId(id).hidden) byId(other).focus();
  };
}
