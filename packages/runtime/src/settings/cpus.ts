import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { posix } from 'node:path';

const CPUS_IF_UNKNOWN = 8;

/** The CPUs that this process may use: those it may be scheduled on, within its cgroup quota, rounded up. */
export function usableCpus(online: number = availableParallelism(), root = ''): number {
  const quota = Math.min(...cgroupQuotas(root));
  return Math.max(1, Math.min(online > 0 ? online : CPUS_IF_UNKNOWN, Math.ceil(quota)));
}

/** The quota of every cgroup above the process, in CPUs. A parent's limit binds its children. */
function cgroupQuotas(root: string): number[] {
  const quotas: number[] = [];
  for (const { version, mountPoint, group } of cpuGroups(root)) {
    for (let path = group; ; path = posix.dirname(path)) {
      const folder = posix.join(root + mountPoint, path);
      const [quota, period = 100_000] =
        version === 2
          ? read(`${folder}/cpu.max`).split(' ').map(Number)
          : [Number(read(`${folder}/cpu.cfs_quota_us`)), Number(read(`${folder}/cpu.cfs_period_us`))];
      if (quota > 0 && period > 0) quotas.push(quota / period);
      if (path === '/') break;
    }
  }
  return quotas;
}

interface CpuGroup {
  version: 1 | 2;
  mountPoint: string;
  /** The process's group, as an absolute path within the mount. */
  group: string;
}

function cpuGroups(root: string): CpuGroup[] {
  const groups = { 1: '/', 2: '/' };
  for (const line of read(`${root}/proc/self/cgroup`).split('\n')) {
    const [, controllers, path] = /^\d+:([^:]*):(\/.*)$/.exec(line) ?? [];
    if (controllers === '') groups[2] = path;
    else if (controllers?.split(',').includes('cpu')) groups[1] = path;
  }

  const found: CpuGroup[] = [];
  const add = (version: 1 | 2, mountPoint: string, mountRoot = '/') => {
    // A container may mount only its own part of the tree, while /proc shows the path on the host.
    const inside = posix.relative(mountRoot, groups[version]);
    found.push({ version, mountPoint, group: inside.startsWith('..') ? '/' : `/${inside}` });
  };
  for (const line of read(`${root}/proc/self/mountinfo`).split('\n')) {
    if (!line.includes(' - cgroup')) continue;
    const [mount, fileSystem] = line.split(' - ').map((part) => part.split(' '));
    if (fileSystem[0] === 'cgroup2') add(2, mount[4], mount[3]);
    else if (fileSystem[2]?.split(',').includes('cpu')) add(1, mount[4], mount[3]);
  }
  if (found.length === 0) {
    add(2, '/sys/fs/cgroup');
    add(1, '/sys/fs/cgroup/cpu');
  }
  return found;
}

/** A file that is missing or forbidden sets no limit. */
function read(path: string): string {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return '';
  }
}
