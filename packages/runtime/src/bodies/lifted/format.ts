// What the transform (packages/loader) writes into a file and this folder reads. Types only.

/** A piece of a file that a worker can load without the rest. Parts name each other by index. */
export interface Part {
  /**
   * - `code`: a function, class, enum or literal, evaluated again in the worker
   * - `import`: a name from another module
   * - `constant`: its value decides, at the first spawn
   * - `registration`: a top-level `registerClass` or `carry` call
   * - `statement`: a top-level `perWorker` call whose result is not kept
   * - `body`: what a spawn site passes
   * - `refused`: cannot leave its thread, for the reason in `why`
   */
  kind: 'code' | 'import' | 'constant' | 'registration' | 'statement' | 'body' | 'refused';
  name: string;
  /** Its line in the user's file. */
  line: number;
  uses: number[];
  /** Its lines in `LiftedFile.code`: from the first, up to the second, counted from 0. */
  lines?: [number, number];
  why?: string;
  /** A refused name that is not at the top level. */
  local?: boolean;
  specifier?: string;
  attributes?: Record<string, string>;
  /** A constant whose initialiser has no effect, and so may run again where its value cannot be copied. */
  repeatable?: boolean;
  /** A constant declared `as const`. */
  readonly?: boolean;
  /** The line that changes a constant's object; null if none does, and missing if the transform did not look. */
  changedAt?: number | null;
  /** Names that a body takes from the functions around it. Only library exports may be among them. */
  locals?: { name: string; line: number }[];
}

export interface LiftedFile {
  url: string;
  parts: Part[];
  /** Top-level statements that act on what one of `parts` stands for, but do not run in workers. */
  leftOut?: { line: number; text: string; remedy: string; parts: number[] }[];
  /** Every part, as JavaScript. A worker blanks the lines that it does not need, so one source map serves all. */
  code: string;
  mappings: string;
}

/** The modules that a file's bodies import, as a bundler resolved them. */
export interface ModuleTable {
  /** Whether the modules' files are gone at run time, so that `code` stands in for them. */
  bundled: boolean;
  /** By the URL of each module's source file. */
  modules: KnownModules;
  /** The text of a function from a `RunnerHost` to a `Runner`. Without it, `code` is ES modules for Node's hooks. */
  runner?: string;
}

export type KnownModules = Record<string, CarriedModule>;

export interface CarriedModule {
  /** Both map a specifier to another key of the table. */
  imports: Record<string, string>;
  requires?: Record<string, string>;
  code?: string;
  isCommonJs?: boolean;
  /** Its default import of a CommonJS module is all that this exports, whatever `__esModule` says. */
  importsAsNode?: boolean;
  package?: { name: string; version?: string };
}

/** Loads a table's modules. `from` is the key of the module that asks. */
export interface Runner {
  add(modules: KnownModules): void;
  import(specifier: string, from: string, options?: ImportCallOptions): Promise<unknown>;
  require(specifier: string, from: string): unknown;
}

export interface RunnerHost {
  /** These two load what the table does not have. */
  import(specifier: string, options?: ImportCallOptions): Promise<unknown>;
  require(specifier: string): unknown;
  compile(code: string, key: string): Function;
  metaOf(key: string): { url: string; filename?: string; dirname?: string };
  /** Runs a module's top level, which belongs to no call. */
  asModuleCode<T>(fn: () => T): T;
  /** The key for a specifier that was computed at run time. */
  keyOf?(specifier: string, from: string): string | undefined;
  /** Whether Node would find this very package, which is then preferred to its copy. */
  isInstalled?(specifier: string, owner: { name: string; version?: string }): boolean;
}
