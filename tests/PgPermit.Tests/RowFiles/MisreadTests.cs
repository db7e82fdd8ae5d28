namespace PgPermit.Tests.RowFiles;

/// <summary>Ordinary files that invite a wrong reading. They are read right, or refused by line.</summary>
public sealed class MisreadTests : StoredFileTest
{
    private static readonly (string Columns, string Text, string Flags, string Stored)[] Read =
    [
        ("a date, b date", "code,a,b\nA,3/4/2024,3/15/2024", "", "(A,2024-03-04,2024-03-15)"),
        ("a date, b date", """{"code": "A", "a": "3/4/2024", "b": "3/15/2024"}""", "", "(A,2024-03-04,2024-03-15)"),
        ("a int, b numeric", "code;a;b\nA;2.000;2,50", "", "(A,2000,2.50)"),
        ("a timestamptz", "code,a\nA,Thu Feb 01 2024 10:00:00 GMT+0100 (Central European Standard Time)", "", "(A,\"2024-02-01 09:00:00+00\")"),
        ("a timestamptz", "code,a\nA,2024-02-01 10:00 UTC+01:00", "", "(A,\"2024-02-01 09:00:00+00\")"),
        ("a timestamptz", "code,a\nA,Thu Feb  1 10:00:00 CET 2024", "", "(A,\"2024-02-01 09:00:00+00\")"),
        ("a timestamptz", "code,a\nA,Thu Feb 01 10:00:00 2024 CET", "", "(A,\"2024-02-01 09:00:00+00\")"),
        ("a timestamptz", "code,a\nA,2024-02-01 10:00", "--time-zone Europe/Berlin", "(A,\"2024-02-01 09:00:00+00\")"),
        ("a timetz", "code,a\nA,10:00 GMT+1", "", "(A,10:00:00+01)"),
        ("a timetz", "code,a\nA,10:00", "--time-zone +02:00", "(A,10:00:00+02)"),
        ("a date", "code,a\nA,0044-03-15 BC", "", "(A,\"0044-03-15 BC\")"),
        ("a money", "code;a\nA;12,50", "--decimal comma", "(A,$12.50)"),
        ("a money", "code;a\nA;1.012,50 €\nB;-€3", "", "(A,\"$1,012.50\") (B,-$3.00)"),
        ("a money", "code,a\nA,\"($1,012.50)\"", "", "(A,\"-$1,012.50\")"),
        ("a date[]", "code,a\nA,{01/02/2024}\nB,\"[\"\"01\\/02\\/2024\"\", null]\"", "--date-order dmy", "(A,{2024-02-01}) (B,\"{2024-02-01,NULL}\")"),
        ("a daterange", "code;a\nA;[01/02/2024,25/02/2024)\nB;empty", "", "(A,\"[2024-02-01,2024-02-25)\") (B,empty)"),
        ("a date, b date", "code,a,b\nA,250324,01022024", "--date-order dmy", "(A,2024-03-25,2024-02-01)"),
        ("a text", "code\ta\nA\t\\N\nB\tC:\\\\tmp\\t\"x\nC\t", "--format copy", "(A,) (B,\"C:\\\\tmp\t\"\"x\") (C,\"\")"),
        ("a text", "code\ta\nB\tC:\\tmp", "--format tsv", "(B,\"C:\\\\tmp\")"),
        ("a jsonb, b json", "code;a;b\nA;null;{\"z\":1,\"a\":1e3}\nB;;null", "", "(A,null,\"{\"\"z\"\":1,\"\"a\"\":1e3}\") (B,,null)"),
        ("a jsonb, b json", """{"code": "A", "a": null, "b": {"z":1,"a":1e3}}""", "", "(A,,\"{\"\"z\"\":1,\"\"a\"\":1e3}\")"),
        ("a jsonb", "code;a\nA;{\"pgpermit.json\": \"1\"}", "", "(A,\"{\"\"pgpermit.json\"\": \"\"1\"\"}\")"),
        ("a int", "code,a\nA,1E+05\nB,\"1,000\"", "", "(A,100000) (B,1000)"),
        ("a bigint", """{"code": "A", "a": 1.5e12}""", "", "(A,1500000000000)"),
    ];

    private static readonly (string Columns, string Text, string Flags, string Says)[] Refused =
    [
        ("a text, b int", "code,a\nA,x\ncode,a,b\nC,y,3", "", "line 2: this looks like a row"),
        ("a text", "code\nA\ncode,a\nC,y", "", "line 2: this looks like a row"),
        ("a text", "code,a\nA,x\nA,Code\nC,y", "", "line 3: the header is repeated"),
        ("a text, b int", "code\ta\tb\nA\tx\t1\nTotal\t\t1", "--format copy", "line 3: .*totals"),
        ("a text, b int", "code,a,b\nA,x,1\nTotal,\"\",1", "", "line 3: .*totals"),
        ("a text, b int", "code,a,b\nA,x,1\nTotal, ,1", "", "line 3: .*totals"),
        ("a text", "code\nA\ncode\nB", "", "line 3: the header is repeated"),
        ("a date", "code,a\nA,'01/02/2024", "--date-order dmy", "line 2: \"'01/02/2024\" is not a date"),
        ("a date", "code,a\nA,250324", "", "line 2: .*--date-order"),
        ("a date[]", "code,a\nA,{01/02/2024}", "", "line 2: .*--date-order"),
        ("a pair", "code;a\nA;(01/02/2024,x)", "--date-order dmy", "line 2: .*date inside"),
        ("a numeric[]", "code;a\nA;{1.234}", "--decimal comma", "line 2: .*decimal point"),
        ("a interval", "code;a\nA;1,5 hours", "", "line 2: .*decimal point"),
        ("a money", "code;a\nA;1,250", "", "line 2: .*--decimal"),
        ("a timestamptz", "code,a\nA,2024-02-01 10:00 IST", "", "line 2: .*offset"),
        ("a timestamp", "code,a\nA,2024-02-01 10:00+05:30", "", "line 2: .*would drop"),
        ("a date", "code,a\nA,2024-01-31T23:00:00.000Z", "", "line 2: .*depends on the zone"),
        ("a date", """[{"code": "A", "a": 1706745600000}]""", "", "line 1: .*date_format='iso'"),
        ("a text", """{"code":{"0":"A","1":"B"},"a":{"0":"x","1":"y"}}""", "", "line 1: .*orient='records'"),
        ("a text", """{"code":["A","B"],"a":["x","y"]}""", "", "line 1: .*orient='records'"),
        ("a text", ",code,a\n0,A,x\n5,B,y", "", "line 3: .*index=False"),
        ("a text", "code\ta\nA\t\\N", "", "line 2: .*--format copy"),
        ("a text", "code\ta\nB\tC:\\\\tmp", "", "line 2: .*--format copy"),
        ("a text", "code,a\n----,----\nA,x", "", "line 2: .*ruled line"),
        ("a text", " code \n------\n A\n(1 row)\n", "", "line 2: .*--csv"),
        ("a text", "code\nA\n(1 row)\n", "", "line 3: .*--csv"),
        ("a text", "code,a\n=\"007\",x", "", "line 2: .*formula"),
        ("a bigint", "code,a\nA,1.23457E+11", "", "line 2: .*rounded"),
        ("a int", "code,a\nA,1.23E+09", "", "line 2: .*rounded"),
        ("a timetz", "code,a\nA,10:00", "--time-zone Europe/Berlin", "line 2: .*offset"),
        ("a time", "code,a\nA,10:00+02", "", "line 2: .*would drop"),
        ("a timestamptz", "code,a\nA,2024-10-27 02:30", "--time-zone Europe/Berlin", "line 2: .*twice or never"),
        ("a timestamptz", "code,a\nA,2024-03-31 02:30 Europe/Berlin", "", "line 2: .*twice or never"),
        ("a date", "code,a\nA,10111212", "--date-order dmy", "line 2: .*not a date"),
        ("a interval", """{"code": "A", "a": 86400000}""", "", "line 1: .*without a unit"),
        ("a interval", "code,a\nA,7.12:00:00", "", "line 2: .*without a unit"),
        ("a interval", "code,a\nA,1-2", "", "line 2: .*without a unit"),
        ("a bytea", "code,a\nA,\\xff\nB,\nC,0xDEADBEEF", "", "line 4: .*hexadecimal"),
        ("a bytea", """{"code": "A", "a": {"type": "Buffer", "data": [1, 2]}}""", "", "line 1: .*hexadecimal"),
        ("a numeric(20)", "code,a\nA,1.23457E+15", "", "line 2: .*rounded"),
        ("a numeric[]", "code;a\nA;{1,5}", "--decimal comma", "line 2: .*decimal point"),
        ("a int", "code,a\nA,25.000", "", "line 2: .*--decimal"),
        ("a timestamp", "code,a\nA,2024-03-25T09:00:00Z", "--time-zone Europe/Berlin", "line 2: .*would drop"),
        ("a text", "code\nA\nCOPY 1", "", "line 3: .*count of rows"),
        ("a text", "code\nA\n\n(1 rows affected)", "", "line 4: .*count of rows"),
        ("a text", "| code | a |\n| A | x |", "", "line 2: .*padded"),
        ("a money", "code,a\nA,50¢", "", "line 2: .*not an amount"),
        ("a money", "code,a\nA,€5\nB,$3", "", "line 3: .*another currency"),
        ("a numeric", "a\n1.234\n12", "", "line 2: .*--decimal"),
        ("a numeric", "code,a\nA,1\nB,2\nTotal,3\n\nSource: ERP,", "", "line 4: .*totals"),
        ("a numeric", "code,a\nA,1e999999999", "", "line 2: "),
        ("a numeric", "{\"code\": \"A\"}\n{\"code\": \"B\", \"a\": 1e999999999}", "", "line 2: .*more than PostgreSQL can hold"),
        ("a jsonb", $"code;a\nA;[{string.Join(',', Enumerable.Repeat("1e100000", 3000))}]", "", "line 2: .*1 MiB"),
    ];

    [Fact]
    public async Task What_has_one_meaning_is_stored_with_it_whatever_the_sessions_settings()
    {
        foreach (var setting in (string[])["DateStyle = 'ISO, YMD'", "TimeZone = 'Asia/Tokyo'", "timezone_abbreviations = 'Australia'"])
            await Db.ExecuteAsync("postgres", $"ALTER ROLE agent IN DATABASE {Db.Name} SET {setting}");

        foreach (var (columns, text, flags, stored) in Read)
            Assert.Equal((text, stored), (text, await StoreAsync(columns, text, flags)));
    }

    [Fact]
    public async Task What_has_not_is_refused_by_line_with_its_remedy()
    {
        await SqlAsync("CREATE TYPE pair AS (day date, note text)");

        foreach (var (columns, text, flags, says) in Refused)
            Assert.Matches($"^refused: .*{says}", await StoreAsync(columns, text, flags));
    }

    [Theory]
    [InlineData("Tools\nSpring 2024\n\ncode,a\nA,x", "rows, lines 1 to 2: skipped as a title above the header.")]
    [InlineData("code,a\nA,x\n,\n\nB,y\n,\n", "rows, lines 3, 6: skipped as empty.")]
    [InlineData("code\nA\n\nB\n\n\n", "rows, line 3: skipped as empty.")]
    [InlineData(",code,a\n0,A,x\n1,B,y", "rows: the first column has no heading and only numbers the rows, so it is left out.")]
    [InlineData("code\ta\nA\t\"Heroes\nB\tplain\nC\tnail 5\"", "rows, line 2: quotes make one row of several lines")]
    [InlineData("code,day\nA,2024-02-01 23:30", "rows, line 2: the time of day is dropped")]
    [InlineData("code,at\nA,2024-02-01 10:00", "rows: times without a zone")]
    public async Task What_is_skipped_or_assumed_is_noted(string text, string note)
    {
        Assert.StartsWith("(A,", await StoreAsync("a text, at timestamptz, day date", text));

        Assert.StartsWith(note, Assert.Single(Notes));
    }

    [Fact]
    public async Task Notes_go_to_standard_error_also_with_json()
    {
        var result = await Cli.RunAsync(
            Db, "agent", environment: null, "Tools\ncode,name\nDOT-1,a\n", "admit", "--collection", "dot_tools", "--file", "-", "--json");

        Assert.Equal((0, "note: standard input, line 1: skipped as a title above the header.\n"), (result.ExitCode, result.Err));
    }

    [Fact]
    public async Task An_amount_is_the_same_under_a_locale_with_a_decimal_comma()
    {
        await SqlAsync("UPDATE pgpermit._installation SET money_locale = 'de_DE.UTF-8'");

        Assert.Equal("(A,$12.50) (B,$12.50)", await StoreAsync("a money", "{\"code\": \"A\", \"a\": \"12.50\"}\n{\"code\": \"B\", \"a\": 12.5}"));
    }

    [Fact]
    public async Task Json_that_is_given_as_text_is_bound_and_replayed_by_its_value()
    {
        await SqlAsync("CREATE DOMAIN document AS json NOT NULL; CREATE TABLE t (code text PRIMARY KEY, a jsonb, b document)");
        await ProtectAsync("t");
        await Agent.Permits.RequestAsync(Row("t", """{"code": "A", "a": {"pgpermit.json": "null"}, "b": {"pgpermit.json": "{\"z\":1}"}}"""));
        await Agent.Permits.AdmitAsync(Row("t", """{"code": "B", "b": {"z": 1}}"""));

        await FailsAsync("PP002", "cms", """INSERT INTO t VALUES ('A', NULL, '{"z":1}')""");
        await Db.ExecuteAsync("cms", """INSERT INTO t VALUES ('A', 'null', '{"z": 1}')""");
        Assert.True((await Agent.Permits.AdmitAsync(Row("t", """{"code": "B", "b": {"pgpermit.json": "{\"z\":1}"}}"""))).Replayed);
        await RefusedAsync(PgPermitError.InvalidRequest, Agent.Permits.AdmitAsync(Row("t", """{"code": "C", "b": {"pgpermit.json": "{"}}""")));
    }
}
