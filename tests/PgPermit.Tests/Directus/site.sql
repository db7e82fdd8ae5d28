-- The collections of the test site, and what Directus's data model editor would record about them.
CREATE TABLE shelves (id serial PRIMARY KEY, title text);
CREATE TABLE payees (
    id serial PRIMARY KEY, name varchar(255) NOT NULL, iban varchar(255) CHECK (iban <> 'bad'), note text,
    date_updated timestamptz, user_updated uuid REFERENCES directus_users);
CREATE TABLE articles (
    id uuid PRIMARY KEY, status varchar(255) NOT NULL DEFAULT 'draft', sort integer,
    date_created timestamptz, user_created uuid REFERENCES directus_users,
    date_updated timestamptz, user_updated uuid REFERENCES directus_users,
    title text, secret varchar(255), settings json, extras jsonb, tags text, is_featured boolean, price numeric(10, 2), views bigint,
    day date, local_time timestamp, moment timestamptz, hour time, shelf integer REFERENCES shelves);
CREATE TABLE plain_articles (LIKE articles INCLUDING ALL);
CREATE TABLE tools (id serial PRIMARY KEY, code varchar(255) NOT NULL UNIQUE, name text);
CREATE TABLE parts (
    id serial PRIMARY KEY, title text, tool integer REFERENCES tools, shelf integer REFERENCES shelves ON DELETE CASCADE);
CREATE TABLE notes (
    id serial PRIMARY KEY, title text, date_created timestamptz, date_updated timestamptz, parent integer REFERENCES notes);
CREATE TABLE waiting (id serial PRIMARY KEY, title text);
CREATE TABLE lenient (id serial PRIMARY KEY, title text);
CREATE TABLE dormant (id serial PRIMARY KEY, title text);

INSERT INTO directus_collections (collection)
SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename !~ '^directus_';

INSERT INTO directus_fields (collection, field, special, interface)
SELECT c.table_name, c.column_name,
       CASE WHEN c.column_name ~ '^(date|user)_' THEN replace(c.column_name, '_', '-')
            WHEN c.column_name = 'id' AND c.data_type = 'uuid' THEN 'uuid'
            WHEN c.data_type ~ '^json' THEN 'cast-json'
            WHEN c.data_type = 'boolean' THEN 'cast-boolean'
            WHEN c.column_name = 'secret' THEN 'hash'
            WHEN c.column_name = 'tags' THEN 'cast-csv' END,
       CASE WHEN c.data_type = 'character varying' THEN 'input' END
FROM information_schema.columns c JOIN directus_collections d ON d.collection = c.table_name
WHERE c.table_schema = 'public';

INSERT INTO directus_fields (collection, field, special)
VALUES ('tools', 'parts', 'o2m'), ('shelves', 'parts', 'o2m'), ('notes', 'replies', 'o2m');
INSERT INTO directus_relations (many_collection, many_field, one_collection, one_field)
VALUES ('parts', 'tool', 'tools', 'parts'), ('parts', 'shelf', 'shelves', 'parts'), ('notes', 'parent', 'notes', 'replies');
