// Says why a port forwards a header, misses it or is vetoed.

import { state } from '../state.js';
import { count } from '../words.js';

const bitList = (bits) => `${bits.length === 1 ? 'bit' : 'bits'} ${new Intl.ListFormat('en-GB').format(bits.map(String))}`;

function byBits({ yes, no, veto, verdict }) {
  if (verdict === 'miss') return `The yes-filter lacks ${bitList(yes.lacking)} of the port’s ID, which has ${count(yes.bits.length, 'bit')} there.`;
  const covered = yes.bits.length ? `The yes-filter has the port’s whole ID (${bitList(yes.bits)})` : 'The port’s ID asks for no bit of the yes-filter';
  if (verdict === 'veto') return `${covered}, but no-filter ${veto + 1} has all of the port’s bits there (${no[veto].bits.join(', ')}), which cancels the match.`;
  return `${covered}${no.length ? ', and no no-filter has all of its bits' : ''}.`;
}

const hasReceiver = (port) => state.network.hostsAt(port).some((host) => state.flow.receivers.includes(host.name));

const verdicts = {
  forward: ['forwards', 'good'],
  miss: ['misses', 'plain'],
  veto: ['vetoed', 'bad'],
  'no-id': ['no ID', 'plain', 'The header selects no table in which this port has an ID.'],
  arrival: ['arrival', 'plain', 'The packet comes in by this port, and never leaves the way it came, whatever the bits say.'],
  down: ['down', 'warn', 'The header matches, but the port is closed.'],
  expired: ['expired', 'warn', 'The header matches, but the TTL allows no further link.'],
};

/** step is the controller's verdict, if the packet reaches the switch. laid is the result of overlay for the port's ID, if it has one. */
export function verdictOf(step, laid) {
  const verdict = step?.verdict ?? laid?.verdict ?? 'no-id';
  const [word, tone, fixed] = verdicts[verdict];
  const why = fixed ?? (laid ? byBits(laid) : '');
  if (!step) return { word: verdict === 'forward' ? 'would forward' : word, tone: 'plain', why: `${why} The packet never reaches this switch.` };
  if (step.loop) return { word: 'loops', tone: 'bad', why: `${why} The link leads to a switch that the packet has reached before.` };
  if (step.delivery && !hasReceiver(step.port)) return { word: 'leaks', tone: 'bad', why: `${why} No host on this port is a receiver.` };
  if (step.stray) return { word: 'strays', tone: 'warn', why: `${why} The link leads to no host that gets the packet.` };
  return { word, tone, why };
}
