import { brand } from '#runtime:errors';

/** An IO was closed, or used against its mode, or its text cannot be read. */
export class IOError extends Error {
  declare readonly code: string;
}
/** `readLine` or `pread` found nothing more to read. */
export class EOFError extends IOError {}

brand(IOError, 'IOError', 'ERR_IO');
brand(EOFError, 'EOFError', 'ERR_EOF');

/** An IOError whose `code` tells its kind apart. */
export function ioError(code: string, message: string, fields?: object): IOError {
  return Object.assign(new IOError(message), { code }, fields);
}

export const closedStream = () => new IOError('closed stream');
export const closedByAnother = () => new IOError('stream closed in another thread');
export const endOfFile = () => new EOFError('end of file reached');
