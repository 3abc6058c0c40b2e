// The table of links, cables and tunnels alike.

import { sentBy } from '../counters.js';
import { linkState } from '../demo.js';
import { portKey } from '../network.js';
import { protectionOf, wayRound } from '../protection.js';
import { state } from '../state.js';
import { tone } from '../words.js';
import { packetsColumn, rateColumn, stateColumn, textColumn } from './columns.js';

function whyNotUp(link) {
  const absent = [link.from, link.to].filter((node) => !node.connected).map((node) => node.title);
  if (linkState(link) === 'cut') return 'it was cut in the demo';
  if (absent.length) return `no connection to ${absent.join(' or ')}`;
  return link.state === 'pending' ? 'its ports are being opened' : 'a port is down, or probes do not cross it';
}

/** An unprotected link works, so that alone is no fault. */
function fault(link) {
  const detour = protectionOf(link) === 'detour in use' && `traffic goes round by ${wayRound(link) || 'its detour'}`;
  if (linkState(link) !== 'up') return { tone: tone(linkState(link)) === 'bad' ? 'bad' : 'warn', reason: [whyNotUp(link), detour].filter(Boolean).join('; ') };
  if (link.problem) return { tone: 'bad', reason: `too small: ${link.problem}` };
  const reason = detour || (link.protection !== 'unprotected' && link.protection_problem);
  return reason && { tone: 'warn', reason };
}

export const links = {
  title: 'Links',
  noun: ['link', 'links'],
  rows: () => state.network.links,
  key: (link) => link.key,
  picked: (link) => ({ link: link.key }),
  fault,
  note: (link) => [
    `${portKey(link.a)} – ${portKey(link.b)}`, link.tunnel && `tunnel ${link.from.tunnel_address} – ${link.to.tunnel_address}`, link.protection_problem,
  ],
  switchesOf: (link) => [link.from.name, link.to.name],
  columns: [
    textColumn('Link, A – B', (link) => link.title),
    stateColumn(linkState),
    textColumn('Protection', protectionOf, 1),
    rateColumn('A to B', (link) => [sentBy(link.a)]),
    rateColumn('B to A', (link) => [sentBy(link.b)]),
    packetsColumn('Packets', (link) => [sentBy(link.a), sentBy(link.b)], 1),
  ],
};
