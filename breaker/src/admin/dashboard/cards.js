// The grids of cards. Only cards near the screen are painted, which keeps hundreds of them smooth.

const SAMPLES = 60;
const GRAVITY = { open: 0, failing: 1, healthy: 2, idle: 3 };

const cardOf = new WeakMap();
const onScreen = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      const card = cardOf.get(target);
      card.visible = isIntersecting;
      if (isIntersecting) card.paint(card);
    }
  },
  { rootMargin: "300px" },
);

const unanswered = (counts) => counts.failures + counts.timeouts + counts.short_circuited + counts.rejected;
const attempts = (counts) => counts.successes + counts.ignored + counts.cancelled + unanswered(counts);

// Calls and errors a second since the last poll. A fleet's totals arrive in steps, and jump as
// replicas come and go, so there the window's average stands in.
function sample(card, item, now) {
  const comparable = card.item && item.replicas === 1 && card.item.replicas === 1 && attempts(item.totals) >= attempts(card.item.totals);
  if (!comparable) return [item.rate, (item.rate * item.error_percent) / 100];
  return [attempts, unanswered].map((sum) => (Math.max(sum(item.totals) - sum(card.item.totals), 0) * 1000) / (now - card.seen));
}

class Grid {
  constructor(kind, template, condition, paint) {
    Object.assign(this, { kind, template, condition, paint, parent: byId(kind), cards: new Map() });
  }

  update(items) {
    const [before, now] = [this.cards, performance.now()];
    this.cards = new Map();
    for (const item of items) {
      const path = pathOf(this.kind, item);
      const card = before.get(path) ?? this.create(path, item);
      before.delete(path);
      if (item.totals) card.samples = [...card.samples.slice(1 - SAMPLES), sample(card, item, now)];
      this.cards.set(path, Object.assign(card, { item, seen: now, condition: this.condition(item) }));
      if (card.visible) card.paint(card);
    }
    for (const { node } of before.values()) {
      onScreen.unobserve(node);
      node.remove();
    }
  }

  create(path, item) {
    const node = byId(this.template).content.firstElementChild.cloneNode(true);
    const card = { node, samples: [], paint: this.paint, title: [item.group, item.name].filter(Boolean).join("/") };
    const [name, group] = [node.querySelector(".name"), node.querySelector(".group")];
    Object.assign(name, { textContent: item.name, title: card.title, onclick: () => openDetail(this.kind, card.item) });
    if (group) group.textContent = item.group;
    cardOf.set(node, card);
    onScreen.observe(node);
    return card;
  }

  // The gravest first, then by name, so that a card moves only when its condition does.
  arrange(words) {
    const cards = [...this.cards.values()].sort((a, b) => GRAVITY[a.condition[0]] - GRAVITY[b.condition[0]]);
    const focused = document.activeElement;
    const inPlace = cards.every((card, at) => this.parent.children[at] === card.node);
    if (!inPlace) {
      this.parent.append(...cards.map((card) => card.node));
      if (this.parent.contains(focused)) focused.focus({ preventScroll: true });
    }
    for (const card of cards) {
      const text = `${card.title} ${card.condition.join(" ")}`.toLowerCase();
      const hidden = !words.every((word) => text.includes(word));
      if (card.node.hidden !== hidden) card.node.hidden = hidden;
    }
    return cards.filter((card) => !card.node.hidden).length;
  }
}

function paintCondition({ node, condition }) {
  setLevel(node, condition[0]);
  showState(node.querySelector(".state"), condition);
}

function paintCommand(card) {
  paintCondition(card);
  const { node, item, samples } = card;
  const latency = (name) => (item.latency_ms.count > 0 ? rate(item.latency_ms[name]) : "–");
  const texts = {
    rate: rate(item.rate),
    errors: `${rate(item.error_percent)}%`,
    p50: latency("p50"),
    p90: latency("p90"),
    p99: latency("p99"),
    in_flight: count(item.in_flight),
    fallbacks: count(item.window.fallback_successes + item.window.fallback_failures),
  };
  for (const field of node.querySelectorAll("[data-field]")) {
    const text = texts[field.dataset.field] ?? count(item.window[field.dataset.field]);
    setText(field, text);
    field.classList.toggle("zero", text === "0" || text === "–");
  }

  const top = Math.max(...samples.map(([all]) => all), 1) * 1.15;
  const first = SAMPLES - samples.length;
  const points = (series) => samples.map((sample, at) => `${first + at},${(40 - (40 * sample[series]) / top).toFixed(1)}`).join(" ");
  const area = (series) => `M${first},40 ${points(series)} ${SAMPLES - 1},40Z`;
  const [all, bad, line] = node.querySelectorAll("path");
  all.setAttribute("d", area(0));
  bad.setAttribute("d", area(1));
  line.setAttribute("d", `M${points(0)}`);
}

function poolCondition(pool) {
  if (pool.max_concurrent === 0) return ["healthy", `✓ ${pool.running} in use, no limit`];
  const use = `${pool.running} of ${pool.max_concurrent}`;
  if (pool.window_rejected > 0) return ["failing", `▲ Rejecting, ${use}`];
  return pool.running >= pool.max_concurrent ? ["failing", `▲ Full, ${use}`] : ["healthy", `✓ ${use} in use`];
}

const poolFigures = (pool) =>
  [["running", pool.running], ["queued", pool.queued], ["threads", pool.threads], ["admitted", pool.window_admitted], ["rejected", pool.window_rejected]]
    .map(([name, number]) => [name, count(number)]);

const collapserCondition = (collapser) => (collapser.window_failed_batches > 0 ? ["failing", "▲ Failing"] : ["healthy", ""]);

const collapserFigures = (collapser) => [
  ["calls", count(collapser.window_calls)],
  ["batches", count(collapser.window_batches)],
  ["per batch", rate(collapser.window_calls / Math.max(collapser.window_batches, 1))],
  ["repeats", count(collapser.window_duplicates)],
  ["failed", count(collapser.window_failed_batches)],
];

const paintWith = (figures) => (card) => {
  paintCondition(card);
  showFigures(card.node.querySelector(".counts"), figures(card.item));
};

const grids = {
  commands: new Grid("commands", "command-card", conditionOf, paintCommand),
  pools: new Grid("pools", "small-card", poolCondition, paintWith(poolFigures)),
  collapsers: new Grid("collapsers", "small-card", collapserCondition, paintWith(collapserFigures)),
};
