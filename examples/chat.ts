// A chat server on `ws` with an actor for each room. Clients connect to ws://127.0.0.1:PORT/ROOM?name=NAME.
// Saying "/crash" crashes the room: it comes back with the history that it last saved, and no client is dropped.
// Arguments: [port = 3000] [folder for the histories]
import { once } from 'node:events';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Actors, callback } from 'manycore';
import { type WebSocket, WebSocketServer } from 'ws';
import { wholeNumber } from './support/arguments.js';

const MOST_LINES = 100;

type Broadcast = (room: string, line: string) => PromiseLike<void>;

// What runs on the workers. A room takes one call at a time, so nothing here needs a lock.

class Room {
  private history: string[] = [];
  private readonly file: string;

  constructor(
    private readonly name: string,
    folder: string,
    private readonly broadcast: Broadcast,
  ) {
    this.file = join(folder, `${name}.json`);
  }

  async onStart(): Promise<void> {
    try {
      this.history = JSON.parse(await readFile(this.file, 'utf8'));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    }
  }

  async onStop(): Promise<void> {
    await writeFile(`${this.file}.new`, JSON.stringify(this.history));
    await rename(`${this.file}.new`, this.file);
  }

  // With these two, a busy room can move to a worker that has room.
  snapshot(): string[] {
    return this.history;
  }

  restore(history: string[]): void {
    this.history = history;
  }

  /** No line is said until `admit` has returned, so the newcomer misses none and gets none twice. */
  async enter(admit: (history: string[]) => PromiseLike<void>): Promise<void> {
    await admit(this.history);
  }

  async say(speaker: string, text: string): Promise<void> {
    // An error that a method throws fails only its call. One from a timer is nobody's, and is a crash.
    if (text === '/crash') await new Promise(() => setTimeout(() => JSON.parse('not JSON')));
    const line = `${speaker}: ${text}`;
    if (this.history.push(line) > MOST_LINES) this.history.shift();
    await this.broadcast(this.name, line);
  }
}

// The server. The sockets stay here, and every activation of a room is given the way to them, so they outlive a crash.

const clients = new Map<string, Set<WebSocket>>();
const broadcast = callback((room: string, line: string) => clients.get(room)?.forEach((socket) => socket.send(line)));

const folder = process.argv[3] ?? join(tmpdir(), 'manycore-chat');
await mkdir(folder, { recursive: true });
const rooms = new Actors(Room, { args: [folder, broadcast], idleAfter: 60_000, maxQueue: 1000 });

const server = new WebSocketServer({ host: '127.0.0.1', port: wholeNumber(0, 'the port', 3000, 0), maxPayload: 4096 });

server.on('connection', (socket, request) => {
  socket.on('error', () => socket.terminate());
  const [, name, query] = /^\/([a-z0-9-]{1,64})(?:\?(.*))?$/.exec(request.url ?? '') ?? [];
  if (name === undefined) return socket.close(1008, 'a room is named with a-z, 0-9 and -');
  const speaker = new URLSearchParams(query).get('name') ?? 'someone';
  const room = rooms.get(name);

  const admit = callback((history: string[]) => {
    if (socket.readyState !== socket.OPEN) return;
    clients.set(name, (clients.get(name) ?? new Set<WebSocket>()).add(socket));
    for (const line of history) socket.send(line);
  });
  room.enter(admit).catch(() => socket.close(1011, 'the room is not available'));

  socket.on('message', (text) => {
    room.say(speaker, String(text)).catch((error: Error) => socket.send(`! not said: ${error.name}`));
  });
  socket.on('close', () => {
    if (clients.get(name)?.delete(socket) && clients.get(name)?.size === 0) clients.delete(name);
  });
});

async function stop(): Promise<void> {
  server.close();
  await rooms.close();
  for (const socket of server.clients) socket.close(1001, 'the server is stopping');
}

process.once('SIGINT', stop).once('SIGTERM', stop);
await once(server, 'listening');
console.log(`try: npx wscat -c 'ws://127.0.0.1:${(server.address() as AddressInfo).port}/lobby?name=ann'`);
