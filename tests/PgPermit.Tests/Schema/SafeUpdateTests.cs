using PgPermit.Tests.Life;

namespace PgPermit.Tests.Schema;

/// <summary>Supabase and PostgREST set-ups load safeupdate into every session.</summary>
public sealed class SafeUpdateTests : LifeTest
{
    [Fact]
    public async Task A_first_install_and_a_guarded_tables_life_need_no_update_or_delete_without_where()
    {
        // The server runs as another user, who cannot read the test's scratch folders.
        var module = Path.Combine(Path.GetTempPath(), $"safeupdate_{Guid.NewGuid():N}.so");
        var source = Path.Combine(Repo.Root, "tests/PgPermit.Tests/Schema/safeupdate.c");
        var compiled = await Tools.RunAsync("gcc", "-shared", "-fPIC", "-I/usr/include/postgresql/15/server", "-o", module, source);
        Assert.True(compiled.ExitCode == 0, compiled.ToString());
        try
        {
            await MoveToAsync("CREATE TABLE t (code text PRIMARY KEY, iban text); INSERT INTO t VALUES ('A', 'a')");
            await Db.ExecuteAsync("postgres", $"ALTER DATABASE {Db.Name} SET session_preload_libraries = '{module}'");
            await FailsAsync("21000", "owner", "UPDATE t SET iban = 'b'");

            await Owner.Schema.InstallAsync();
            await ProtectAsync("t", policy: new() { Guard = ["iban"], GuardDelete = true });
            await Owner.Permits.AdmitAsync(Row("t", """{"code": "B"}"""));
            await Owner.Permits.ChangeAsync(Row("t", """{"code": "B", "iban": "b"}"""));
            await Owner.Permits.RemoveAsync(Row("t", """{"code": "A"}"""));
            await new PgPermit.Server.Worker(Owner, new()).RunOnceAsync();

            Assert.Empty(await VerifyAsync());
            Assert.False((await Owner.Schema.InstallAsync()).Changed);
        }
        finally
        {
            File.Delete(module);
        }
    }
}
