IF found_format < {{format}} THEN
{{body}}
    ALTER TABLE pgpermit._migration ALTER format SET DEFAULT {{format}};
ELSIF (SELECT checksum FROM pgpermit._migration WHERE format = {{format}}) <> '{{checksum}}' THEN
    RAISE 'format {{format}} of this database was made by a different build of pgpermit'
        USING ERRCODE = 'PP041', CONSTRAINT = 'cannot_install',
              HINT = 'Use the build that installed it, or remove it with: pgpermit uninstall --purge';
END IF;
INSERT INTO pgpermit._migration (format, checksum) VALUES ({{format}}, '{{checksum}}') ON CONFLICT DO NOTHING;
