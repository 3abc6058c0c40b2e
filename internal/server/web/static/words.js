// Numbers and the controller's objects, as people read them.

export const number = (n) => n.toLocaleString('en');

export const count = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? '' : '.');

/** The first few items, and how many more there are. */
export const few = (items, most) => items.slice(0, most).join(', ') + (items.length > most ? ` and ${number(items.length - most)} more` : '');

/** Text as a search compares it: in lower case, with no accents. */
export const plain = (text) => text.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase();

export const noPosition = 'position unknown';

function scaled(value, unit) {
  const step = Math.min(4, Math.max(0, Math.floor(Math.log10(value || 1) / 3)));
  return `${number(Number((value / 1000 ** step).toPrecision(3)))} ${['', 'k', 'M', 'G', 'T'][step]}${unit}`;
}

export const bitRate = (r) => scaled(r.bits, 'bit/s');

export const rate = (r) => (r ? `${count(Math.ceil(r.packets), 'packet')}/s, ${bitRate(r)}` : 'idle');

export const counter = (c) => `${count(c.packets, 'packet')}, ${scaled(c.bytes, 'B')}`;

export const matchedVLAN = (m = {}) => (m.untagged ? 'untagged' : m.vlan && `VLAN ${m.vlan}`);

export const match = (m = {}) => [m.destination, m.protocol, m.port, m.source && `from ${m.source}`, matchedVLAN(m)].filter(Boolean).join(' ');

const maxVLANs = 8;

const vlanList = (ids) => `${ids.length === 1 ? 'VLAN' : 'VLANs'} ${few(ids, maxVLANs)}`;

/** The VLANs that a host's port is declared with and that it has been heard in, or '' for none. */
export const hostVLANs = ({ vlan, trunk, heard_in: heard }) => [
  vlan && `untagged in VLAN ${vlan}`, trunk && `trunk of ${vlanList(trunk)}`, heard && `heard in ${vlanList(heard)}`,
].filter(Boolean).join('; ');

/** The colour that goes with the state of a flow, link or switch. */
export const tone = (state) => ({
  installed: 'good', up: 'good', connected: 'good', ready: 'good',
  partial: 'warn', pending: 'warn', connecting: 'warn', in_use: 'warn',
  failed: 'bad', down: 'bad', cut: 'bad', disconnected: 'bad', lost: 'bad', 'not ready': 'bad',
}[state] ?? 'plain');
