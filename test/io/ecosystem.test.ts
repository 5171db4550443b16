import express from 'express';
import { Thread } from 'manycore';
import { IO, TCPServer, TCPSocket, UNIXSocket } from 'manycore/io';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import tls from 'node:tls';
import { createGunzip, createGzip } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { errorOf, FLOOD, pattern, scratchFiles, until } from './support.js';

const file = scratchFiles();

/** Hands every connection to a Node server, as a stream, and gives the port. */
async function serve(target: { emit(event: 'connection', stream: Duplex): unknown }): Promise<number> {
  const server = await TCPServer.listen();
  const acceptor = Thread.spawn(function* () {
    for (;;) target.emit('connection', (yield* server.accept()).toStream());
  });
  onTestFinished(() => (acceptor.kill(), server.close()));
  return server.port;
}

test('files go through pipelines, and are closed at the end', async () => {
  const content = pattern(2_000_000);
  const [packed, unpacked] = [file(), file()];
  const ios = [await IO.open(file(content)), await IO.open(packed, 'w')];
  await pipeline(ios[0].toStream(), createGzip(), ios[1].toStream());
  await pipeline((await IO.open(packed)).toStream(), createGunzip(), (await IO.open(unpacked, 'w')).toStream());
  expect(readFileSync(unpacked).equals(content)).toBe(true);
  await until(() => ios.every((io) => io.closed));
});

test('it has backpressure both ways, and starts with what was buffered', async () => {
  const [one, other] = UNIXSocket.pair();
  await one.write('first\nrest');
  await other.gets();
  const [sender, receiver] = [one.toStream(), other.toStream()];
  expect(sender.write(pattern(FLOOD))).toBe(false);
  sender.end();
  receiver.read(0);
  await until(() => receiver.readableLength >= receiver.readableHighWaterMark);
  for (let turn = 0; turn < 20; turn++) await new Promise(setImmediate);
  expect([receiver.readableLength < FLOOD / 16, sender.writableFinished]).toEqual([true, false]);
  expect((await buffer(receiver)).equals(Buffer.concat([Buffer.from('rest'), pattern(FLOOD)]))).toBe(true);
  sender.destroy();
});

test('a close elsewhere is an error on the stream, and killing its maker is not', async () => {
  const [reader, writer] = IO.pipe();
  let stream!: Duplex;
  const maker = Thread.spawn(function* () {
    stream = reader.toStream().on('data', () => {});
    yield* writer.write('x');
    Thread.current.kill();
  });
  await maker.join();
  void writer.write('y');
  await once(stream, 'data');
  const failure = errorOf(once(stream, 'end'));
  await reader.close();
  expect(String(await failure)).toMatch(/IOError: .*closed/);
  await writer.close();
});

test('node:http serves keep-alive requests and large bodies over it, and times out idle connections', async () => {
  const sockets = new Set<Socket>();
  const server = http.createServer((request, response) => {
    sockets.add(request.socket);
    request.pipe(response);
  });
  const port = await serve(server);
  const agent = new http.Agent({ keepAlive: true });
  for (const body of [Buffer.from('small'), pattern(3_000_000)]) {
    const [response] = await once(
      http.request({ port, host: '127.0.0.1', method: 'POST', agent }).end(body),
      'response',
    );
    expect((await buffer(response)).equals(body)).toBe(true);
  }
  expect(sockets.size).toBe(1);
  const [socket] = sockets;
  await once(socket.setTimeout(1), 'close');
  agent.destroy();
});

test.each([2 ** 31, Infinity])('an idle timeout of %d ms does not fire early', async (ms) => {
  const [patient, hasty] = UNIXSocket.pair().map((io) => io.toStream() as Socket);
  let hasFired = false;
  patient.setTimeout(ms, () => (hasFired = true));
  await once(hasty.setTimeout(1), 'timeout');
  expect(hasFired).toBe(false);
  for (const stream of [patient, hasty]) stream.destroy();
});

test('node:http makes requests over it', async () => {
  const port = await serve(http.createServer((request, response) => response.end(request.url)));
  const stream = (await TCPSocket.connect({ port })).toStream();
  const [response] = await once(http.get({ path: '/there', createConnection: () => stream as Socket }), 'response');
  expect(await text(response)).toBe('/there');
});

test('Express runs over it, and knows the client', async () => {
  const app = express().post('/sum', express.json(), (request, response) => {
    response.json({ sum: request.body.a + request.body.b, ip: request.ip, port: request.socket.localPort });
  });
  const port = await serve(http.createServer(app));
  const headers = { 'content-type': 'application/json' };
  const response = await fetch(`http://127.0.0.1:${port}/sum`, { method: 'POST', headers, body: '{"a":1,"b":2}' });
  expect(await response.json()).toEqual({ sum: 3, ip: '127.0.0.1', port });
});

test('ws runs over it, at both ends', async () => {
  const server = http.createServer();
  new WebSocketServer({ server }).on('connection', (peer: WebSocket) =>
    peer.on('message', (data: Buffer) => peer.send(data)),
  );
  const port = await serve(server);
  const stream = (await TCPSocket.connect({ port })).toStream();
  const client = new WebSocket(`ws://127.0.0.1:${port}`, { createConnection: () => stream });
  await once(client, 'open');
  client.send(pattern(500_000));
  expect((await once(client, 'message'))[0].equals(pattern(500_000))).toBe(true);
  client.close(1000);
  expect((await once(client, 'close'))[0]).toBe(1000);
});

test('node:tls runs over it, at both ends', async () => {
  const psk = pattern(32);
  const shared = { ciphers: 'PSK+HIGH', maxVersion: 'TLSv1.2' } as const;
  const port = await serve(tls.createServer({ ...shared, pskCallback: () => psk }, (peer) => peer.pipe(peer)));
  const client = tls.connect({
    ...shared,
    socket: (await TCPSocket.connect({ port })).toStream(),
    pskCallback: () => ({ psk, identity: 'test' }),
    checkServerIdentity: () => undefined,
  });
  const content = pattern(1_000_000);
  const pieces: Buffer[] = [];
  client.on('data', (piece) => pieces.push(piece)).write(content);
  await until(() => pieces.reduce((size, piece) => size + piece.length, 0) === content.length);
  expect(Buffer.concat(pieces).equals(content)).toBe(true);
  await once(client.end(), 'close');
});
