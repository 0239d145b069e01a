// All that the fleet has stored, also for commands and settings that this build lacks.

const overrideRows = new Map();

async function writeOverride({ kind, group, name, setting }, value) {
  const [path, outcome] = [pathOf(`${kind}s`, kind === "pool" ? { name } : { group, name }), byId("overrides-outcome")];
  try {
    await request(`${path}/settings`, { method: "PATCH", body: { [setting]: value } });
    showState(outcome, ["healthy", `✓ ${value === null ? "Cleared" : "Set"} ${setting} of ${titleOf({ group, name })}.`]);
  } catch (error) {
    showState(outcome, ["open", `✕ ${error.status === 401 ? "Enter the right admin token." : error.message}`]);
    if (error.status === 401) byId("overrides-token").focus();
  }
}

function createOverrideRow(stored) {
  const title = `${stored.kind === "command" ? "" : `${stored.kind} `}${titleOf(stored)}`;
  const [input, note, clear] = [element("input"), element("span", "", "note"), element("button", "Clear")];
  input.ariaLabel = `${stored.setting} of ${title}`;
  input.onkeydown = (event) => event.key === "Enter" ? void writeOverride(stored, input.value) : true;
  Object.assign(clear, { ariaLabel: `Clear ${input.ariaLabel}`, onclick: () => writeOverride(stored, null) });
  const node = wrap("li", wrap("div", element("b", title), note), wrap("label", element("span", stored.setting), input), clear);
  return { node, input, note, clear };
}

// The rows stay and only their text changes, so that typing is not disturbed.
function paintOverrides({ fleet, writable }) {
  const all = new Map((fleet?.overrides ?? []).map((each) => [JSON.stringify([each.kind, each.group, each.name, each.setting]), each]));
  byId("overrides-section").hidden = all.size === 0 && !byId("overrides-outcome").textContent;
  byId("overrides-token").hidden = !writable;
  setText(byId("overrides-note"), fleet?.override_count > all.size ? `${all.size} of ${fleet.override_count}; /api/overrides lists all` : "");
  for (const [key, { node }] of overrideRows) if (!all.has(key) && overrideRows.delete(key)) node.remove();
  for (const [key, stored] of all) {
    if (!overrideRows.has(key)) byId("overrides").append(overrideRows.set(key, createOverrideRow(stored)).get(key).node);
    const row = overrideRows.get(key);
    if (row.value !== stored.value) row.input.value = row.value = stored.value;
    const doubt = !stored.in_use && fleet.connected ? "no replica has it" : stored.understood ? "" : "this build cannot apply it";
    setText(row.note, `set at ${clock(stored.at)}${doubt && `; ${doubt}`}`);
    row.note.classList.toggle("warning", doubt !== "");
    row.input.disabled = row.clear.disabled = !writable;
  }
}
