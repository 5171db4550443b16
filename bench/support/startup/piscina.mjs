import { Piscina } from 'piscina';

const pool = new Piscina({ filename: new URL('./task.mjs', import.meta.url).href });
console.log(await pool.run(21), process.memoryUsage.rss());
await pool.close();
