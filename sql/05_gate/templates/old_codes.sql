SELECT x.old_code FROM (
    {{> changed_codes}}) x
