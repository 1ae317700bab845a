// Each function returns the content of one part of the page. A meter, with
// now(key, total) and history(key, total), turns a total into its rate.

import { heading, html, muted, svg, table } from "./dom.js";
import { bitRate, breakdown, count, milliseconds, nameOf, perSecond, span, total } from "./format.js";

const shownEvents = 14;
const small = (text) => html("small", {}, text);

function sparkline(rates) {
  const top = Math.max(...rates) || 1;
  const points = rates.map((rate, i) => `${i / (rates.length - 1)},${1 - rate / top}`).join(" ");
  return svg("svg", { class: "spark", viewBox: "0 0 1 1", preserveAspectRatio: "none" }, svg("polyline", { points }));
}

function tile(title, value, note, { tone = "", rates = [] } = {}) {
  const parts = [html("h2", {}, title), html("strong", { class: tone }, value), muted(note)];
  return html("div", { class: "card tile" }, ...parts, ...(rates.length > 2 ? [sparkline(rates)] : []));
}

function rateTile(title, sum, meter) {
  const rates = meter.history(title, sum);
  return tile(title, perSecond(rates.at(-1) ?? 0), `${count(sum)} in all`, { rates });
}

export function groupTiles({ members, counters: c, neighbors }, meter) {
  const traffic = (field) => neighbors.reduce((sum, n) => sum + meter.now(field + n.id, n[field]), 0);
  const blocked = Math.min(meter.now("pushback", c.pushback_ms) / 10, 100);
  return [
    tile("Members", count(members.length), c.depth ? `this one is at depth ${c.depth}` : "this one is the root"),
    rateTile("Received", c.messages_received + c.datagrams_received, meter),
    rateTile("Sent", c.messages_sent + c.datagrams_sent, meter),
    tile("Upload", bitRate(traffic("bytes_sent")), `download ${bitRate(traffic("bytes_received"))}`),
    tile("Held back", `${blocked.toFixed(0)}%`, `${milliseconds(c.pushback_ms)} in all`, { tone: blocked >= 50 ? "warn" : "" }),
    tile("Messages lost", count(c.messages_lost), c.gaps ? `in ${count(c.gaps)} gaps` : "no gaps", { tone: c.gaps ? "bad" : "good" }),
  ];
}

export function serverTiles(server, meter) {
  return [
    tile("Groups", count(server.groups), "filed at this server"),
    rateTile("Requests", server.requests, meter),
    rateTile("Forwarded", server.forwarded, meter),
    rateTile("Refused", total(server.refused), meter),
  ];
}

export function serverCard(server, meter) {
  const load = `groups: ${count(server.groups)}, requests: ${perSecond(meter.now(server.address, server.requests))}`;
  const cluster = server.cluster?.length
    ? table([`Cluster of ${server.cluster.length}`], server.cluster.map((name) => [name]))
    : muted("It is in no cluster.");
  const refused = total(server.refused) ? [muted(`Refused: ${breakdown(server.refused)}.`)] : [];
  return html("section", { class: "card" }, heading(`Rendezvous on ${server.address}`, muted(load)), cluster, ...refused);
}

const namer = (group) => (id) => nameOf(group.members.find((member) => member.id === id) ?? { id });

export function rootpath(group) {
  const steps = group.rootpath.map(namer(group)).map((name) => html("li", {}, name));
  return [heading("Path from the root"), html("ol", { class: "path" }, ...steps)];
}

export function links(group, meter) {
  const rows = group.neighbors.map((n) => {
    const slows = meter.now(`pushback${n.id}`, n.pushback_ms) > 100;
    return [
      [namer(group)(n.id), small((n.parent ? "parent" : "child") + (slows ? ", holds this member back" : ""))],
      milliseconds(n.rtt_ms),
      ...["bytes_received", "bytes_sent"].map((field) => bitRate(meter.now(field + n.id, n[field]))),
    ];
  });
  const dropped = breakdown(group.counters.datagrams_dropped);
  return [
    heading("Links"),
    rows.length ? table(["Neighbour", "RTT", "In", "Out"], rows) : muted("None: this member is alone, or cut off."),
    ...(dropped ? [muted(`Datagrams dropped: ${dropped}.`)] : []),
  ];
}

export function bridges({ gateway }, meter) {
  const tone = { designated: "good", standby: "muted" }[gateway.state] ?? "warn";
  const rows = gateway.bridges.map((bridge) => [
    bridge.spec,
    ...["heard", "sent", "received", "resent"].map((stage) => [
      count(bridge[stage]),
      small(perSecond(meter.now(stage + bridge.spec, bridge[stage]))),
    ]),
    [count(total(bridge.dropped)), small(breakdown(bridge.dropped))],
  ]);
  return [
    heading(`Bridges on ${gateway.interface}`, muted(gateway.problem ?? ""), html("span", { class: `badge ${tone}` }, gateway.state)),
    table(["Bridge", "Heard on the LAN", "Sent to the tree", "From the tree", "Re-sent on the LAN", "Dropped"], rows),
  ];
}

export function events(status, group) {
  const recent = status.events.filter((e) => !e.group || !group || e.group === group.name).slice(-shownEvents).reverse();
  const line = (e) => html("li", { class: e.kind }, html("span", {}, e.text), html("time", {}, `${span(Math.max(0, status.uptime_s - e.at_s))} ago`));
  return [heading("Recent events"), recent.length ? html("ol", { class: "events" }, ...recent.map(line)) : muted("None yet.")];
}
