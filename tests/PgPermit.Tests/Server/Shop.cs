namespace PgPermit.Tests.Server;

/// <summary>
/// Tables for proposals. customers and orders need approval. A trigger keeps a customer's total, an order's removal cascades to its
/// lines, which need none, and to its unprotected memos.
/// </summary>
internal static class Shop
{
    /// <summary>Adds, changes and removes rows, directly and otherwise.</summary>
    public const string Merge = """
        INSERT INTO orders VALUES ('O-3', 'C-1', 5);
        DELETE FROM orders WHERE code = 'O-2';
        DELETE FROM customers WHERE code = 'C-2'
        """;

    public const string Rename = "UPDATE customers SET name = name || '!'";

    public static async Task CreateAsync(TestDatabase db)
    {
        await db.ExecuteAsync("owner", """
            CREATE TABLE customers (code text PRIMARY KEY, name text NOT NULL, total numeric NOT NULL DEFAULT 0);
            CREATE TABLE orders (code text PRIMARY KEY, customer text NOT NULL REFERENCES customers, amount numeric NOT NULL);
            CREATE TABLE lines (code text PRIMARY KEY, order_code text NOT NULL REFERENCES orders ON DELETE CASCADE);
            CREATE TABLE memos (order_code text REFERENCES orders ON DELETE CASCADE);
            CREATE TABLE scratch (note text);
            INSERT INTO customers VALUES ('C-1', 'Ann', 10), ('C-2', 'Anne', 20);
            INSERT INTO orders VALUES ('O-1', 'C-1', 10), ('O-2', 'C-2', 20);
            INSERT INTO lines VALUES ('L-1', 'O-2');
            INSERT INTO memos VALUES ('O-2');
            CREATE FUNCTION add_up() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN
                UPDATE public.customers SET total = total + NEW.amount WHERE code = NEW.customer;
                RETURN NULL;
            END $$;
            CREATE TRIGGER add_up AFTER INSERT ON orders FOR EACH ROW EXECUTE FUNCTION add_up();
            """);
        var owner = new PgPermitClient(db.Source("owner"));
        foreach (var (table, guard) in new[] { ("customers", "name"), ("orders", "amount"), ("lines", "order_code") })
        {
            var role = table == "lines" ? GovernanceRole.Observed : GovernanceRole.Governed;
            await owner.Policy.ProtectAsync(table, new() { Role = role, Guard = [guard], GuardDelete = true, AllowProposals = true });
            await owner.Rollout.BackfillAsync(table);
            await owner.Rollout.SetModeAsync(table, Mode.Blocking, "test");
        }
    }

    /// <summary>The effect of the agent's SQL.</summary>
    public static async Task<string> DraftAsync(TestDatabase db, string sql)
    {
        await using var connection = await db.Source("agent").OpenConnectionAsync();
        await using var transaction = await connection.BeginTransactionAsync();
        var proposals = new PgPermitClient(transaction).Proposals;
        await proposals.BeginDraftAsync();
        await connection.ExecuteAsync(sql);
        return (await proposals.TakeEffectAsync())!;
    }

    public static Task<List<string>> CustomersAsync(TestDatabase db) =>
        db.ListAsync<string>("owner", "SELECT concat_ws(' ', code, name, total) FROM customers ORDER BY code");
}
