// What piscina loads. It would require() an ES module, and tools such as tsx then make a second copy of the library.
let serving: Promise<typeof import('../native-worker.js', { with: { 'resolution-mode': 'import' } })> | undefined;

module.exports = async (job: never) => (await (serving ??= import('../native-worker.js'))).runJob(job);
