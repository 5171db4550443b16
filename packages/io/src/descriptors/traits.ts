// What a descriptor is, as bits. With none, it is a non-blocking pipe or device.

/** A regular file, directory or disk: never "not ready", but perhaps slow, so its calls run on libuv's thread pool. */
export const FILE = 1;
export const SOCKET = 2;
/** A TCP socket, where a short read shows that nothing is left. */
export const TCP = 4;
/** It may be in blocking mode, or a FIFO with no writer yet, so poll(2) is asked before each call. */
export const GUARDED = 8;
/** A duplicate of a descriptor that belongs to someone else. */
export const BORROWED = 16;
/** node:fs opened it and must close it, because a Worker may keep a list of such numbers. */
export const FROM_NODE = 32;
/** A UNIX server. The bits from INODE_SHIFT up are then the low ones of its file's inode number. */
export const SOCKET_FILE = 64;
/** The one bit that is set later, by a cancelled close: writes whose handle is gone are no longer finished. */
export const GIVEN_UP = 128;
/** A named FIFO on a system that announces its bytes, but not that its other end has closed. */
export const QUIET_FIFO = 256;
export const INODE_SHIFT = 9;
