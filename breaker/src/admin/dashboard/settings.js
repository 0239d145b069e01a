// The settings in the panel of one command, pool or collapser, and suggestions for them.

const ADVICE = [
  ["timeout_ms", "p99 + median"],
  ["max_concurrent", "p99 × rate on one replica, with half again as headroom"],
];

// The rows stay and only their text changes, so that a button keeps the keyboard's focus.
function paintAdvice(suggested) {
  const [parent, caution] = [byId("advice"), "Timeouts cut off the slowest calls, so the real p99 is higher than these assume."];
  byId("advice-section").hidden = false;
  if (parent.children.length === 0) {
    parent.append(...ADVICE.map(([, why]) => wrap("div", element("b"), element("span", why, "note"), element("button", "Apply"))), element("p"));
  }
  ADVICE.forEach(([name], at) => {
    const [row, value] = [parent.children[at], suggested?.[name]];
    row.hidden = !value;
    setText(row.firstChild, `${name} = ${value}`);
    Object.assign(row.lastChild, { onclick: () => change(name, value), ariaLabel: `Apply ${name} = ${value}` });
  });
  parent.lastChild.className = suggested ? "warning" : "note";
  setText(parent.lastChild, suggested ? (suggested.cut_by_timeouts ? caution : "") : "Too few recent calls have succeeded to tell.");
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
  for (const { name, value, origin, overridden, hidden = [] } of settings) {
    const row = selected.rows.get(name) ?? createRow(name);
    const text = Array.isArray(value) ? `[${value.join(", ")}]` : String(value ?? "");
    row.edited &&= row.input.value !== text;
    if (!row.edited && row.input.value !== text) row.input.value = text;
    const hides = hidden.map((lost) => `; hides ${lost.value} from ${lost.origin}`).join("");
    setText(row.origin, row.edited ? `not applied yet; ${text} is in force` : origin + hides);
    row.origin.classList.toggle("warning", hidden.length > 0);
    row.origin.classList.toggle("zero", (origin === "built-in" || value === null) && !row.edited);
    row.clear.hidden = !overridden;
  }
}
