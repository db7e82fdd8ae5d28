"""Asks for a carrier, and says what came of it: admit.py CODE NAME, with the database in DATABASE_URL."""

import os
import sys
from contextlib import closing

import psycopg2
from psycopg2.extensions import connection
from psycopg2.extras import Json


def admit(database: connection, code: str, name: str) -> int:
    """Returns the exit code that pgpermit's own command would."""
    try:
        # Leaving the block commits, which a request that waits needs too.
        with database, database.cursor() as cursor:
            cursor.execute(
                "SELECT status, approval_id"
                " FROM pgpermit.fn_birth_admit('carriers', code => %s, payload => %s, actor => 'python example')",
                (code, Json({"name": name})),
            )
            [(status, approval_id)] = cursor.fetchall()
    except psycopg2.Error as error:
        # The SQLSTATE of each refusal starts with PP. Its message is for people, and may change.
        if not (error.pgcode or "").startswith("PP"):
            raise
        print(f"{code} is taken." if error.pgcode == "PP004" else f"Refused with {error.pgcode}: {error.diag.message_primary}")
        return 3

    match status:
        case "CONSUMED":
            print(f"Admitted {code}.")
            return 0
        case "FINALIZED":
            print(f"{code} was admitted before.")
            return 0
        case "REQUESTED":
            print(f"{code} waits for the approval {approval_id}")
            return 4
        case _:
            raise ValueError(f"Unexpected status {status}")


if __name__ == "__main__":
    with closing(psycopg2.connect(os.environ["DATABASE_URL"])) as opened:
        sys.exit(admit(opened, sys.argv[1], sys.argv[2]))
