name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      - run: bash .ci/run

  # Real kqueue on macOS, and the arm64 layouts, calling conventions and memory order.
  unix:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, ubuntu-24.04-arm]
        node: [20, latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: npm ci --no-audit --no-fund
      - run: node test/smoke/smoke.mjs
      - run: npm test
      - run: npm run test:long -- test/io test/stress

  # manycore/io does not run here, and many tests use a POSIX shell or signals.
  windows:
    strategy:
      fail-fast: false
      matrix:
        node: [20, latest]
    runs-on: windows-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: npm ci --no-audit --no-fund
      - run: node test/smoke/smoke.mjs
      - run: node --import manycore/register test/smoke/smoke.mjs
      - run: npm test -- test/contract test/sync test/threads test/pool/calls test/serve/serve test/ractors/port
