// The settings in the panel of one command, pool or collapser, and suggestions for them.

function paintAdvice({ suggested, suggested_toml }) {
  const values = Object.entries(suggested ?? {}).filter(([, value]) => typeof value === "number");
  const text = values.map(([name, value]) => `${name} = ${value}`).join(", ");
  byId("advice-section").hidden = false;
  setText(byId("advice"), suggested_toml);
  setText(byId("apply"), `Apply ${text}`);
  Object.assign(byId("apply"), { hidden: values.length === 0, onclick: () => write("settings", "PATCH", `Set ${text} on`, Object.fromEntries(values)) });
}

function createRow(name) {
  const row = { input: element("input"), origin: element("td", "", "origin"), clear: element("button", "Clear"), edited: false };
  Object.assign(row.input, {
    ariaLabel: name,
    oninput: () => (row.edited = true),
    onkeydown: (event) => {
      if (event.key === "Enter") change(name, row.input.value);
    },
  });
  Object.assign(row.clear, { ariaLabel: `Clear ${name}`, onclick: () => change(name, null) });
  byId("settings").append(wrap("tr", element("th", name), wrap("td", row.input), row.origin, wrap("td", row.clear)));
  selected.rows.set(name, row);
  return row;
}

function paintSettings(settings) {
  for (const { name, value, origin, overridden, set_by_calls, hidden = [] } of settings) {
    const row = selected.rows.get(name) ?? createRow(name);
    const text = Array.isArray(value) ? `[${value.join(", ")}]` : String(value ?? "");
    row.edited &&= row.input.value !== text;
    if (!row.edited && row.input.value !== text) row.input.value = text;
    const hides = hidden.map((lost) => `; hides ${lost.value} from ${lost.origin}`).join("");
    setText(row.origin, row.edited ? `not applied yet; ${text} is in force` : `${set_by_calls ? "calls bring their own value; else " : ""}${origin}${hides}`);
    row.origin.classList.toggle("warning", hidden.length > 0);
    row.origin.classList.toggle("zero", (origin === "built-in" || value === null) && !row.edited && !set_by_calls);
    row.clear.hidden = !overridden;
  }
}
