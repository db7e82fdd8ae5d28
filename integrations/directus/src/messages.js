// What the editor is told. Directus passes on only errors that have its own name, and its app shows 200 characters.

/** @import { DatabaseError, Operation } from './types.js' */

/**
 * @param {'SENT_FOR_APPROVAL' | 'NOT_SAVED'} code
 * @param {string} message
 * @param {object} [extensions]
 */
const tell = (code, message, extensions = {}) =>
  Object.assign(new Error(message), {
    name: 'DirectusError',
    code,
    status: code === 'NOT_SAVED' ? 422 : 409,
    extensions,
  });

const OUTCOMES = {
  birth: 'It will appear here once it is approved. You can leave this page: saving again would ask again.',
  change:
    'Your change will appear once it is approved. You can leave this page. Until then, do not edit the item again.',
  remove: 'It will be deleted once that is approved.',
};

/** @param {{ operation: Operation, approvalId: string, willBeApplied: boolean }} request */
export const sentForApproval = ({ operation, approvalId, willBeApplied }) =>
  tell(
    'SENT_FOR_APPROVAL',
    willBeApplied
      ? `Sent for approval. ${OUTCOMES[operation]}`
      : 'Sent for approval, but nothing is set up to carry it out. ' +
          'Tell your administrator: it needs "--on-approval apply" and a pgpermit worker that acts for Directus.',
    { approval_id: approvalId },
  );

export const withRelatedItems = () =>
  tell(
    'NOT_SAVED',
    'Not saved: this needs approval, which cannot cover related items in the same save. ' +
      'Save each item on its own page, starting with the one that others point to.',
  );

export const notAlone = () =>
  tell(
    'NOT_SAVED',
    'Not saved: this needs approval, which cannot be asked for within an import or another larger step. ' +
      'Save the items one by one, or ask your administrator to admit the file.',
  );

/** @param {string} column */
export const codeChanges = (column) =>
  tell(
    'NOT_SAVED',
    `Not saved: ${column} identifies the item and cannot be changed. Create a new item, and delete this one.`,
  );

export const saveAgain = () =>
  tell('NOT_SAVED', 'Not saved: the rules for this collection have just changed. Save again.');

/**
 * @param {DatabaseError} refusal
 * @returns {{ collection?: string, problems?: { message: string }[] }}
 */
export const factsOf = (refusal) => (refusal.code.startsWith('PP') ? JSON.parse(refusal.dataType ?? '{}') : {});

/**
 * Gives a refusal its cause. Other errors stay as they are, and so do those that Directus has explained itself.
 * @param {unknown} error
 * @param {boolean} isProtected Then a refusal by the table's own types, constraints and triggers counts too.
 */
export function inPlainWords(error, isProtected) {
  const refusal = /** @type {DatabaseError} */ (error);
  if (!(isProtected ? /^(PP|22|23|P0)...$/ : /^PP...$/).test(refusal?.code)) return error;
  return tell('NOT_SAVED', `Not saved: ${causeOf(refusal)}.`, { sqlstate: refusal.code, hint: refusal.hint });
}

/** @param {DatabaseError} refusal */
function causeOf(refusal) {
  // A stale permit, or another request's.
  if (['PP009', 'PP012'].includes(refusal.code)) {
    return 'an earlier request for this item is still open. Save again once it has been decided';
  }
  const { problems } = factsOf(refusal);
  // knex puts the statement in front of PostgreSQL's message.
  return problems?.map(({ message }) => message).join('; ') ?? refusal.message.replace(/^.*? - /s, '');
}
