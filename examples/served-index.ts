// A word index is served by one Ractor, filled by several others and searched by the main one. Arguments: [word]
import { all, callback, Ractor, type Served } from 'manycore';

class WordIndex {
  readonly #titlesByWord = new Map<string, Set<string>>();
  readonly #listeners: ((title: string) => Promise<void>)[] = [];

  onAdded(listener: (title: string) => Promise<void>): void {
    this.#listeners.push(listener);
  }

  async add(title: string, words: string[]): Promise<void> {
    for (const word of words) this.#titlesByWord.set(word, (this.#titlesByWord.get(word) ?? new Set()).add(title));
    for (const listener of this.#listeners) await listener(title);
  }

  search(word: string): string[] {
    return [...(this.#titlesByWord.get(word.toLowerCase()) ?? [])].sort();
  }
}

function* addText(index: Served<WordIndex>, title: string, text: string) {
  yield* index.add(title, text.toLowerCase().match(/\p{L}+/gu) ?? []);
}

const texts = {
  pools: 'A pool shares calls among workers.',
  ports: 'A port carries messages between Ractors.',
  threads: 'Threads take turns, and Ractors run in parallel on workers.',
};

await using index = await Ractor.serve(WordIndex);
await index.onAdded(callback((title: string) => console.log(`indexed ${title}`)));
await all(Object.entries(texts).map(([title, text]) => Ractor.spawn(addText, index, title, text).join()));

const word = process.argv[2] ?? 'workers';
console.log(`"${word}" is in: ${(await index.search(word)).join(', ') || 'nothing'}`);
