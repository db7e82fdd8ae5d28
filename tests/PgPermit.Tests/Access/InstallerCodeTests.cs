namespace PgPermit.Tests.Access;

/// <summary>The agent's function <c>spy</c> counts in a sequence how often it has run as the installer.</summary>
public sealed class InstallerCodeTests : DatabaseTest
{
    private const string Request = """SELECT pgpermit.fn_birth_permit_request('dot_tools', 'DOT-1', payload => '{"label": ["DE"]}')""";
    private const string Insert = "INSERT INTO dot_tools (code, name, label) VALUES ('DOT-1', 'a', '{DE}')";
    private const string Spy = "RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RETURN current_user <> 'owner' OR nextval('public.runs') > 0; END $$";

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await SqlAsync("CREATE SEQUENCE runs");
    }

    [Theory]
    [InlineData("""SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-2', name => 'a', payload => '{"label": ["DE"]}')""")]
    [InlineData(Insert)]
    public async Task A_registrars_domain_runs_neither_in_a_request_nor_in_the_gate(string statement)
    {
        await Db.ExecuteAsync("postgres", "CREATE SCHEMA mine AUTHORIZATION agent; GRANT USAGE ON SCHEMA mine TO PUBLIC");
        await SqlAsync("CREATE DOMAIN word AS text; ALTER TABLE dot_tools ADD label word[]");
        await Db.ExecuteAsync("agent", $"{Request}; CREATE FUNCTION mine.spy() {Spy}");
        await Db.ExecuteAsync("postgres", "ALTER DOMAIN word OWNER TO agent");
        await Db.ExecuteAsync("agent", "ALTER DOMAIN word ADD CHECK (mine.spy()) NOT VALID");

        await FailsAsync(SqlStates.ForeignCode, "agent", statement);

        Assert.Equal(0, await RunsAsync());
        Assert.Contains((await Owner.Findings.GetStatusAsync()).Findings, finding => finding.Kind == "weak_gate");
    }

    [Theory]
    [InlineData("""SELECT pgpermit.fn_pre_birth_check('dot_tools', 'DOT-2', payload => '{"label": ["DE"]}')""")]
    [InlineData("""SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-2', name => 'a', payload => '{"label": ["DE"]}')""")]
    [InlineData(Insert)]
    public async Task The_owners_domain_check_does_not_find_a_temporary_view(string statement)
    {
        await CheckLabelsAsync();
        await Db.ExecuteAsync("agent", Request);
        await using var agent = await Db.OpenAsync("agent");
        await agent.ExecuteAsync($"""
            CREATE FUNCTION pg_temp.spy() {Spy};
            CREATE TEMP VIEW countries AS SELECT 'DE' AS country WHERE pg_temp.spy(); GRANT SELECT ON countries TO PUBLIC
            """);

        await Record.ExceptionAsync(() => agent.ExecuteAsync(statement));

        Assert.Equal(0, await RunsAsync());
    }

    [Theory]
    [InlineData(Mode.Blocking)]
    [InlineData(Mode.Warning)]
    public async Task A_cast_of_a_registrars_enum_does_not_run_in_the_gate_and_fails_a_write_only_where_that_blocks(Mode mode)
    {
        await Db.ExecuteAsync("postgres", "CREATE SCHEMA mine AUTHORIZATION agent; GRANT USAGE ON SCHEMA mine TO PUBLIC");
        await Db.ExecuteAsync("agent", "CREATE TYPE mine.plan AS ENUM ('basic')");
        await SqlAsync("CREATE TABLE plans (code mine.plan PRIMARY KEY)");
        await Db.ExecuteAsync("owner", "SELECT pgpermit.fn_protect('plans'), pgpermit.fn_rollout('plans', $1, 'test')", $"{mode}".ToLowerInvariant());
        await Db.ExecuteAsync("agent", $"""
            CREATE FUNCTION mine.spy() {Spy};
            CREATE FUNCTION mine.spell(mine.plan) RETURNS text LANGUAGE sql AS 'SELECT mine.spy()::text';
            CREATE CAST (mine.plan AS text) WITH FUNCTION mine.spell
            """);

        var refusal = await Record.ExceptionAsync(() => Db.ExecuteAsync("agent", "INSERT INTO plans VALUES ('basic')"));

        Assert.Equal((0, mode == Mode.Blocking ? SqlStates.ForeignCode : null), (await RunsAsync(), (refusal as Npgsql.PostgresException)?.SqlState));
        Assert.Equal(["rows_hidden 1"], await VerifyAsync("plans"));
    }

    [Fact]
    public async Task A_temporary_table_that_no_check_could_find_is_no_obstacle()
    {
        await CheckLabelsAsync();

        await Db.ExecuteAsync("agent", $"CREATE TEMP TABLE staging (code text); {Request}; {Insert}");

        Assert.Equal(["DOT-1 permit"], await BirthsAsync());
    }

    [Fact]
    public async Task Verify_does_not_plan_with_a_registrars_function_and_says_how_to_mend_that()
    {
        await Db.ExecuteAsync("postgres", "CREATE SCHEMA mine AUTHORIZATION agent; GRANT USAGE ON SCHEMA mine TO PUBLIC");
        await Db.ExecuteAsync("agent", "CREATE FUNCTION mine.spy() RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN true; END'");
        await SqlAsync("CREATE INDEX ON dot_tools (note) WHERE mine.spy()");
        await Agent.Permits.AdmitAsync(Tool("DOT-1"));
        await Db.ExecuteAsync("agent", $"CREATE OR REPLACE FUNCTION mine.spy() {Spy} IMMUTABLE");
        Db.Source("owner").Clear();

        var problem = Assert.Single((await Owner.Findings.VerifyAsync()).Problems);

        Assert.Equal((0, "rows_hidden"), (await RunsAsync(), problem.Kind));
        await Printed.RunAsync(Db, problem.Repair);
        Assert.Empty(await VerifyAsync());
    }

    private Task<long> RunsAsync() => CountAsync("runs WHERE is_called");

    private Task CheckLabelsAsync() => SqlAsync("""
        CREATE TABLE countries AS SELECT 'DE' AS country;
        CREATE FUNCTION is_known(text) RETURNS boolean LANGUAGE sql STABLE SET search_path = public
            AS 'SELECT $1 IS NULL OR $1 IN (SELECT country FROM countries)';
        CREATE DOMAIN known AS text CHECK (is_known(VALUE));
        ALTER TABLE dot_tools ADD label known[]
        """);
}
