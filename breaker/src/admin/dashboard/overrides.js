// All that was set at run time. In a fleet that is what Redis holds, also for commands and settings that this build lacks.

const overrideRows = new Map();
const storedOverrides = () => (service.fleet ?? service).overrides ?? [];
const keyOfOverride = ({ kind, group, name, setting }) => JSON.stringify([kind, group, name, setting]);
// The override that was last written, whose value the result speaks of.
let written = null;
const overridesOutcome = new Outcome("overrides-outcome", () => storedOverrides().find((each) => keyOfOverride(each) === written)?.value);

async function writeOverride(stored, value) {
  const { kind, group, name, setting } = stored;
  written = keyOfOverride(stored);
  try {
    await request(`${pathOf(`${kind}s`, kind === "pool" ? { name } : { group, name })}/settings`, { method: "PATCH", body: { [setting]: value } });
    writes += 1;
    Object.assign(overrideRows.get(written) ?? {}, { edited: false });
    service = await request("overview").catch(() => service);
    overridesOutcome.tell("healthy", `✓ ${value === null ? "Cleared" : "Set"} ${setting} of ${titleOf({ group, name })}.`);
    paintOverrides(service);
  } catch (error) {
    overridesOutcome.tellError(error, "overrides-token");
  }
}

function createOverrideRow(stored) {
  const title = `${stored.kind === "command" ? "" : `${stored.kind} `}${titleOf(stored)}`;
  const [input, note, clear] = [element("input"), element("span", "", "note"), element("button", "Clear")];
  input.ariaLabel = `${stored.setting} of ${title}`;
  input.onkeydown = (event) => event.key === "Enter" ? void writeOverride(stored, input.value) : true;
  Object.assign(clear, { ariaLabel: `Clear ${input.ariaLabel}`, onclick: () => writeOverride(stored, null) });
  const node = wrap("li", wrap("div", element("b", title), note), wrap("label", element("span", stored.setting), input), clear);
  const row = { node, input, note, clear, edited: false };
  input.oninput = () => ((row.edited = true), paintOverrides(service));
  return row;
}

// The rows stay and only their text changes, so that typing is not disturbed.
function paintOverrides({ fleet, writable }) {
  const [all, { override_count }] = [new Map(storedOverrides().map((each) => [keyOfOverride(each), each])), fleet ?? service];
  setText(byId("overrides-title"), fleet ? "The fleet's overrides" : "Overrides");
  byId("overrides-section").hidden = all.size === 0 && !byId("overrides-outcome").textContent;
  byId("overrides-token").hidden = !writable;
  setText(byId("overrides-note"), override_count > all.size ? `${all.size} of ${override_count}; /api/overrides lists all` : "");
  for (const [key, { node }] of overrideRows) if (!all.has(key) && overrideRows.delete(key)) node.remove();
  for (const [key, stored] of all) {
    if (!overrideRows.has(key)) byId("overrides").append(overrideRows.set(key, createOverrideRow(stored)).get(key).node);
    const row = overrideRows.get(key);
    row.edited &&= row.input.value !== stored.value;
    if (!row.edited && row.input.value !== stored.value) row.input.value = stored.value;
    const unused = !stored.in_use && fleet.connected ? "no replica has it" : stored.understood ? "" : "this build cannot apply it";
    const doubt = row.edited ? `not applied yet; ${stored.value} is in force` : unused;
    setText(row.note, [stored.at && `set at ${clock(stored.at)}`, doubt].filter(Boolean).join("; "));
    row.note.classList.toggle("warning", doubt !== "");
    row.input.disabled = row.clear.disabled = !writable;
  }
}
