namespace PgPermit.Tests.Guards;

/// <summary>A test with the blocking table <c>accounts</c>, which guards iban, credit and removals, and has the rows A and B.</summary>
public abstract class GuardTest : DatabaseTest
{
    public const string Table = "CREATE TABLE accounts (code text PRIMARY KEY, name text, iban text, credit numeric NOT NULL DEFAULT 0, note text)";

    protected static readonly PolicyChange Guarded = new() { Guard = ["iban", "credit"], GuardDelete = true };

    protected static AdmissionRequest Account(string code, string? payload = null) => new() { Collection = "accounts", Code = code, Payload = payload };

    protected static AdmissionRequest Iban(string code, string iban) =>
        Account(code, $$"""{"iban": "{{iban}}"}""") with { Operation = Operation.Change };

    protected static AdmissionRequest Removal(string code) => Account(code) with { Operation = Operation.Remove };

    protected async Task GuardAsync(GovernanceRole role = GovernanceRole.Observed, Mode mode = Mode.Blocking)
    {
        await SqlAsync($"{Table}; INSERT INTO accounts (code, iban) VALUES ('A', 'a'), ('B', 'b')");
        await ProtectAsync("accounts", mode, Guarded with { Role = role });
    }

    protected Task CmsAsync(string sql) => Db.ExecuteAsync("cms", sql);

    /// <summary>"code iban" for each row.</summary>
    protected async Task<string> IbansAsync(string table = "accounts") =>
        string.Join(", ", await ListAsync($"SELECT concat_ws(' ', code, iban) FROM {table} ORDER BY 1"));

    protected Task<List<string>> EditsAsync() =>
        ListAsync("SELECT concat_ws(' ', entity_code, operation, nullif(array_to_string(columns, ','), ''), path) FROM pgpermit.edit_registry ORDER BY 1");

    protected Task PastTheGateAsync(string sql, string table = "accounts") =>
        SqlAsync($"ALTER TABLE {table} DISABLE TRIGGER USER; {sql}; ALTER TABLE {table} ENABLE TRIGGER USER");

    protected async Task ApproveAsync(Admission admission) => await Approver.Approvals.ApproveAsync(admission.ApprovalId!.Value);
}
