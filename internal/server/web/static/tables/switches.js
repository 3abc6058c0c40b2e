// The table of switches. Its counters add up the ports that have a link or a host.

import { receivedBy, sentBy } from '../counters.js';
import { state } from '../state.js';
import { count, noPosition } from '../words.js';
import { numberColumn, packetsColumn, rateColumn, stateColumn, textColumn } from './columns.js';

const portsOf = (node) => [...node.links.map((link) => (link.from === node ? link.a : link.b)), ...node.hosts];
const summed = (keyOf) => (node) => [...new Set(portsOf(node).map(keyOf))];
const [received, sent] = [summed(receivedBy), summed(sentBy)];

function fault(node) {
  if (!node.connected) return { tone: 'bad', reason: node.problem ?? 'it is not connected' };
  return node.problem && { tone: 'warn', reason: node.problem };
}

export const switches = {
  title: 'Switches',
  noun: ['switch', 'switches'],
  rows: () => state.network.nodes,
  key: (node) => node.name,
  picked: (node) => ({ switch: node.name }),
  fault,
  note: (node) => [
    node.label && node.name, node.tunnel_address && `tunnels end at ${node.tunnel_address}`,
    node.hosts.length === 1 ? `host ${node.hosts[0].name}` : count(node.hosts.length, 'host'), node.unplaced && noPosition,
  ],
  switchesOf: (node) => [node.name],
  columns: [
    textColumn('Switch', (node) => node.title),
    stateColumn((node) => (node.connected ? 'connected' : 'disconnected')),
    numberColumn('Links', (node) => node.links.length, 2),
    numberColumn('Hosts', (node) => node.hosts.length, 2),
    numberColumn('Flows', (node) => node.flows, 1),
    rateColumn('In', received),
    rateColumn('Out', sent),
    packetsColumn('Packets in', received, 2),
    packetsColumn('Packets out', sent, 1),
  ],
};
