export const HELP = `Usage:
  manycore run [options] <file> [arguments...]   Run a TypeScript or JavaScript program
  manycore report <trace> [--output <page>]      Turn a trace into one self-contained HTML page
  manycore -v                                    Print the version and the settings in force

Options (before the file; what follows the file goes to the program):
  --mn-threads <mode>   0: the main thread runs only the main Ractor (default)
                        1 or 2: the main thread is one of the workers
                        -1: a worker for each Ractor
  --max-cpu <n>         Number of workers (default: the CPUs that the process may use)
  --timeslice <ms>      How long a thread runs before others get a turn (default: 10)
  --trace <file>        Write a Chrome trace of every worker
  --profile             Print who waited for a GVL or a worker, at exit
  --top                 Show workers and Ractors while the program runs
  -v, --version         Print the version and the settings in force
  -h, --help            Print this text

The exit code is the program's own. A mistake in the command line gives 2.
`;
