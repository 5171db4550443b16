import { reactor } from '#io/descriptors/descriptor';
import { Kqueue } from '#io/pollers/kqueue';
import { expect, test } from 'vitest';
import { backends } from './backends.js';
import { streamSuite } from './stream-suite.js';

reactor.makePoller = backends.at(-1)![1];

streamSuite();

test('all of that ran on kqueue', () => expect(reactor.start()).toBeInstanceOf(Kqueue));
