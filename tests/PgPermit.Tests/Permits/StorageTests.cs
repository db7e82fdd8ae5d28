namespace PgPermit.Tests.Permits;

/// <summary>What holds even for the schema's owner, who can write to its tables directly.</summary>
public sealed class StorageTests : DatabaseTest
{
    private const string CopyPermit = """
        INSERT INTO pgpermit._permit SELECT (jsonb_populate_record(p, jsonb_build_object('id', gen_random_uuid(), 'attempt', $1))).*
        FROM pgpermit._permit p
        """;

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await Agent.Permits.RequestAsync(Tool("DOT-1"));
    }

    [Theory]
    [InlineData("UPDATE pgpermit._permit SET operation = 'pause'")]
    [InlineData("UPDATE pgpermit._permit SET ended = 'LOST'")]
    public Task Only_known_statuses_can_be_stored(string update) => FailsAsync("22P02", "owner", update);

    [Fact]
    public async Task A_code_has_at_most_one_live_permit() => Assert.Equal("one_live_permit_per_code", (await FailsAsync("23505", "owner", """
        INSERT INTO pgpermit._live SELECT gen_random_uuid(), expires_at, collection_id, names_code, slot FROM pgpermit._live
        """)).ConstraintName);

    [Fact]
    public async Task An_attempt_has_one_permit() =>
        Assert.Equal("one_permit_per_attempt", (await FailsAsync("23505", "owner", CopyPermit, 1)).ConstraintName);

    [Fact]
    public async Task An_ended_permit_blocks_no_new_one()
    {
        await Agent.Permits.CancelAsync((await Agent.Permits.ListAsync())[0].PermitId);

        Assert.Equal(1, await Db.ExecuteAsync("owner", CopyPermit, 2));
        Assert.Equal(1, await Db.ExecuteAsync("owner", """
            INSERT INTO pgpermit._live SELECT id, expires_at, collection_id, names_code, slot FROM pgpermit._permit WHERE attempt = 2
            """));
    }

    [Fact]
    public async Task A_permit_has_at_most_one_birth()
    {
        await Db.ExecuteAsync("cms", InsertTool("DOT-1"));

        Assert.Equal("one_birth_per_permit", (await FailsAsync("23505", "owner", """
            INSERT INTO pgpermit._birth SELECT (jsonb_populate_record(b, '{"id": -1, "code": "DOT-2"}')).* FROM pgpermit._birth b
            """)).ConstraintName);
    }
}
