// Directus runs filter hooks before it checks permissions, presets and validation, and before it hashes or stamps a
// value. So this extension registers none. It wraps the methods that write items, and waits for the statement itself.

/** @import { Method, Operation } from './types.js' */
import { runCall } from './save.js';

/** @type {Record<string, Operation | undefined>} */
const METHODS = {
  createOne: 'birth',
  updateMany: 'change',
  deleteMany: 'remove',
  createMany: undefined,
  updateBatch: undefined,
};

// Directus can load an extension again, which must not wrap a method twice.
const ORIGINAL = Symbol.for('pgpermit.original');

/**
 * @param {unknown} _hooks
 * @param {{ services: { ItemsService: { prototype: Record<string, Method & { [ORIGINAL]?: Method }> } } }} context
 */
export default function register(_hooks, { services }) {
  const { prototype } = services.ItemsService;
  for (const [name, operation] of Object.entries(METHODS)) {
    const original = prototype[name]?.[ORIGINAL] ?? prototype[name];
    if (!original) throw new Error(`pgpermit does not know this version of Directus: ItemsService has no ${name}`);

    /** @type {Method} */
    const wrapped = function (...args) {
      return runCall(this, operation, args, (service) => original.apply(service, args));
    };
    prototype[name] = Object.assign(wrapped, { [ORIGINAL]: original });
  }
}
