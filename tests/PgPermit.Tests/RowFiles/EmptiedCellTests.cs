namespace PgPermit.Tests.RowFiles;

/// <summary>An empty cell in a file that changes rows, where the column has a default.</summary>
public sealed class EmptiedCellTests : DatabaseTest
{
    private const string OrChange = "admit --or-change";

    [Theory]
    [InlineData(OrChange)]
    [InlineData("change")]
    public async Task It_sets_the_column_back_to_its_default(string command)
    {
        await CreateAsync("code text PRIMARY KEY, discount int DEFAULT 0", "('A', 15), ('B', 20)");

        await SendAsync(command, "code,discount\nA,\nB,20");

        Assert.Equal(["(A,0)", "(B,20)"], await StoredAsync());
        Assert.True((await SendAsync($"{command} --json", "code,discount\nA,\nB,20")).Json.GetProperty("replayed").GetBoolean());
    }

    [Fact]
    public async Task A_changed_row_gets_the_same_defaults_as_a_new_one()
    {
        await SqlAsync("CREATE DOMAIN level AS int DEFAULT 3; CREATE TYPE pair AS (day date, word text)");
        await CreateAsync(
            """
            code text PRIMARY KEY, "Net ""Price" numeric(6,2) DEFAULT 1.234, word varchar(9) DEFAULT 'it''s \', blank text DEFAULT '',
            active bool DEFAULT true, day date DEFAULT '2024-02-01', moment timestamptz DEFAULT '2024-02-01 10:00+01', fee money DEFAULT 1.5,
            takes interval DEFAULT '-1 day -2 hours', tags text[] DEFAULT '{a,b}', meta jsonb DEFAULT '{"a": 1}', nothing jsonb DEFAULT 'null',
            raw json DEFAULT '{"z":1,  "a":2}', bytes bytea DEFAULT '\x01', days daterange DEFAULT '[2024-02-01,2024-02-03)', rank level,
            unset level DEFAULT NULL, both_parts pair DEFAULT '(2024-02-01,x)', ratio float8 DEFAULT 0.1::float8 + 0.2, padded char(3) DEFAULT 'a'
            """,
            "('A', 9, 'x', 'x', false, NULL, NULL, 9, NULL, NULL, '1', '1', '1', NULL, NULL, 9, 9, NULL, 9, 'x')");
        await SqlAsync("CREATE TABLE plain (LIKE prices INCLUDING DEFAULTS); INSERT INTO plain (code) VALUES ('A'), ('B')");
        const string Header = "code,net price,word,blank,active,day,moment,fee,takes,tags,meta,nothing,raw,bytes,days,rank,unset,both_parts,ratio,padded";
        var empty = new string(',', Header.AsSpan().Count(','));

        await SendAsync(OrChange, $"{Header}\nA{empty}\nB{empty}", "-c DateStyle=SQL,DMY -c IntervalStyle=sql_standard -c extra_float_digits=0");

        Assert.Equal(await ListAsync("SELECT plain::text FROM plain ORDER BY code"), await StoredAsync());
    }

    [Fact]
    public async Task A_value_that_the_table_computes_is_kept_with_a_note()
    {
        await CreateAsync("code text PRIMARY KEY, number serial, since date DEFAULT now(), discount int", "('A', 15, '2020-01-01', 1)");

        var sent = await SendAsync(OrChange, "code,number,since,discount\nA,,,2");

        Assert.Equal(["(A,15,2020-01-01,2)"], await StoredAsync());
        Assert.Contains("line 2: number is empty and the table computes its default, so a row that exists keeps its value", sent.Err);
        Assert.Contains("line 2: since is empty", sent.Err);
    }

    [Fact]
    public async Task A_default_that_cannot_be_evaluated_does_not_stop_the_file()
    {
        await CreateAsync("code text PRIMARY KEY, broken int DEFAULT 1 / 0, discount int DEFAULT 0", "('A', 1, 15)");

        await SendAsync(OrChange, "code,discount\nA,");

        Assert.Equal(["(A,1,0)"], await StoredAsync());
    }

    [Fact]
    public async Task A_column_that_the_file_does_not_name_keeps_its_value()
    {
        await CreateAsync("code text PRIMARY KEY, discount int DEFAULT 0, name text", "('A', 15, 'a'), ('B', 15, 'b')");

        await SendAsync(OrChange, "code,name\nA,x");
        await SendAsync(OrChange, """{"code": "B", "name": "y"}""");

        Assert.Equal(["(A,15,x)", "(B,15,y)"], await StoredAsync());
    }

    [Fact]
    public async Task A_row_without_a_code_is_still_a_replay_of_its_plain_admission()
    {
        await CreateAsync("id serial PRIMARY KEY, discount int DEFAULT 0, name text", "(DEFAULT, 15, 'a')");

        await SendAsync("admit", "id,discount,name\n,,b");
        await SendAsync(OrChange, "id,discount,name\n,,b");

        Assert.Equal(["(1,15,a)", "(2,0,b)"], await StoredAsync());
    }

    private async Task CreateAsync(string columns, string rows)
    {
        await SqlAsync($"CREATE TABLE prices ({columns}); INSERT INTO prices VALUES {rows}");
        await ProtectAsync("prices", policy: new() { GuardAll = true, Role = GovernanceRole.Observed });
    }

    private async Task<ProcessResult> SendAsync(string command, string file, string? settings = null)
    {
        var environment = new Dictionary<string, string?> { ["PGOPTIONS"] = settings };
        var sent = await Cli.RunAsync(Db, "agent", environment, file, [.. command.Split(' '), "--collection", "prices", "--file", "-", "--commit"]);
        Assert.True(sent.ExitCode == 0, sent.ToString());
        return sent;
    }

    private Task<List<string>> StoredAsync() => ListAsync("SELECT prices::text FROM prices ORDER BY 1");
}
