export { lockPlacement } from './configure.js';
export { adoptSettings, onSettingsChange, type Settings, settings } from './values.js';
