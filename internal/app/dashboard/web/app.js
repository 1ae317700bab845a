import * as cards from "./cards.js";
import { byId, html, set, show } from "./dom.js";
import { milliseconds, nameOf, perSecond, span } from "./format.js";
import { Rates } from "./rates.js";
import { TreeView } from "./tree.js";

const pollInterval = 1000; // ms
const patience = 10000; // ms
const lateReader = 1000; // ms of lag
const ringSizes = { least: 50, most: 280 }; // members

const tree = new TreeView(byId("tree"));
const chosen = { group: 0, shape: null };
let rates = new Rates();
let status;

const meterAt = (time) => ({
  now: (key, total) => rates.now(key, total, time),
  history: (key, total) => rates.history(key, total, time),
});

const buttons = (labels, pressed) =>
  labels.map((label, i) => html("button", { "aria-pressed": i === pressed, value: i }, label));

function describe(member, group, wanted) {
  const rate = rates.now(`sent${member.id}`, member.sent, group.listed_at_s);
  const lagging = member.read_lag_ms >= lateReader;
  const facts = [
    member.parent ? milliseconds(member.rtt_ms) : "root",
    rate > 0 && `↑${perSecond(rate)}`,
    lagging && `${milliseconds(member.read_lag_ms)} late`,
  ].filter(Boolean);
  const marks = {
    self: member.id === group.self,
    own: group.rootpath.includes(member.id),
    sending: rate > 0,
    lagging,
    foster: member.foster,
    dim: !member.name.toLowerCase().includes(wanted) && !member.id.startsWith(wanted),
  };
  return {
    id: member.id,
    parent: member.parent,
    name: nameOf(member),
    detail: facts.join(" "),
    hint: `${member.name}\nID ${member.id.slice(0, 8)}`,
    marks: Object.keys(marks).filter((mark) => marks[mark]),
  };
}

function drawTree(group) {
  const size = group.members.length;
  const shape = chosen.shape ?? (size >= ringSizes.least && size <= ringSizes.most ? "ring" : "rows");
  const wanted = byId("find").value.trim().toLowerCase();
  show(byId("shapes"), buttons(["Rows", "Ring"], shape === "ring" ? 1 : 0));
  tree.update(group.members.map((member) => describe(member, group, wanted)), shape);
}

function render() {
  const named = status.groups[chosen.group] ?? status.groups[0];
  const group = named?.joined ? named : undefined;
  const [server] = status.rendezvous;
  const meter = meterAt(status.uptime_s);

  document.title = `${named?.name ?? status.program} · Yoid`;
  byId("where").textContent = named ? `at ${named.servers.join(", ")}` : "";
  byId("process").textContent = `${status.program} ${status.version}, up ${span(status.uptime_s)}`;
  show(byId("groups"), buttons(status.groups.map((g) => g.name), status.groups.indexOf(named)));
  show(byId("tiles"), group ? cards.groupTiles(group, meter) : server ? cards.serverTiles(server, meter) : []);
  show(byId("bridges"), group?.gateway ? cards.bridges(group, meter) : []);
  show(byId("servers"), status.rendezvous.map((s) => cards.serverCard(s, meter)));
  show(byId("rootpath"), group ? cards.rootpath(group) : []);
  show(byId("links"), group ? cards.links(group, meter) : []);
  show(byId("events"), cards.events(status, named));
  byId("tree-card").hidden = !group;
  if (group) drawTree(group);
  rates.sweep();
}

function showState(text, tone) {
  set(byId("state"), { class: `badge ${tone}` }).textContent = text;
  document.body.classList.toggle("stale", tone === "bad");
}

// A hidden tab asks nothing, since each list of members costs the whole group.
async function poll() {
  try {
    if (!document.hidden || !status) await refresh();
  } finally {
    setTimeout(poll, pollInterval);
  }
}

async function refresh() {
  let fresh;
  try {
    fresh = await (await fetch("status", { signal: AbortSignal.timeout(patience) })).json();
  } catch {
    return showState("no answer from the process", "bad");
  }
  if (fresh.uptime_s < status?.uptime_s) rates = new Rates(); // it has restarted
  status = fresh;
  showState(...(status.ready ? ["live", "good"] : ["joining", "warn"]));
  render();
}

function onChoice(id, choose) {
  byId(id).addEventListener("click", ({ target }) => {
    if (!target.value) return;
    choose(Number(target.value));
    render();
  });
}

onChoice("shapes", (i) => (chosen.shape = ["rows", "ring"][i]));
onChoice("groups", (i) => {
  [chosen.group, rates] = [i, new Rates()];
  tree.clear();
});
byId("find").addEventListener("input", () => {
  render();
  tree.reveal();
});
poll();
