import { expect, test } from 'vitest';
import { usableCpus } from '#runtime/settings/cpus';
import { withFiles } from '../support/program.js';

const onHost = (cores: number, files: Record<string, string>) =>
  withFiles(files, async (root) => usableCpus(cores, root));

const v2 = (limits: Record<string, string>, group = '/') => ({
  'proc/self/cgroup': `0::${group}\n`,
  'proc/self/mountinfo': '35 24 0:30 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw\n',
  ...Object.fromEntries(Object.entries(limits).map(([path, max]) => [`sys/fs/cgroup${path}/cpu.max`, `${max}\n`])),
});

const v1 = (quota: number) => ({
  'proc/self/cgroup': '5:cpuset:/other\n4:cpu,cpuacct:/docker/abc\n',
  'proc/self/mountinfo':
    '40 35 0:34 /other /sys/fs/cgroup/cpuset ro - cgroup cgroup rw,cpuset\n' +
    '41 35 0:35 /docker/abc /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct\n',
  'sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us': `${quota}\n`,
  'sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us': '100000\n',
});

test.each([
  ['v2, half a CPU', v2({ '': '50000 100000' }), 1],
  ['v2, two CPUs', v2({ '': '200000 100000' }), 2],
  ['v2, a fraction rounds up', v2({ '': '125000 50000' }), 3],
  ['v2, no limit', v2({ '': 'max 100000' }), 64],
  ['v2, more than the host has', v2({ '': '12800000 100000' }), 64],
  ['v2, a tighter parent', v2({ '/pod': '200000 100000', '/pod/app': '800000 100000' }, '/pod/app'), 2],
  ['v2, a tighter child', v2({ '/pod': '800000 100000', '/pod/app': '300000 100000' }, '/pod/app'), 3],
  ['v2, a group outside the namespace', v2({ '': '200000 100000' }, '/../../host'), 2],
  ['v2, no /proc', { 'sys/fs/cgroup/cpu.max': '200000 100000' }, 2],
  ['v2, unreadable content', v2({ '': 'nonsense' }), 64],
  ['v1, half a CPU', v1(50_000), 1],
  ['v1, two CPUs', v1(200_000), 2],
  ['v1, no limit', v1(-1), 64],
  ['no cgroups', {}, 64],
])('a 64-core host: %s', async (_, files, cpus) => {
  expect(await onHost(64, files)).toBe(cpus);
});

test('an unknown processor count is 8', async () => {
  expect(await onHost(0, {})).toBe(8);
});
