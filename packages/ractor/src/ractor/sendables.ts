import { releaseCell, retainCell, subjectsOfCell } from '#runtime:calls';
import { CellFlag, flagsOf } from '#runtime:cells';
import type { Sendable } from '#runtime:codec';
import { cellOfToken, importEndpoint, type Token } from '../placement/endpoint.js';
import { PortHandle } from '../port/port.js';
import { DefaultPort } from './default-port.js';
import { RactorHandle } from './ractor-handle.js';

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

export const ractorSendable: Sendable<RactorHandle, Token> = {
  ...counted,
  name: 'Ractor',
  Class: RactorHandle,
  export: exportRactor,
  import: importRactor,
};

export const portSendable: Sendable<object, Token> = {
  ...counted,
  name: 'Port',
  Class: PortHandle,
  export: (port) => (port instanceof DefaultPort ? exportRactor(port.ractor) : (port as PortHandle).exportCell()),
  import(token) {
    const cell = cellOfToken(token);
    return flagsOf(cell) & CellFlag.Ractor ? importRactor(token).defaultPort : importEndpoint(cell, PortHandle.at);
  },
};
