-- For gate.sql, where a column's type can run code.

    -- The gate handles values as the installer. Where that is not safe, it judges nothing.
    IF is_unchanged AND TG_OP <> 'TRUNCATE' THEN
        IF NOT pgpermit._can_trust_types({{built_in_policy}}, {{written_table}}) THEN
            RETURN NULL;
        END IF;
    END IF;
