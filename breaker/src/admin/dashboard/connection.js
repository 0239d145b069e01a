// How old the figures on the screen are. This one state marks the page and the panel alike.

// Three polls.
const OLD_AFTER = 3000;
// When each part of the screen was last brought up to date, and whether the latest try failed.
const answers = { overview: { at: null, failed: false }, panel: { at: null, failed: false } };
let alertsOfService = [];

function noteAnswer(part, isGood) {
  Object.assign(answers[part], { failed: !isGood }, isGood ? { at: performance.now() } : {});
  paintConnection();
}

function ageOfFigures() {
  const parts = byId("detail").open ? Object.values(answers) : [answers.overview];
  const age = Math.max(0, ...parts.map(({ at }) => (at === null ? 0 : performance.now() - at)));
  return { age, isOld: age > OLD_AFTER || parts.some(({ failed }) => failed) };
}

function showAlerts(parent, alerts) {
  show(parent, alerts, ([level, text]) => {
    const line = wrap("p", ...marked(text), element("span", "", "age"));
    setLevel(line, level);
    return line;
  });
}

function paintConnection() {
  const [{ age, isOld }, hasFigures] = [ageOfFigures(), answers.overview.at !== null];
  if (!hasFigures && !isOld) return;
  document.body.classList.toggle("stale", isOld);
  showState(byId("connection"), isOld ? ["open", "✕ Disconnected"] : ["healthy", "● Live"]);
  if (isOld) document.title = "(disconnected) breaker";
  const silence = [["open", "✕ The service does not answer."]];
  const inPanel = service.fleet?.error ? [["open", `✕ Redis is in trouble. ${isFleetShown() ? "Replicas may be missing" : "This is one replica only"}.`]] : [];
  showAlerts(byId("alerts"), isOld ? silence : [...unknownAddress(), ...alertsOfService]);
  showAlerts(byId("detail-alerts"), isOld ? silence : inPanel);
  for (const node of document.querySelectorAll(".age")) {
    // A screen reader would read the whole alert again each second.
    node.ariaHidden = "true";
    setText(node, isOld && hasFigures ? ` These figures are ${span(age)} old.` : "");
  }
  for (const outcome of [panelOutcome, overridesOutcome]) outcome.review();
}

setInterval(paintConnection, 500);
