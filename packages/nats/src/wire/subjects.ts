// The subjects of a cluster. Each starts with `manycore.<its name>`:
//
//   all             every member
//   to.<member>     one member
//   re.<member>.*   the reply subject of what a member sends, where it learns that nobody took it or understood it.
//                   The last token is a call's id, or a letter and whom or what it was for: m a probe, w a Want, r a Room
//   call.<name>     the queue group of the members that offer a pool
//   want.<name>     all of those members
import { hash } from 'node:crypto';

/** Stands for any string in a subject, a key or a bucket's name. No name is kept that looks like another's hash. */
export function tokenOf(name: string): string {
  if (/^[A-Za-z0-9][\w-]{0,63}$/.test(name)) return name;
  // UTF-8 would give all lone surrogates the same bytes.
  return `_${hash('sha256', Buffer.from(name, 'utf16le'), 'base64url')}`;
}

export const MEMBER_ID_LENGTH = 16;

/** An id from the network goes into subjects, so it must be no wildcard and have no dot or space. */
export const isMemberId = (id: string): boolean => /^[\w-]{16}$/.test(id);

export class Subjects {
  readonly prefix: string;
  readonly all: string;

  constructor(clusterName: string) {
    this.prefix = `manycore.${tokenOf(clusterName)}`;
    this.all = `${this.prefix}.all`;
  }

  to(member: string): string {
    return `${this.prefix}.to.${member}`;
  }

  /** A last token follows it. */
  replies(member: string): string {
    return `${this.prefix}.re.${member}.`;
  }

  isReply(subject: string): boolean {
    return subject.startsWith(this.prefix) && /^\.re\.[\w-]{16}\.[\w-]{1,80}$/.test(subject.slice(this.prefix.length));
  }

  call(token: string): string {
    return `${this.prefix}.call.${token}`;
  }

  want(token: string): string {
    return `${this.prefix}.want.${token}`;
  }
}
