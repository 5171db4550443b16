// Run on a console, it must show each of these lines as it is written here.
import { blocking, Ractor } from 'manycore';

const print = (where) => console.log(`${where}:${process.stdout.isTTY}:naïve-Ωж`);
await Ractor.spawn(print, 'worker').join();
await blocking(print, 'native');
print('main');
