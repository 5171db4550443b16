import { registerSendable, releaseCell, retainCell, subjectsOfCell } from '#runtime';
import { CellFlag, flagsOf } from '#runtime/memory/cells';
import { DefaultPort } from '../ports/default-port.js';
import { PortHandle } from '../ports/port-handle.js';
import { RactorHandle } from '../ractors/ractor-handle.js';
import { cellOfToken, importEndpoint, type Token } from './endpoint.js';

function exportRactor(ractor: RactorHandle): Token {
  const cell = ractor.exportCell();
  return ractor.name === undefined ? cell : [cell, ractor.name];
}

function importRactor(token: Token): RactorHandle {
  const ractor = importEndpoint(cellOfToken(token), RactorHandle.at);
  if (typeof token !== 'number') ractor.name = token[1];
  return ractor;
}

const counted = {
  retain: (token: Token) => retainCell(cellOfToken(token)),
  release: (token: Token) => releaseCell(cellOfToken(token)),
  subjects: (token: Token) => subjectsOfCell(cellOfToken(token)),
};

registerSendable(RactorHandle, { ...counted, name: 'Ractor', export: exportRactor, import: importRactor });

registerSendable<object, Token>(PortHandle, {
  ...counted,
  name: 'Port',
  export: (port) => (port instanceof DefaultPort ? exportRactor(port.ractor) : (port as PortHandle).exportCell()),
  import(token) {
    const cell = cellOfToken(token);
    return flagsOf(cell) & CellFlag.Ractor ? importRactor(token).defaultPort : importEndpoint(cell, PortHandle.at);
  },
});
