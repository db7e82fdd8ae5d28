SELECT {{code}} FROM {{old_rows}} n
