CREATE OR REPLACE VIEW pgpermit.capability_grant WITH (security_barrier) AS
SELECT g.role_name AS role, g.capability::text, c.name AS collection_name, g.granted_by, g.granted_at
FROM pgpermit._grant g LEFT JOIN pgpermit._collection c ON c.id = g.collection_id
WHERE coalesce(g.collection_id, 0) = ANY ((SELECT pgpermit.in_readable('auditor'))::integer[]);
COMMENT ON VIEW pgpermit.capability_grant IS 'Who was given which capability. The installer is admin without a row here.';
