import { streamSuite } from './stream-suite.js';

streamSuite();
