// The controller's topology as a graph that can be drawn and searched.

import { place } from './layout/place.js';

export const portKey = (port) => `${port.switch}:${port.port}`;

export class Network {
  /** Takes over the layout of the network before, if the shape is the same. detours are the links of /v1/detours. */
  constructor(topology, before, detours = []) {
    this.nodes = topology.switches.map((s, index) => {
      const label = s.label === 'None' ? '' : s.label; // how the Topology Zoo says that there is none
      return { ...s, index, label, title: label || s.name, links: [], hosts: [] };
    });
    this.byName = new Map(this.nodes.map((node) => [node.name, node]));
    this.hosts = new Map();
    this.hostsByPort = new Map();
    for (const host of topology.hosts) this.#addHost(host);
    this.byPort = new Map();
    this.links = topology.links.map((link) => this.#addLink(link));
    this.#spreadParallelLinks();
    for (const { a, path } of detours) if (this.linkAt(a)) this.linkAt(a).detour = path;

    this.shape = JSON.stringify([
      this.nodes.map((node) => [node.name, node.position ?? node.hosts.length > 0]),
      this.links.map((link) => [link.from.index, link.to.index]),
    ]);
    this.layout = before?.shape === this.shape ? before.layout : place(this.nodes);
    for (const node of this.nodes) Object.assign(node, this.layout.points[node.index], { unplaced: this.layout.geographic && !node.position });
  }

  #addHost(spec) {
    const host = { ...spec, node: this.byName.get(spec.switch) };
    this.hosts.set(host.name, host);
    if (!host.node) return;
    host.node.hosts.push(host);
    this.hostsByPort.set(portKey(host), [...this.hostsAt(host), host]);
  }

  #addLink(spec) {
    const link = { ...spec, key: portKey(spec.a), from: this.byName.get(spec.a.switch), to: this.byName.get(spec.b.switch) };
    link.title = `${link.from.title} – ${link.to.title}`;
    link.from.links.push(link);
    link.to.links.push(link);
    this.byPort.set(link.key, link).set(portKey(link.b), link);
    return link;
  }

  /** Gives each link a lane: 0 when it is alone, and either side of 0 among parallel links. */
  #spreadParallelLinks() {
    const pairs = Map.groupBy(this.links, ({ from, to }) => `${Math.min(from.index, to.index)} ${Math.max(from.index, to.index)}`);
    for (const links of pairs.values()) {
      links.forEach((link, i) => {
        link.lane = (i - (links.length - 1) / 2) * (link.from.index < link.to.index ? 1 : -1);
      });
    }
  }

  linkAt(port) {
    return this.byPort.get(portKey(port));
  }

  hostsAt(port) {
    return this.hostsByPort.get(portKey(port)) ?? [];
  }

  switchTitle(name) {
    return this.byName.get(name)?.title ?? name;
  }

  /** A host that is alone on a labelled switch goes by the label. */
  hostTitle(name) {
    const node = this.hosts.get(name)?.node;
    return (node?.hosts.length === 1 && node.label) || name;
  }

  /** What a port faces: a switch or hosts. */
  beyond(port) {
    const link = this.linkAt(port);
    if (link) return (link.from.name === port.switch ? link.to : link.from).title;
    return this.hostsAt(port).map((host) => host.name).join(', ') || 'no host';
  }
}
