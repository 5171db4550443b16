// struct sockaddr_in, sockaddr_in6 and sockaddr_un.
import { outOfRange } from '#runtime:errors';
import { libc } from './libc.js';
import { AF_INET, AF_UNIX, type Platform, platform } from './platforms.js';
import type { Subject } from './system-error.js';

export interface SocketAddress {
  family: number;
  bytes: Buffer;
  subject: Subject;
}

export interface Endpoint {
  address: string;
  family: 'IPv4' | 'IPv6';
  port: number;
}

function blank(size: number, family: number, layout: Platform): Buffer {
  const bytes = Buffer.alloc(size);
  if (layout.addressHasLength) bytes.set([size, family]);
  else bytes.writeUInt16LE(family);
  return bytes;
}

/** `address` is a valid IPv4 or IPv6 address, the latter perhaps with a zone. */
export function ipAddress(address: string, port: number, layout = platform): SocketAddress {
  const isV6 = address.includes(':');
  const family = isV6 ? layout.AF_INET6 : AF_INET;
  const bytes = blank(isV6 ? 28 : 16, family, layout);
  bytes.writeUInt16BE(port, 2);
  if (isV6) {
    const [host, zone] = address.split('%');
    libc.inet_pton(platform.AF_INET6, host, bytes.subarray(8));
    if (zone) bytes.writeUInt32LE(Number(zone) || libc.if_nametoindex(zone), 24);
  } else {
    bytes.set(address.split('.').map(Number), 4);
  }
  return { family, bytes, subject: { address, port } };
}

export function unixAddress(path: string, layout = platform): SocketAddress {
  const length = Buffer.byteLength(path);
  if (length === 0) throw outOfRange('a socket path cannot be empty');
  if (length >= layout.unixPathSize) {
    throw outOfRange(
      `the socket path '${path}' has ${length} bytes, and this system allows ${layout.unixPathSize - 1}; use a shorter or a relative one`,
    );
  }
  const bytes = blank(2 + length + 1, AF_UNIX, layout);
  bytes.write(path, 2);
  return { family: AF_UNIX, bytes, subject: { address: path } };
}

/** The path that a UNIX socket is bound to, or ''. */
export function unixPathOf(fd: number): string {
  const bytes = Buffer.alloc(128);
  libc.getsockname(fd, bytes, Int32Array.of(bytes.length));
  return bytes.toString('utf8', 2, bytes.indexOf(0, 2));
}

function formatV6(bytes: Buffer): string {
  const groups = Array.from({ length: 8 }, (_, index) => bytes.readUInt16BE(index * 2).toString(16));
  // A URL gives the shortest form.
  const text = new URL(`http://[${groups.join(':')}]`).hostname.slice(1, -1);
  return /^::ffff:\w+:\w+$/.test(text) ? `::ffff:${bytes.subarray(12, 16).join('.')}` : text;
}

/** The address and port of one end of a TCP socket; undefined for any other descriptor, or once it is reset. */
export function endpointOf(fd: number, end: 'local' | 'remote'): Endpoint | undefined {
  const bytes = Buffer.allocUnsafe(128);
  const length = Int32Array.of(bytes.length);
  if ((end === 'local' ? libc.getsockname(fd, bytes, length) : libc.getpeername(fd, bytes, length)) < 0) return;
  const family = platform.addressHasLength ? bytes[1] : bytes.readUInt16LE();
  const port = bytes.readUInt16BE(2);
  if (family === AF_INET) return { address: bytes.subarray(4, 8).join('.'), family: 'IPv4', port };
  if (family === platform.AF_INET6) return { address: formatV6(bytes.subarray(8)), family: 'IPv6', port };
}
