// The last ten minutes, which the server keeps.

const TEN_MINUTES = 600_000;
const trends = { period: 5000, times: [], points: new Map(), asked: -Infinity, version: 0 };

// Asks for the rounds that it lacks, and says whether there were any.
async function refreshTrends() {
  // The fleet's points and one replica's must not stand in one chart.
  const isOfFleet = isFleetShown();
  if (trends.isOfFleet !== isOfFleet) Object.assign(trends, { isOfFleet, times: [], points: new Map(), version: trends.version + 1 });
  const last = trends.times.at(-1) ?? 0;
  if (service.now < last + trends.period || performance.now() < trends.asked + 900) return false;
  trends.asked = Infinity;
  const answer = await request(`trends?since=${last}`).catch(() => null);
  trends.asked = performance.now();
  if (!answer?.times.length || trends.isOfFleet !== isOfFleet) return false;
  trends.period = answer.period_ms;
  trends.times = [...trends.times, ...answer.times].filter((at) => at >= service.now - TEN_MINUTES);
  for (const command of answer.commands) {
    const path = pathOf("commands", command);
    const points = trends.points.get(path) ?? new Map();
    for (const [round, ...point] of command.points) points.set(answer.times[round], point);
    trends.points.set(path, points);
  }
  for (const [path, points] of trends.points) {
    for (const at of points.keys()) if (!(at >= trends.times[0])) points.delete(at);
    if (points.size === 0) trends.points.delete(path);
  }
  trends.version += 1;
  return true;
}

const RATE_CHART = {
  unit: (top) => `${rate(top)}/s`,
  series: [["all", (point) => point?.[0] ?? 0], ["bad", (point) => point?.[1] ?? 0], ["line", (point) => point?.[0] ?? 0]],
};
const LATENCY_CHART = {
  unit: duration,
  series: [["line p99", (point) => (point?.[4] >= FEWEST_DURATIONS ? point[3] : null)], ["line", (point) => (point?.[4] > 0 ? point[2] : null)]],
};

// A round's value holds for the period before it. A null leaves a gap.
function outline(values, x, y, isArea) {
  let [path, end] = ["", null];
  trends.times.forEach((at, round) => {
    if (values[round] === null) return (end = null);
    const joins = end !== null && at - end < 2.5 * trends.period;
    const [left, right, top] = [x(joins ? end : at - trends.period), x(at), y(values[round])];
    path += isArea ? `M${left},100V${top}H${right}V100Z` : `${joins ? `V${top}` : `M${left},${top}`}H${right}`;
    end = at;
  });
  return path;
}

function drawChart(parent, path, { unit, series }) {
  if (parent.dataset.drawn === `${trends.version} ${path}`) return;
  parent.dataset.drawn = `${trends.version} ${path}`;
  if (trends.times.length === 0) return parent.replaceChildren(element("span", "The first point comes in a few seconds.", "from"));
  const [start, end] = [trends.times[0] - trends.period, trends.times.at(-1)];
  const values = series.map(([, read]) => trends.times.map((at) => read(trends.points.get(path)?.get(at))));
  const top = Math.max(...values.flat().map(Number));
  const x = (at) => ((1000 * (at - start)) / (end - start)).toFixed(1);
  const y = (value) => (100 - (97 * value) / (top || 1)).toFixed(1);
  const picture = shape("svg", { viewBox: "0 0 1000 100", preserveAspectRatio: "none", role: "img", "aria-label": `The last ${span(end - start)}` });
  picture.append(...series.map(([name], at) => shape("path", { class: name, d: outline(values[at], x, y, !name.startsWith("line")) })));
  parent.replaceChildren(picture, element("span", `${span(end - start)} ago`, "from"), element("span", top > 0 ? `peak ${unit(top)}` : "", "top"), element("span", "now", "until"));
}
