import { set, svg } from "./dom.js";
import { forest, ring, rows } from "./layout.js";

const shapes = { rows, ring };
const moveTime = matchMedia("(prefers-reduced-motion)").matches ? 1 : 600; // ms
const fadeTime = 2500; // as in style.css
const longestName = 22;
const byName = new Intl.Collator("en", { numeric: true });
const ruler = new OffscreenCanvas(1, 1).getContext("2d");

function measure(text, font) {
  ruler.font = `${font} system-ui, sans-serif`;
  return ruler.measureText(text).width;
}

function shorten(name) {
  const letters = [...name];
  return letters.length > longestName ? `${letters.slice(0, longestName - 1).join("")}…` : name;
}

// TreeView draws members, each {id, parent, name, detail, hint, marks}. They
// glide to new places, and those that are gone fade where they stood.
export class TreeView {
  #frame;
  #edges = svg("g", {});
  #members = svg("g", {});
  #nodes = new Map();
  #shape;
  #shapeName;
  #animation;

  constructor(frame) {
    this.#frame = frame;
    frame.append(this.#edges, this.#members);
  }

  clear() {
    for (const node of this.#nodes.values()) this.#remove(node);
  }

  update(members, shapeName) {
    if (shapeName !== this.#shapeName) this.clear();
    this.#shapeName = shapeName;
    const nodes = members.map((member) => this.#describe(member));
    nodes.sort((a, b) => byName.compare(a.name, b.name) || byName.compare(a.id, b.id));
    this.#fadeAllBut(new Set(nodes));

    this.#shape = shapes[shapeName](forest(nodes), nodes, { width: this.#frame.parentNode.clientWidth });
    set(this.#frame, this.#shape.frame);
    for (const node of nodes) node.from = node.at ?? node.target;
    cancelAnimationFrame(this.#animation);
    this.#glide(nodes, performance.now());
  }

  // reveal scrolls to the first member that a search has left bright.
  reveal() {
    this.#members.querySelector(".member:not(.dim, .gone) text")?.scrollIntoView({ block: "nearest", inline: "center" });
  }

  #create(id) {
    const parts = {
      hint: svg("title", {}),
      box: svg("rect", { y: -11.5, height: 23, rx: 11.5 }),
      leader: svg("line", {}),
      name: svg("tspan", { class: "name" }),
      detail: svg("tspan", { class: "detail", dx: 6 }),
      edge: svg("path", {}),
    };
    parts.label = svg("text", {}, parts.name, parts.detail);
    parts.whole = svg("g", { "data-id": id }, parts.hint, parts.box, parts.leader, svg("circle", { r: 4.5 }), parts.label);
    this.#edges.append(parts.edge);
    this.#members.append(parts.whole);
    return this.#nodes.set(id, { parts, width: 0 }).get(id);
  }

  #describe(member) {
    const node = Object.assign(this.#nodes.get(member.id) ?? this.#create(member.id), member);
    const { parts } = node;
    clearTimeout(node.fading);
    node.fading = undefined;
    parts.name.textContent = shorten(node.name);
    parts.detail.textContent = node.detail;
    parts.hint.textContent = node.hint;
    // A node grows at once but shrinks only by much, or each new RTT would shift the tree.
    const width = measure(parts.name.textContent, "12.5px") + measure(node.detail, "600 11px") + 28;
    if (width > node.width || width < node.width - 24) node.width = width;
    set(parts.box, { width: node.width });
    set(parts.whole, { class: `member ${node.marks.join(" ")}`, "data-parent": node.parent ?? "" });
    set(parts.edge, { class: `edge ${node.marks.join(" ")}` });
    if (node.marks.includes("own")) this.#edges.append(parts.edge); // on top of its siblings'
    return node;
  }

  #fadeAllBut(staying) {
    for (const node of this.#nodes.values()) {
      if (staying.has(node) || node.fading) continue;
      node.parts.whole.classList.add("gone");
      node.parts.edge.classList.add("gone");
      this.#members.prepend(node.parts.whole); // beneath whoever takes its place
      node.fading = setTimeout(() => this.#remove(node), fadeTime);
    }
  }

  #remove(node) {
    clearTimeout(node.fading);
    node.parts.whole.remove();
    node.parts.edge.remove();
    this.#nodes.delete(node.id);
  }

  #glide(nodes, start) {
    const moves = nodes.some(({ from, target }) => from.across !== target.across || from.out !== target.out);
    const elapsed = moves ? Math.min((performance.now() - start) / moveTime, 1) : 1;
    const left = (1 - elapsed) ** 3;
    for (const node of nodes) {
      const between = (axis) => node.target[axis] + (node.from[axis] - node.target[axis]) * left;
      node.at = { across: between("across"), out: between("out") };
    }
    for (const node of nodes) {
      const { transform, label, leader } = this.#shape.node(node.at);
      set(node.parts.whole, { transform });
      set(node.parts.label, label);
      set(node.parts.leader, { x2: leader });
      set(node.parts.edge, { d: node.above ? this.#shape.edge(node.above, node) : "" });
    }
    if (elapsed < 1) this.#animation = requestAnimationFrame(() => this.#glide(nodes, start));
  }
}
