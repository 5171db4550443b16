export default (n) => Math.abs(n) * 2;
