function fib(n: number): number {
  return n < 2 ? n : fib(n - 1) + fib(n - 2);
}

export default (n: number) => fib(n);
