import { Pool } from 'manycore';

const pool = new Pool((n) => Math.abs(n) * 2);
console.log(await pool.run(21), process.memoryUsage.rss());
await pool.close();
