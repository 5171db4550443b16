import { COLOURS, toCss } from './colours.js';

export const STYLE = `
* { box-sizing: border-box }
body { margin: 0; padding: 14px 20px; font: 13px/1.45 system-ui, sans-serif; color: #1f2933; background: #f7f8fa }
h1 { font-size: 17px; margin: 0; overflow-wrap: anywhere }
h2 { font-size: 13px; margin: 0 0 6px }
header, .legend { display: flex; flex-wrap: wrap; gap: 4px 18px; align-items: baseline }
header span, .legend, .quiet { color: #616e7c }
header b { color: #1f2933 }
.notice { margin: 8px 0 0; padding: 6px 10px; background: #fff4d6; border-radius: 4px }
section { margin-top: 12px; padding: 10px 12px; background: #fff; border: 1px solid #dde2e9; border-radius: 6px; min-width: 0 }
#scroller { max-height: 56vh; overflow: hidden auto }
#timeline { display: block; position: sticky; top: 0; cursor: grab; touch-action: none }
#tooltip { position: fixed; max-width: 480px; padding: 5px 8px; border-radius: 4px; color: #fff; background: #1f2933;
  white-space: pre-wrap; overflow-wrap: anywhere; pointer-events: none }
.legend { margin-top: 6px; font-size: 12px }
.legend i { display: inline-block; width: 10px; height: 10px; margin-right: 5px; border-radius: 2px }
.legend .help { margin-left: auto }
.details { display: grid; grid-template-columns: minmax(300px, 1fr) 2.6fr; gap: 0 12px; align-items: start }
@media (max-width: 860px) { .details { grid-template-columns: 1fr } }
table { width: 100%; border-collapse: collapse }
th { text-align: left; font-weight: normal; color: #616e7c }
th, td { padding: 2px 10px 2px 0; vertical-align: top }
#worst td { padding-block: 5px; border-top: 1px solid #eef1f5; overflow-wrap: anywhere }
:is(#calls, #actors) td { border-top: 1px solid #eef1f5 }
:is(#calls, #actors) td:first-child { overflow-wrap: anywhere }
:is(#calls, #actors) :is(td, th):nth-child(n + 3) { text-align: right; white-space: nowrap }
#calls .total { padding-left: 24px; font-weight: bold }
.shares { display: flex; min-width: 160px; height: 12px; margin-top: 3px }
#distribution { margin-top: 6px }
#distribution td:first-child, #distribution td:last-child { width: 1%; white-space: nowrap; text-align: right }
.bar { height: 12px; margin-top: 3px; border-radius: 2px; background: ${toCss(COLOURS.wait)} }
code { display: block; font: 11px/1.6 ui-monospace, monospace }
button { padding: 0; border: 0; font: inherit; font-weight: bold; color: #1d5fbf; background: none; cursor: pointer; white-space: nowrap }
`;
