// The keys in a command's panel, and the controls for one of them.

const MOST_KEYS_SHOWN = 200;

function paintKeys({ keys, replicas, key_count }) {
  selected.keys = { keys, replicas, key_count };
  byId("keys-section").hidden = keys.length === 0;
  const typed = byId("key").value.toLowerCase();
  const matching = keys.filter(({ key }) => key.toLowerCase().includes(typed));
  // Closed keys come in the order of their last calls, which would never stand still.
  const rank = ({ state }) => (state === "closed" ? 1 : 0);
  matching.sort((a, b) => rank(a) - rank(b) || a.key.localeCompare(b.key));
  const focused = document.activeElement.dataset?.key;
  show(byId("keys"), matching.slice(0, MOST_KEYS_SHOWN), ({ key, state, max_concurrent, replicas_open }) => {
    const [level, label] = STATES[state] ?? STATES.open;
    const button = element("button", "", "state");
    showState(button, [level, `${key}  ${label}${replicas_open ? ` on ${replicas_open} of ${replicas}` : ""}${max_concurrent ? `, limit ${max_concurrent}` : ""}`]);
    button.dataset.key = key;
    button.onclick = () => ((byId("key").value = key), paintKeys(selected.keys), byId("key").focus());
    return wrap("li", button);
  });
  if (focused !== undefined) [...byId("keys").querySelectorAll("button")].find(({ dataset }) => dataset.key === focused)?.focus();
  const isUnknown = typed && !keys.some(({ key }) => key === byId("key").value);
  setText(byId("keys-note"), isUnknown ? "No key in this list has exactly that name." : matching.length > MOST_KEYS_SHOWN ? `The first ${MOST_KEYS_SHOWN} are shown.` : "");
}

byId("key").oninput = () => paintKeys(selected.keys);
for (const button of dialog.querySelectorAll("[data-key-action]")) {
  button.onclick = () => {
    const [key, action] = [byId("key").value, button.dataset.keyAction];
    if (!key) return panelOutcome.tell("open", "✕ Choose a key first, or type its name.");
    const done = `${DONE[action]} key ${key.replaceAll("`", "'")} of`;
    // A browser takes dots in a path for a step up, which would reach the whole command.
    if (/^\.\.?$/.test(key)) return write("settings", "PATCH", done, { [`force:${key}`]: action === "reset" ? null : action.slice("force-".length) });
    write(`keys/${encodeURIComponent(key)}/${action}`, "POST", done);
  };
}
