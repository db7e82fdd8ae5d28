CREATE OR REPLACE FUNCTION pgpermit._check_text(what text, value text, is_required boolean DEFAULT false) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF is_required AND coalesce(btrim(value), '') = '' THEN
        PERFORM pgpermit._refuse('invalid_argument', format('a %s is required', what),
            format('Give one with --%s.', what));
    ELSIF length(value) > 2000 THEN
        PERFORM pgpermit._refuse('limit_exceeded', format('the %s is longer than 2000 characters', what),
            'Shorten it.');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._check_choice(what text, value text, choices text[]) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF value IS NULL OR value <> ALL (choices) THEN
        PERFORM pgpermit._refuse('invalid_argument',
            format('there is no %s %s', what, coalesce(pgpermit._shown(value), 'NULL')),
            format('Use one of: %s.', array_to_string(choices, ', ')));
    END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpermit._check_ttl(what text, value interval, longest interval) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF pgpermit._exact(value) <= '0' OR pgpermit._exact(value) > pgpermit._exact(longest) THEN
        PERFORM pgpermit._refuse('invalid_argument',
            format('the %s must be more than zero and at most %s', what, longest),
            'Give a duration such as 15m or 2h.');
    END IF;
END $$;
