export interface InLine<T> {
  ahead: T | null;
  behind: T | null;
}

/** A queue that any member can leave. Its links are in the members, so an empty one costs almost nothing. */
export class Line<T extends InLine<T>> {
  first: T | null = null;
  last: T | null = null;
  size = 0;

  /** Puts `member` in front of `next`, or last. */
  add(member: T, next: T | null = null): void {
    const ahead = next === null ? this.last : next.ahead;
    member.ahead = ahead;
    member.behind = next;
    if (ahead === null) this.first = member;
    else ahead.behind = member;
    if (next === null) this.last = member;
    else next.ahead = member;
    this.size++;
  }

  remove(member: T): void {
    const { ahead, behind } = member;
    if (ahead === null) this.first = behind;
    else ahead.behind = behind;
    if (behind === null) this.last = ahead;
    else behind.ahead = ahead;
    member.ahead = member.behind = null;
    this.size--;
  }

  toArray(): T[] {
    const members: T[] = [];
    for (let member = this.first; member !== null; member = member.behind) members.push(member);
    return members;
  }
}
