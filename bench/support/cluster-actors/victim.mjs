import { host } from './member.mjs';

await host(process.argv[2], Number(process.argv[3]));
process.send('hosting');
