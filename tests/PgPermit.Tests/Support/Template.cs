using Npgsql;

namespace PgPermit.Tests;

/// <summary>
/// What every database from <see cref="TestDatabase.CreateAsync()"/> starts with: pgpermit, and two blocking collections.
/// <c>dot_tools</c> needs no approval and <c>payees</c> needs one. agent and agent2 are registrars, approver and approver2
/// approvers, auditor is an auditor. They and cms may write to every table that owner makes; stranger may not.
/// </summary>
public static class Template
{
    public static async Task PrepareAsync(NpgsqlDataSource asOwner)
    {
        await using var connection = await asOwner.OpenConnectionAsync();

        // Before the install, as in many real databases: it must not hand these roles pgpermit's own tables.
        await connection.ExecuteAsync("""
            ALTER DEFAULT PRIVILEGES GRANT SELECT, INSERT, UPDATE, DELETE, TRUNCATE, REFERENCES ON TABLES TO agent, agent2, cms;
            ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO agent, agent2, cms;
            ALTER DEFAULT PRIVILEGES GRANT USAGE ON SCHEMAS TO agent, agent2, cms;
            CREATE TABLE dot_tools (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, code text NOT NULL UNIQUE, name text NOT NULL, note text);
            CREATE TABLE payees (code text PRIMARY KEY, name text NOT NULL, iban text, note text);
            """);

        var client = new PgPermitClient(asOwner);
        await client.Schema.InstallAsync();
        foreach (var (role, capability) in new[]
        {
            ("agent", Capability.Registrar), ("agent2", Capability.Registrar), ("approver", Capability.Approver),
            ("approver2", Capability.Approver), ("auditor", Capability.Auditor),
        })
        {
            await client.Access.GrantAsync(role, capability);
        }

        await client.Policy.ProtectAsync("dot_tools", new() { Pattern = "^DOT-", Role = GovernanceRole.Observed });
        await client.Policy.ProtectAsync("payees");
        await client.Rollout.SetModeAsync("dot_tools", Mode.Blocking, "template");
        await client.Rollout.SetModeAsync("payees", Mode.Blocking, "template");
    }
}
