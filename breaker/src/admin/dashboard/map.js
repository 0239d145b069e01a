// The map of who calls whom: callers on the left, and what they call on the right.

const MOST_ON_MAP = 30;
const [NODE_HEIGHT, LANE_HEIGHT, ROW_GAP] = [38, 2, 7];
// In pixels. A wider screen keeps its columns, and scrolls if it must.
const [WIDEST_NODE, ROOM_FOR_COLUMNS] = [280, 600];

// Of too many, the causes come first, each with its nearest victims.
function chooseForMap(cards, isFiltered) {
  const all = grids.commands.cards;
  const cardsOf = (names) => names.map((name) => all.get(pathOf("commands", name))).filter(Boolean);
  const neighbours = ({ item }) => cardsOf([...item.callers, ...item.callees]);
  const linked = cards.filter(({ item }) => item.callers.length + item.callees.length > 0);
  const chosen = new Set();
  const add = (more) => more.forEach((card) => chosen.size < MOST_ON_MAP && chosen.add(card));
  const causes = linked.filter(({ item }) => item.role === "cause");
  for (const card of causes) add([card, ...cardsOf(card.item.victims.slice(0, Math.max(MOST_ON_MAP / causes.length - 1, 3)))]);
  if (causes.length === 0 || isFiltered || linked.length <= MOST_ON_MAP) for (const card of linked) add([card, ...neighbours(card)]);
  return { chosen: [...chosen], hidden: Math.max(linked.length - chosen.size, 0) };
}

// Columns of nodes. A link that skips a column gets a thin lane there, so that it passes behind no node.
function layOut(cards) {
  const nodes = new Map(cards.map((card) => [card.path, { card, height: NODE_HEIGHT, above: [], below: [] }]));
  const callersOf = (node) => node.card.item.callers.map((name) => nodes.get(pathOf("commands", name))).filter(Boolean);
  const depthOf = (node) => {
    if (node.column === undefined) {
      // A link that closes a circle finds this, and sets no depth.
      node.column = -1;
      node.column = Math.max(-1, ...callersOf(node).map(depthOf)) + 1;
    }
    return node.column;
  };
  const [columns, links] = [[], []];
  const place = (node) => (columns[node.column] ??= []).push(node);
  const sorted = [...nodes.values()].sort((a, b) => a.card.title.localeCompare(b.card.title));
  sorted.forEach(depthOf);
  sorted.forEach(place);
  for (const callee of sorted) {
    for (const caller of callersOf(callee)) {
      const stops = [caller];
      for (let column = caller.column + 1; column < callee.column; column += 1) stops.push({ column, height: LANE_HEIGHT, above: [], below: [] });
      stops.slice(1).forEach(place);
      stops.push(callee);
      stops.slice(1).forEach((stop, at) => (stop.above.push(stops[at]), stops[at].below.push(stop)));
      links.push({ stops, hurts: Boolean(callee.card.item.role) });
    }
  }
  const heightOf = (column) => column.reduce((sum, node) => sum + node.height + ROW_GAP, 0);
  const height = Math.max(...columns.map(heightOf));
  const stack = (column) => {
    const gap = (height - heightOf(column)) / column.length + ROW_GAP;
    column.reduce((top, node) => ((node.y = top + node.height / 2), top + node.height + gap), gap / 2);
  };
  columns.forEach(stack);
  // Each node moves toward its neighbours, which untangles most links.
  for (const side of ["above", "below", "above"]) {
    const middle = (node) => (node[side].length > 0 ? node[side].reduce((sum, other) => sum + other.y, 0) / node[side].length : node.y);
    for (const column of side === "above" ? columns : columns.toReversed()) stack(column.sort((a, b) => middle(a) - middle(b)));
  }
  return { nodes: sorted, links, height, depth: columns.length };
}

// Names often differ only at their end.
function shortened(name, most) {
  const tail = Math.floor(most / 2);
  return name.length <= most ? name : `${name.slice(0, most - tail - 1)}…${name.slice(-tail)}`;
}

function boxOf({ item, condition }, name) {
  const box = linkTo(item);
  box.replaceChildren(element("b", name), element("span", condition[1]));
  Object.assign(box.dataset, { level: condition[0], role: item.role ?? "" });
  return box;
}

// For a screen that has no room for columns: each command under its caller. A second caller repeats it, but not its callees.
function indented(nodes) {
  const [byPath, seen] = [new Map(nodes.map((node) => [node.card.path, node])), new Set()];
  const branch = (node) => {
    const callees = seen.has(node) ? [] : node.card.item.callees.map((name) => byPath.get(pathOf("commands", name))).filter(Boolean);
    seen.add(node);
    return wrap("li", boxOf(node.card, node.card.item.name), ...(callees.length > 0 ? [wrap("ul", ...callees.map(branch))] : []));
  };
  return wrap("ul", ...nodes.toSorted((a, b) => a.column - b.column).flatMap((node) => (seen.has(node) ? [] : [branch(node)])));
}

function paintMap(cards, isFiltered) {
  const [{ chosen, hidden }, map] = [chooseForMap(cards, isFiltered), byId("map")];
  byId("map-section").hidden = chosen.length === 0;
  setText(byId("map-note"), hidden > 0 ? `· ${hidden} more are not shown; the filter finds them` : "");
  const room = byId("map-frame").clientWidth;
  const signature = JSON.stringify([room, chosen.map(({ path, condition, item }) => [path, condition, item.role, item.callers])]);
  if (chosen.length === 0 || shown.get(map) === signature) return;
  shown.set(map, signature);

  const { nodes, links, height, depth } = layOut(chosen);
  const focused = map.contains(document.activeElement) && document.activeElement.title;
  const refocus = () => [...map.querySelectorAll("a")].find((box) => box.title === focused)?.focus({ preventScroll: true });
  const needed = Math.min(Math.max(...chosen.map(({ item, condition }) => Math.max(item.name.length * 8.6, condition[1].length * 6.8) + 19)), WIDEST_NODE);
  const isOutline = room < ROOM_FOR_COLUMNS && (needed + 18) * depth - 18 > room;
  map.classList.toggle("outline", isOutline);
  if (isOutline) {
    map.style.width = "";
    map.replaceChildren(indented(nodes));
    return refocus();
  }
  const width = Math.max(Math.min((room / depth) * 0.8, 210), needed);
  const step = depth > 1 ? Math.min(Math.max((room - width) / (depth - 1), width + 18), width + 160) : 0;
  const whole = Math.floor(width + step * (depth - 1));
  const picture = shape("svg", { width: whole, height, "aria-hidden": true });
  for (const { stops, hurts } of links.sort((a, b) => a.hurts - b.hurts)) {
    const curves = stops.slice(1).map((to, at) => {
      const [from, right] = [stops[at], to.column * step];
      const left = from.column * step + width;
      return `${at === 0 ? "M" : "L"}${left},${from.y}C${(left + right) / 2},${from.y} ${(left + right) / 2},${to.y} ${right},${to.y}`;
    });
    picture.append(shape("path", { class: hurts ? "link hurts" : "link", d: `${curves.join("")}m-5,-4l5,4l-5,4` }));
  }
  const boxes = nodes.map(({ card, column, y }) => {
    const box = boxOf(card, shortened(card.item.name, Math.floor((width - 18) / 8.6)));
    Object.assign(box.style, { left: `${column * step}px`, top: `${y - NODE_HEIGHT / 2}px`, width: `${width}px`, height: `${NODE_HEIGHT}px` });
    return box;
  });
  map.style.width = `${whole}px`;
  map.replaceChildren(picture, ...boxes);
  refocus();
}
