/**
 * V8 keeps an object literal that has getters as a dictionary, and looks up each of its methods at every call. It gives
 * the object a fixed shape when it lists the keys of another that inherits from it.
 */
export function withFastProperties<T extends object>(object: T): T {
  for (const _key in Object.create(object)) break;
  return object;
}
