// Starts the page.

import { followAddress } from './address.js';
import { followView } from './analysis.js';
import { connect } from './live.js';
import { readPalette } from './map/palette.js';
import { renderActivity } from './panels/activity.js';
import { renderCard } from './panels/card.js';
import { renderComparison } from './panels/comparison.js';
import { renderInspector } from './panels/inspector.js';
import { renderSearch } from './panels/search.js';
import { startShortcuts } from './panels/shortcuts.js';
import { renderSidebar } from './panels/sidebar.js';
import { renderStage } from './panels/stage.js';
import { renderTable } from './panels/table.js';
import { renderTabs } from './panels/tabs.js';
import { renderToken } from './panels/token.js';
import { renderTop } from './panels/top.js';
import { onChange, update } from './state.js';
import { startTheme } from './theme.js';

const parts = [
  followView, renderTop, renderTabs, renderSidebar, renderActivity, renderSearch, renderCard, renderInspector, renderStage, renderComparison, renderTable, renderToken,
];
parts.forEach(onChange);
followAddress();
startShortcuts();
startTheme(() => {
  readPalette();
  update({});
});
connect();
