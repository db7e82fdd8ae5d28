-- What the steps of a proposal pass to each other. None of these is stored.

ALTER TYPE pgpermit._row ADD ATTRIBUTE cause pgpermit._cause;
ALTER TYPE pgpermit._request ADD ATTRIBUTE is_proposal boolean;
