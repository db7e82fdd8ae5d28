-- A session of the console is a token too. Its secret is a cookie, so it counts only on its server's connections.
ALTER TABLE pgpermit._token
    ADD server    text,
    ADD parent_id uuid;  -- the token that it was signed in with

-- A subscriber with a format gets messages for a person, which are not signed.
CREATE TYPE pgpermit._message_format AS ENUM ('slack', 'ntfy');
ALTER TABLE pgpermit._subscriber
    ADD format      pgpermit._message_format,
    ADD console_url text,
    DROP CONSTRAINT webhook_is_signed,
    ADD CONSTRAINT webhook_is_signed CHECK ((url IS NULL OR format IS NOT NULL) = (secret_digest IS NULL));
