// What the page says and draws of the links' detours.

import { linkState } from './demo.js';
import { state } from './state.js';

/** In the demo a cut link's switches take its detour at once, even if the controller has not noticed. */
export const protectionOf = (link) => (link.protection === 'in_use' || (link.protection === 'protected' && linkState(link) === 'cut') ? 'detour in use' : link.protection);

const isUnprotected = (link) => link.state === 'up' && link.protection === 'unprotected';

/** The switches that a link's detour passes, from one end to the other, or '' if it has none. */
export const wayRound = (link) => (link.detour ? [...link.detour.map((port) => state.network.switchTitle(port.switch)), link.to.title].join(' → ') : '');

/** The links that need a word, by kind. One that is not up is unprotected as a matter of course. */
export function notableLinks() {
  const { links } = state.network;
  return {
    inUse: links.filter((link) => protectionOf(link) === 'detour in use'),
    tooSmall: links.filter((link) => link.problem),
    unprotected: links.filter(isUnprotected),
    atRisk: links.filter((link) => link.protection !== 'unprotected' && link.protection_problem),
  };
}

/** The map's share. Where no link is protected, a mark on each would say nothing. */
export function protectionScene() {
  const { network, picked } = state;
  const { inUse, tooSmall, unprotected } = notableLinks();
  const chosen = network.byPort.get(picked?.link);
  return {
    tooSmall,
    unprotected: picked?.protection || network.links.some((link) => link.detour) ? unprotected : [],
    detoursInUse: inUse.flatMap((link) => link.detour ?? []),
    detour: inUse.includes(chosen) ? [] : chosen?.detour ?? [],
  };
}
