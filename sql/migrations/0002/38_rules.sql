-- A rule spares the approval of the rows for which it is true.
ALTER TABLE pgpermit._collection
    ADD rule         text,
    ADD rule_columns text[],      -- those that it reads
    ADD rule_numbers smallint[],  -- what their numbers were when it was set
    ADD rule_version integer;     -- of the policy that set it
ALTER TABLE pgpermit._permit ADD is_spared boolean;  -- true or NULL; its policy's version has the rule
