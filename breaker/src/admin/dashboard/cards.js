// The grids of cards. Only cards near the screen are painted, which keeps hundreds of them smooth.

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

class Grid {
  // `parentOf` gives the id of the element that holds an item's card.
  constructor(kind, template, condition, paint, parents = [kind], parentOf = () => kind) {
    Object.assign(this, { kind, template, condition, paint, parents, parentOf, cards: new Map() });
  }

  update(items) {
    const before = this.cards;
    this.cards = new Map();
    for (const item of items) {
      const path = pathOf(this.kind, item);
      const card = before.get(path) ?? this.create(path, item);
      before.delete(path);
      this.cards.set(path, Object.assign(card, { item, condition: this.condition(item) }));
    }
    for (const { node } of before.values()) {
      onScreen.unobserve(node);
      node.remove();
    }
    this.repaint();
  }

  repaint() {
    for (const card of this.cards.values()) if (card.visible) card.paint(card);
  }

  create(path, item) {
    const node = byId(this.template).content.firstElementChild.cloneNode(true);
    const card = { node, path, paint: this.paint, title: titleOf(item) };
    const [name, group] = [node.querySelector(".name"), node.querySelector(".group")];
    Object.assign(name, { textContent: item.name, title: card.title, onclick: () => (location.hash = path) });
    if (group) group.textContent = item.group;
    cardOf.set(node, card);
    onScreen.observe(node);
    return card;
  }

  // The gravest first, then by its victims and its name, so that a card moves only when its condition does.
  arrange(wanted) {
    const hurts = (card) => card.item.victims?.length ?? 0;
    const cards = [...this.cards.values()].sort((a, b) => GRAVITY[a.condition[0]] - GRAVITY[b.condition[0]] || hurts(b) - hurts(a));
    for (const card of cards) {
      const text = `${card.title} ${card.condition.join(" ")} ${card.item.role ?? ""} ${card.item.overrides?.length ? "override" : ""} ${card.item.watch ? "watched" : ""} ${foundKeys.get(card.title) ?? ""}`.toLowerCase();
      const hidden = !wanted.every((word) => text.includes(word));
      if (card.node.hidden !== hidden) card.node.hidden = hidden;
    }
    const focused = document.activeElement;
    for (const parent of this.parents.map(byId)) {
      const own = cards.filter((card) => this.parentOf(card.item) === parent.id);
      parent.parentElement.hidden = own.every((card) => card.node.hidden);
      if (own.every((card, at) => parent.children[at] === card.node)) continue;
      parent.append(...own.map((card) => card.node));
      if (parent.contains(focused)) focused.focus({ preventScroll: true });
    }
    return cards.filter((card) => !card.node.hidden);
  }
}

function paintCondition({ node, condition }) {
  setLevel(node, condition[0]);
  showState(node.querySelector(".state"), condition);
}

function paintCommand(card) {
  paintCondition(card);
  const { node, item, path } = card;
  showTags(node.querySelector(".tags"), item);
  showWhy(node.querySelector(".why"), item, false);
  const texts = { rate: rate(item.rate), errors: `${rate(errorPercentOf(item))}%`, latency: latencyOf(item), refused: count(item.window.short_circuited + item.window.rejected) };
  for (const field of node.querySelectorAll("[data-field]")) {
    const name = field.dataset.field;
    const text = texts[name] ?? count(item.calls[name] ?? item.window[name]);
    setText(field, text);
    field.classList.toggle("zero", text === "0");
  }
  drawChart(node.querySelector(".chart"), path, RATE_CHART);
}

function poolCondition(pool) {
  if (pool.max_concurrent === 0) return ["healthy", `✓ ${pool.running} in use, no limit`];
  const use = `${pool.running} of ${pool.max_concurrent}`;
  if (pool.window_rejected > 0) return ["failing", `▲ Refusing, ${use}`];
  return pool.running >= pool.max_concurrent ? ["failing", `▲ Full, ${use}`] : ["healthy", `✓ ${use} in use`];
}

const poolFigures = (pool) =>
  [["running", pool.running], ["queued", pool.queued], ["threads", pool.threads], ["admitted", pool.window_admitted], ["refused", pool.window_rejected]]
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
  commands: new Grid("commands", "command-card", conditionOf, paintCommand, ["causes", "victims", "others"], ({ role }) => `${role ?? "other"}s`),
  pools: new Grid("pools", "small-card", poolCondition, paintWith(poolFigures)),
  collapsers: new Grid("collapsers", "small-card", collapserCondition, paintWith(collapserFigures)),
};
