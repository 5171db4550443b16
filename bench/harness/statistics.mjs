/** The value that the given fraction of `values` does not exceed, interpolated between its neighbours. */
export function quantile(values, fraction) {
  const sorted = Float64Array.from(values).sort();
  const position = (sorted.length - 1) * fraction;
  const below = Math.floor(position);
  return sorted[below] + (sorted[Math.ceil(position)] - sorted[below]) * (position - below);
}

export const median = (values) => quantile(values, 0.5);

export const spread = (values) => ({ median: median(values), min: Math.min(...values), max: Math.max(...values) });
