// The table of hosts. A host's counters are its port's, so hosts that share a port show the same.

import { receivedBy, sentBy } from '../counters.js';
import { portKey } from '../network.js';
import { state } from '../state.js';
import { count, hostVLANs } from '../words.js';
import { packetsColumn, rateColumn, stateColumn, textColumn } from './columns.js';

const fromHost = (host) => (host.node ? [receivedBy(host)] : []);
const toHost = (host) => (host.node ? [sentBy(host)] : []);

function fault(host) {
  if (!host.ready) return { tone: 'bad', reason: host.problem ?? 'it is not ready' };
  return host.warning && { tone: 'warn', reason: host.warning };
}

function note(host) {
  const others = state.network.hostsAt(host).length - 1;
  return [
    host.node?.label, others > 0 && `shares its port and counters with ${count(others, 'host')}`,
    host.groups && `joined ${host.groups.join(', ')}`, hostVLANs(host), ...host.addresses ?? [], host.mac,
  ];
}

export const hosts = {
  title: 'Hosts',
  noun: ['host', 'hosts'],
  rows: () => [...state.network.hosts.values()],
  key: (host) => host.name,
  picked: (host) => ({ host: host.name }),
  fault,
  note,
  switchesOf: (host) => (host.node ? [host.switch] : []),
  columns: [
    textColumn('Host', (host) => host.name),
    stateColumn((host) => (host.ready ? 'ready' : 'not ready')),
    textColumn('Address', (host) => host.addresses?.[0] ?? '', 1),
    textColumn('Port', (host) => (host.node ? portKey(host) : ''), 1),
    rateColumn('Sends', fromHost),
    rateColumn('Gets', toHost),
    packetsColumn('Packets sent', fromHost, 2),
    packetsColumn('Packets got', toHost, 2),
  ],
};
