// What the extension relies on in Directus and knex, and what its files pass to each other.
import type { Knex } from 'knex';

export type Operation = 'birth' | 'change' | 'remove';

export type Values = Record<string, Knex.Value | undefined>;

export interface ItemsService {
  collection: string;
  knex: Knex;
  accountability: { user: string | null } | null;
  /** The relational fields through which a parent's save has reached this service. */
  nested: string[];
  schema: {
    collections: Record<string, { primary: string; fields: Record<string, { type: string }> }>;
    relations: { related_collection: string | null; meta: { one_field: string | null } | null }[];
  };
}

export type Method = (this: ItemsService, ...args: unknown[]) => Promise<unknown>;

/** A query builder, with the fields in which knex keeps what it was told. */
export type Statement = Knex.QueryBuilder & {
  _method: string;
  _single: { table?: unknown; insert?: Values; update?: Values };
};

/** A statement that Directus sends for an item, once its hooks, permissions, presets and validation have passed. */
export interface Write {
  service: ItemsService;
  operation: Operation;
  statement: Statement;
}

/** All that one call from outside writes, in one transaction. */
export interface Save {
  writes: Write[];
  needsApproval: boolean;
  hasRelatedItems: boolean;
}

/** A call of one of the service's methods. One without an operation is a batch, which makes a call for each item. */
export interface Call {
  service: ItemsService;
  operation: Operation | undefined;
  save: Save;
  /** Whether the call is the save itself or an item of its batch, in a transaction that the save opens. */
  isDirect: boolean;
}

export interface Collection {
  collection_name: string;
  code_columns: string[];
  on_approval: 'apply' | 'wait';
}

/** An error of PostgreSQL's, as pg reports it. In a refusal of pgpermit's, dataType has the facts as JSON. */
export type DatabaseError = Error & { code: string; constraint?: string; dataType?: string; hint?: string };
