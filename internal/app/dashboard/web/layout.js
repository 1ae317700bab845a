// A layout gives each node a place {across, out}: its position among its
// neighbours, and its distance from the root. A shape maps places to the page.

// forest links nodes to their parents. A list taken during a repair may hold an
// orphan or a loop: each becomes a further root.
export function forest(nodes) {
  const listed = new Set(nodes.map((node) => node.id));
  const below = Map.groupBy(nodes, (node) => node.parent);
  const placed = new Set();
  const place = (node, above) => {
    if (placed.has(node)) return [];
    placed.add(node);
    Object.assign(node, { above, depth: above ? above.depth + 1 : 0 });
    node.children = (below.get(node.id) ?? []).flatMap((child) => place(child, node));
    return [node];
  };
  return [...nodes.filter((node) => !listed.has(node.parent)), ...nodes].flatMap((node) => place(node, null));
}

const margin = 8;
const deepest = (nodes) => Math.max(0, ...nodes.map((node) => node.depth));

// rows grows from left to right, with a row for each leaf. In a tree too tall
// for a screen, a parent stands beside its first child, where it can be found.
export function rows(roots, nodes, room) {
  const widths = Array(deepest(nodes) + 1).fill(0);
  for (const node of nodes) widths[node.depth] = Math.max(widths[node.depth], node.width);
  const spare = room.width - 2 * margin - widths.reduce((a, b) => a + b);
  const gap = Math.min(Math.max(spare / widths.length, 22), 90);
  const starts = widths.reduce((starts, width) => [...starts, starts.at(-1) + width + gap], [margin]);
  const rowCount = nodes.filter((node) => !node.children.length).length;
  const pitch = Math.min(Math.max(480 / rowCount, 28), 60);
  const last = rowCount > 30 ? 0 : -1;

  let leaves = 0;
  const place = (node) => {
    node.children.forEach(place);
    const across = node.children.length
      ? (node.children[0].target.across + node.children.at(last).target.across) / 2
      : (leaves++ + 0.5) * pitch;
    node.target = { across, out: starts[node.depth] };
  };
  roots.forEach(place);

  const [width, height] = [starts.at(-1) - gap + margin, leaves * pitch];
  const scale = Math.min(Math.max(room.width / width, 0.8), 1); // any smaller, and it scrolls instead
  return {
    frame: { class: "rows", viewBox: `0 0 ${width} ${height}`, width: Math.floor(width * scale), height: height * scale },
    node: ({ across, out }) => ({ transform: `translate(${out} ${across})`, label: { transform: "translate(10)", "text-anchor": "start" }, leader: 0 }),
    edge(parent, child) {
      const [from, to] = [parent.at, child.at];
      const bend = to.out - gap / 2;
      const round = Math.min(gap / 2, 12, Math.abs(to.across - from.across) / 2);
      const drop = round * Math.sign(to.across - from.across);
      const corners = `q${round} 0 ${round} ${drop}V${to.across - drop}q0 ${drop} ${round} ${drop}`;
      return `M${from.out + parent.width} ${from.across}H${bend - round}${corners}H${to.out}`;
    },
  };
}

// ring grows outward, and gives each member a place of its own on the rim, so
// that a few hundred names fit one screen.
export function ring(roots, nodes, room) {
  const rim = Math.max(240, (nodes.length * 12.5) / (2 * Math.PI));
  // Crowded depths lie farther out, where there is more room.
  const levels = deepest(nodes) + 1;
  const radii = Array.from({ length: levels }, (_, depth) => {
    const within = nodes.filter((node) => node.depth <= depth).length / nodes.length;
    return ((rim - 12) * ((depth + 1) / levels + Math.sqrt(within))) / 2;
  });
  let slots = 0;
  const place = (node) => {
    const half = Math.ceil(node.children.length / 2);
    node.children.slice(0, half).forEach(place);
    const centred = node.depth === 0 && roots.length === 1;
    node.target = { across: (360 * (slots++ + 0.5)) / nodes.length - 90, out: centred ? 0 : radii[node.depth] };
    node.children.slice(half).forEach(place);
  };
  roots.forEach(place);

  const point = (degrees, out) => [Math.cos, Math.sin].map((f) => out * f((degrees * Math.PI) / 180)).join(" ");
  const half = rim + Math.max(0, ...nodes.map((node) => node.width)) - 8;
  return {
    frame: { class: "ring", viewBox: `${-half} ${-half} ${2 * half} ${2 * half}`, width: 2 * half, height: Math.min(2 * half, room.width) },
    node({ across, out }) {
      const left = across > 90;
      const label = { transform: `translate(${rim - out + 4}) rotate(${left ? 180 : 0})`, "text-anchor": left ? "end" : "start" };
      return { transform: `rotate(${across}) translate(${out})`, label, leader: rim - out };
    },
    edge({ at: from }, { at: to }) {
      const turn = to.across - from.across;
      const arc = `A${from.out} ${from.out} 0 ${+(Math.abs(turn) > 180)} ${+(turn > 0)} ${point(to.across, from.out)}`;
      return `M${point(from.across, from.out)}${arc}L${point(to.across, to.out)}`;
    },
  };
}
