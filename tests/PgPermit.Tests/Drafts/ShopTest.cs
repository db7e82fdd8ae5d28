using Npgsql;

namespace PgPermit.Tests.Drafts;

/// <summary>A test with a few related tables. Every one but <c>log</c> is blocking, guards all, and takes proposals.</summary>
public abstract class ShopTest : DatabaseTest
{
    protected const string Tables = """
        CREATE TABLE address (id serial PRIMARY KEY, street text NOT NULL);
        CREATE TABLE customer (
            id serial PRIMARY KEY, name text NOT NULL, email text UNIQUE,
            address_id int REFERENCES address, boss_id int REFERENCES customer ON DELETE SET NULL ON UPDATE CASCADE);
        CREATE TABLE orders (id serial PRIMARY KEY, customer_id int NOT NULL REFERENCES customer ON UPDATE CASCADE, total numeric NOT NULL DEFAULT 0);
        CREATE TABLE line (id serial PRIMARY KEY, order_id int NOT NULL REFERENCES orders ON DELETE CASCADE, amount numeric NOT NULL);
        CREATE TABLE stock (id int, site text, units int, PRIMARY KEY (id, site)) PARTITION BY LIST (site);
        CREATE TABLE stock_a PARTITION OF stock FOR VALUES IN ('a');
        CREATE TABLE stock_b PARTITION OF stock FOR VALUES IN ('b');
        CREATE TABLE log (entry text);
        CREATE FUNCTION keep_total() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
        BEGIN
            UPDATE orders SET total = total - OLD.amount WHERE id = OLD.order_id;
            UPDATE orders SET total = total + NEW.amount WHERE id = NEW.order_id;
            RETURN NULL;
        END $$;
        CREATE TRIGGER keep_total AFTER INSERT OR UPDATE OR DELETE ON line FOR EACH ROW EXECUTE FUNCTION keep_total();
        INSERT INTO address (street) VALUES ('Main St');
        INSERT INTO customer (name, email, address_id, boss_id) VALUES ('Ann', 'ann@', 1, NULL), ('Bob', 'bob@', 1, 1);
        INSERT INTO orders (customer_id) VALUES (1), (2);
        INSERT INTO line (order_id, amount) VALUES (1, 5), (2, 7);
        INSERT INTO stock VALUES (1, 'a', 10), (2, 'a', 20);
        """;

    protected static readonly string[] Protected = ["address", "customer", "orders", "line", "stock"];

    protected static readonly PolicyChange GuardsAll = new() { Role = GovernanceRole.Governed, GuardAll = true, GuardDelete = true, AllowProposals = true };

    public override async Task InitializeAsync() => Db = await TestDatabase.CreateAsync(await TestCluster.GetAsync(), PrepareAsync);

    /// <summary>Every row of the tables, as text.</summary>
    protected Task<List<string>> RowsAsync(string schema = "public") => ListAsync(
        string.Join(" UNION ALL ", Protected.Select(table => $"SELECT '{table}' || t FROM {schema}.{table} t")) + " ORDER BY 1");

    protected async Task<Guid> FileAsync(string sql, ProposalOptions? options = null)
    {
        var filed = await Agent.Proposals.ProposeAsync(sql, options);
        Assert.Equal(PermitStatus.Requested, filed.Status);
        return filed.ApprovalId!.Value;
    }

    protected async Task<Guid> ApprovedAsync(string sql, ProposalOptions? options = null) =>
        (await Approver.Approvals.ApproveAsync(await FileAsync(sql, options))).ApprovalId;

    protected async Task<Guid> DoneAsync(string sql, ProposalOptions? options = null) => await FinishAsync(await FileAsync(sql, options));

    protected async Task<Guid> FinishAsync(Guid id)
    {
        await Approver.Approvals.ApproveAsync(id);
        Assert.Equal(PermitStatus.Finalized, (await Agent.Approvals.ApplyAsync(id)).Status);
        return id;
    }

    /// <summary>"collection operation code cause" for each step, as the approver sees it.</summary>
    protected Task<List<string>> StepsAsync(Guid id) => Db.ListAsync<string>(
        "approver",
        """
        SELECT concat_ws(' ', collection_name, operation, entity_code, caused_by) FROM pgpermit.birth_admission_permit
        WHERE approval_id = $1 ORDER BY collection_name COLLATE "C", operation, entity_code
        """,
        id);

    /// <summary>A write past the gate, as a superuser can make one.</summary>
    protected Task BypassAsync(string sql) => Db.ExecuteAsync("postgres", $"SET app.bypass_birth_gate = true; {sql}; RESET app.bypass_birth_gate");

    private static async Task PrepareAsync(NpgsqlDataSource asOwner)
    {
        await Template.PrepareAsync(asOwner);
        await using var connection = await asOwner.OpenConnectionAsync();
        await connection.ExecuteAsync(Tables);
        var owner = new PgPermitClient(asOwner);
        foreach (var table in Protected)
        {
            await owner.Policy.ProtectAsync(table, GuardsAll);
            await owner.Rollout.BackfillAsync(table);
            await owner.Rollout.SetModeAsync(table, Mode.Blocking, "test");
        }
    }
}
