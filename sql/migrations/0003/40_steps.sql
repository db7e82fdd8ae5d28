-- What the steps of the gate and of a request pass to each other. None of these is stored.

-- What has become of a noted column.
CREATE TYPE pgpermit._reading AS (
    noted_name text,
    name       text,   -- of the column that it is taken to be now; NULL if there is none
    candidates text[]  -- all the columns that it may be; NULL if there is no doubt
);

-- How a table's columns differ from the noted ones. Every field is NULL if they do not.
CREATE TYPE pgpermit._doubt AS (
    candidates      jsonb,    -- for each noted name that is in doubt, the columns that it may mean
    bound_names     text[],   -- those of these names that are the code's, or guarded
    bound_columns   text[],   -- these, and the columns that they may mean
    is_about_code   boolean,
    numbers         jsonb,    -- of all columns, by name
    unnoted_numbers jsonb     -- of those that were not noted under their present names
);

CREATE TYPE pgpermit._column AS (
    name          text,
    type_name     text,     -- as declared
    input_type    text,     -- the same, below any domains
    base_type     text,     -- that type's name in pg_type
    base_schema   text,
    kind          text,     -- which row of _kinds applies
    is_domain     boolean,
    is_nullable   boolean,
    is_generated  boolean,
    is_virtual    boolean,  -- generated on reading, so triggers cannot see it
    has_default   boolean,  -- or is an identity
    may_be_filled boolean,  -- a request need not give it a value
    is_code       boolean
);

-- All that generated SQL needs to know of a protected table. It holds no OID.
CREATE TYPE pgpermit._layout AS (
    problem          text,     -- why no code can be derived; the fields below may then be NULL
    repair           text,
    table_name       text,     -- as SQL spells it, with its schema
    natural_name     text,     -- as a collection is named after it
    columns          pgpermit._column[],
    column_names     text[],
    code_columns     text[],
    name_column      text,
    rule_columns     text[],
    loose_columns    text[],   -- whose equal values can be spelled differently
    pattern          text,
    money_locale     text,
    is_partitioned   boolean,
    is_indexed       boolean,  -- by its code
    refers_to_itself boolean,
    can_see_rows     boolean,  -- all of them, as the installer
    has_type_code    boolean,  -- reading or spelling a value may run a check or a cast
    generates_code   boolean,
    code_from_client boolean,
    has_guards       boolean,  -- on columns or on removals
    guard_keys       jsonb,    -- for each column that is guarded in effect, the key of its marks; 0 if it has none
    defaults         jsonb,    -- what a birth binds a guarded column to if it leaves it out; a computed one has none
    typed_sql        text,     -- reads the payload g.given as a row
    doubt            pgpermit._doubt
);

-- What the gate needs to judge writes to a table that has changed since the gate was generated.
CREATE TYPE pgpermit._changed_table AS (
    is_stray      boolean,  -- the gate has fired on a copy of its table
    layout        pgpermit._layout,
    query_parts   jsonb,    -- to fill the templates with
    free_columns  jsonb     -- each as null: laid over two rows, it leaves only the bound columns to compare
);

-- How far the gate has come with a statement.
CREATE TYPE pgpermit._progress AS (
    is_done          boolean,
    has_seen_removal boolean,
    refused_code     text,
    refused_count    integer
);

-- How a table is reached. 'write' may also update or delete, and so spreads along foreign keys.
CREATE TYPE pgpermit._access AS ENUM ('read', 'insert', 'write');

-- Something in the catalog that a write can come across.
CREATE TYPE pgpermit._reached AS (catalog regclass, id oid, access pgpermit._access);

ALTER TYPE pgpermit._seen_edit
    ADD ATTRIBUTE old_marks jsonb,
    ADD ATTRIBUTE is_doubtful boolean;  -- the permit names a column that is in doubt
ALTER TYPE pgpermit._arrivals ADD ATTRIBUTE marks jsonb[];  -- of their guarded values, if those are kept
ALTER TYPE pgpermit._request ADD ATTRIBUTE unnoted_numbers jsonb;
ALTER TYPE pgpermit._policy_change
    ADD ATTRIBUTE computed text[],
    ADD ATTRIBUTE allow_proposals boolean;
