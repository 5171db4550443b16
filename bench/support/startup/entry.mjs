import { entry, Pool } from 'manycore';

const pool = new Pool(entry(new URL('./task.mjs', import.meta.url)));
console.log(await pool.run(21), process.memoryUsage.rss());
await pool.close();
