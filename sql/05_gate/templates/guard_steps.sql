-- More branches for gate.sql, in a collection that has guards.

            -- The rows that were changed in a guarded column, or removed, each with its permit.
            ELSIF step = 'updated_rows' THEN
                OPEN step_rows NO SCROLL FOR
                    {{> updated_rows}};
            ELSIF step = 'deleted_rows' THEN
                OPEN step_rows NO SCROLL FOR
                    {{> deleted_rows}};
