namespace PgPermit.Tests.Proposals;

/// <summary>Two related tables that allow proposals and guard everything, and an unprotected one.</summary>
public abstract class ShopTest : WorkerTest
{
    protected const string Raise = "UPDATE films SET price = price + 1 WHERE rating = 'PG'";

    protected const string NewFilm = """
        WITH film AS (INSERT INTO films VALUES ('F-4', 'G', 4) RETURNING code)
        INSERT INTO copies (film, shelf) SELECT code, 'new' FROM film
        """;

    protected static readonly string[] StartingPrices = ["F-1 1", "F-2 2", "F-3 3"];

    protected static readonly string[] RaisedPrices = ["F-1 2", "F-2 3", "F-3 3"];

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await SqlAsync("""
            CREATE TABLE films (code text PRIMARY KEY, rating text NOT NULL, price integer CHECK (price > 0), note text);
            CREATE TABLE copies (id serial PRIMARY KEY, film text REFERENCES films ON DELETE CASCADE, shelf text);
            CREATE TABLE visits (page text);
            INSERT INTO films VALUES ('F-1', 'PG', 1), ('F-2', 'PG', 2), ('F-3', 'R', 3);
            INSERT INTO copies (film, shelf) VALUES ('F-3', 'top')
            """);
        var policy = new PolicyChange { Role = GovernanceRole.Governed, GuardAll = true, GuardDelete = true, AllowProposals = true };
        await ProtectAsync("films", policy: policy with { Unguard = ["note"] });
        await ProtectAsync("copies", policy: policy);
        await Owner.Rollout.BackfillAsync("films");
        await Owner.Rollout.BackfillAsync("copies");
    }

    protected Task<List<string>> PricesAsync() => ListAsync("SELECT code || ' ' || price FROM films ORDER BY code");

    protected async Task<Guid> FiledAsync(string sql) => (await Agent.Proposals.ProposeAsync(sql)).ApprovalId!.Value;

    protected async Task<Guid> ApprovedAsync(string sql) => (await Approver.Approvals.ApproveAsync(await FiledAsync(sql))).ApprovalId;

    protected async Task<Guid> DoneAsync(string sql) => (await Agent.Approvals.ApplyAsync(await ApprovedAsync(sql))).ApprovalId!.Value;

    protected async Task<Guid> NextWaitingAsync()
    {
        await Wait.UntilAsync(async () => await Approver.Approvals.ListAsync() is [_, ..], "a request waits");
        return (await Approver.Approvals.ListAsync())[0].ApprovalId;
    }
}
