import { Piscina } from 'piscina';

const pool = new Piscina({ filename: new URL('./piscina-worker.ts', import.meta.url).href });
console.log(await pool.run(20));
await pool.destroy();
