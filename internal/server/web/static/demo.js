// What only the demo can do: send test packets, cut links, and pause the controller.

import { call } from './api.js';
import { takeDemo } from './live.js';
import { mayChange, reporting, state, update } from './state.js';

export const burst = 10;
const streamPause = 100;

/** Whether this is the demo, and the token may use its controls. */
export const mayPlay = () => Boolean(state.cut) && mayChange();

export const linkState = (link) => (state.cut?.has(link.key) ? 'cut' : link.state);

export const toggleLink = reporting('The link is as it was', async (link) => {
  takeDemo(await call('POST', `v1/demo/${linkState(link) === 'cut' ? 'restore' : 'cut'}`, link.a));
});

export const togglePause = reporting('The controller is as it was', async () => {
  takeDemo(await call('POST', `v1/demo/${state.paused ? 'resume' : 'pause'}`));
});

const noPackets = () => ({ sent: 0, received: new Map(), exact: true, headers: editedHeaders() });

/** The flow's headers with the one that was edited in the inspector, or undefined if none was. */
function editedHeaders() {
  const { edited, copy } = state.inspection ?? {};
  return edited && state.flow.status.headers.toSpliced(copy, 1, edited);
}

/** Sends one burst, and adds what arrived to the counts in test. */
async function send(test) {
  const result = await call('POST', 'v1/demo/send', { flow: state.selected, count: burst, headers: test.headers });
  test.sent += result.sent;
  test.exact &&= result.exact;
  for (const { host, received } of result.hosts) test.received.set(host, (test.received.get(host) ?? 0) + received);
  update({});
}

const canSend = () => mayPlay() && state.flow && !state.draft;

export const sendPackets = reporting('No packet was sent', async () => {
  if (!canSend()) return;
  update({ test: noPackets(), streaming: false });
  await send(state.test);
});

export const toggleStream = reporting('The stream has stopped', async () => {
  if (!canSend() || state.streaming) return update({ streaming: false });
  const test = noPackets();
  const running = () => state.streaming && state.test === test;
  update({ test, streaming: true });
  try {
    while (running()) {
      await send(test);
      await new Promise((resolve) => setTimeout(resolve, streamPause));
    }
  } finally {
    if (running()) update({ streaming: false });
  }
});
