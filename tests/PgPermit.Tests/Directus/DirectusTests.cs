using System.Text.Json;
using Microsoft.Playwright;
using PgPermit.Tests.Server;
using static PgPermit.Tests.Directus.DirectusSite;

namespace PgPermit.Tests.Directus;

/// <summary>Saves as editors of the real Directus. The tests share one site, so each has values of its own.</summary>
[Trait("Category", "Slow")]
[Trait("Category", "Once")]
public sealed class DirectusTests(DirectusSite site, Chromium chromium) : IClassFixture<DirectusSite>, IClassFixture<Chromium>
{
    private const string Installer = "pgpermit_installer";

    [Fact]
    public async Task An_item_is_created_changed_and_deleted_once_each_is_approved()
    {
        var birth = (await PostAsync("payees", """{"name": "Life", "iban": "DE1"}""")).Filed("It will appear here once it is approved");
        Assert.Empty(await ListAsync("SELECT iban FROM payees WHERE name = 'Life'"));
        await ApproveAsync(birth);
        var id = await IdAsync("payees WHERE name = 'Life' AND iban = 'DE1'");

        var change = (await PatchAsync($"payees/{id}", """{"iban": "DE2"}""")).Filed("Your change will appear");
        Assert.Equal(["DE1"], await ListAsync($"SELECT iban FROM payees WHERE id = {id}"));
        await ApproveAsync(change);
        Assert.Equal([$"DE2 {site.EditorsId}"], await ListAsync($"SELECT iban || ' ' || user_updated FROM payees WHERE id = {id} AND date_updated < now()"));

        var removal = (await DeleteAsync($"payees/{id}")).Filed("It will be deleted");
        (await site.SendAsync(Editor, "GET", $"/items/payees/{id}")).Saved();
        await ApproveAsync(removal);
        Assert.Empty(await ListAsync("SELECT iban FROM payees WHERE name = 'Life'"));

        Assert.Equal(
            [$"Ada O'Neil <{EditorsEmail}> as directus"],
            await ListAsync($"""
                SELECT DISTINCT requested_by_actor || ' as ' || principal FROM pgpermit.birth_approval
                WHERE approval_id IN ('{birth}', '{change}', '{removal}')
                """));
    }

    [Fact]
    public async Task Special_fields_are_stored_as_Directus_stores_them()
    {
        var shelf = await CreatedAsync("shelves", "{}");
        var item = $$"""
            {"title": "Special ? :key \\ \"é\"", "sort": 3, "secret": "open sesame", "settings": {"b": [1, null], "a": "x"}, "extras": ["y", 1.5],
             "tags": ["red", "blue"], "is_featured": false, "price": "12.50", "views": "9007199254740993", "day": "2026-03-01",
             "local_time": "2026-03-01T00:30:00", "moment": "2026-03-01T00:30:00+02:00", "hour": "07:15:00", "shelf": {{shelf}} }
            """;
        const string edit = """
            {"status": "published", "secret": "another", "settings": null, "extras": {"k": {}}, "tags": [], "is_featured": true, "day": "2027-01-01"}
            """;

        var plain = await CreatedAsync("plain_articles", item);
        await ApproveAsync((await PostAsync("articles", item)).Filed());
        var id = await IdAsync($"articles WHERE shelf = {shelf}");
        await AssertAlikeAsync("open sesame");

        (await PatchAsync($"plain_articles/{plain}", edit)).Saved();
        await ApproveAsync((await PatchAsync($"articles/{id}", edit)).Filed());
        await AssertAlikeAsync("another");

        await ApproveAsync((await DeleteAsync($"articles/{id}")).Filed());
        Assert.Empty(await ListAsync($"SELECT title FROM articles WHERE id = '{id}'"));

        async Task AssertAlikeAsync(string secret)
        {
            const string row = """
                SELECT concat_ws(' ', to_jsonb(a) - '{id,secret,date_created,date_updated}'::text[], settings,
                                 now() - date_created BETWEEN '0' AND '10 minutes', now() - date_updated BETWEEN '0' AND '10 minutes')
                """;
            Assert.Equal(await ListAsync($"{row} FROM plain_articles a WHERE id = '{plain}'"), await ListAsync($"{row} FROM articles a WHERE id = '{id}'"));
            var hash = Assert.Single(await ListAsync($"SELECT secret FROM articles WHERE id = '{id}' AND user_created = '{site.EditorsId}'"));
            var verified = await site.SendAsync(Editor, "POST", "/utils/hash/verify", JsonSerializer.Serialize(new { @string = secret, hash }));
            Assert.True(verified.Data.GetBoolean());
        }
    }

    [Theory]
    [InlineData("notes")]
    [InlineData("lenient")]
    [InlineData("dormant")]
    [InlineData("shelves")]
    public async Task A_collection_that_needs_no_approval_just_saves(string collection)
    {
        var requests = await RequestsAsync();

        string[] ids = [await CreatedAsync(collection, """{"title": "Same"}"""), await CreatedAsync(collection, """{"title": "Same"}""")];
        Assert.Equal(2, (await PostAsync(collection, """[{"title": "Twin"}, {"title": "Twin"}]""")).Saved().Data.GetArrayLength());
        foreach (var title in (string[])["Other", "Same", "Other"])
            Assert.Equal(title, (await PatchAsync($"{collection}/{ids[0]}", $$"""{"title": "{{title}}"}""")).Saved().Data.GetProperty("title").GetString());
        // One of the two has that title already.
        (await PatchAsync(collection, $$"""{"keys": [{{ids[0]}}, {{ids[1]}}], "data": {"title": "Other"} }""")).Saved();
        (await DeleteAsync(collection, $"[{ids[0]}, {ids[1]}]")).Saved();

        Assert.Equal(["Twin", "Twin"], await ListAsync($"SELECT title FROM {collection} WHERE title IN ('Same', 'Other', 'Twin')"));
        Assert.Equal(requests, await RequestsAsync());
        Assert.Empty(await ListAsync($"SELECT status FROM pgpermit.v_birth_admission_pending WHERE collection_name = '{collection}'"));
        Assert.Equal(
            ["create", "update", "update", "update", "update", "delete"],
            await ListAsync($"SELECT action FROM directus_activity WHERE collection = '{collection}' AND item = '{ids[0]}' ORDER BY id"));
    }

    [Fact]
    public async Task Children_and_imports_save_where_a_permit_needs_no_approval()
    {
        var id = await CreatedAsync("notes", """{"title": "Thread", "replies": {"create": [{"title": "Reply"}, {"title": "Reply"}]}}""");
        (await ImportAsync("notes", """[{"title": "Imported"}, {"title": "Imported"}]""")).Saved();

        Assert.Equal(["Reply", "Reply"], await ListAsync($"SELECT title FROM notes WHERE parent = {id}"));
        Assert.Equal(["Imported", "Imported"], await ListAsync("SELECT title FROM notes WHERE title = 'Imported'"));
    }

    [Fact]
    public async Task Unguarded_fields_and_unchanged_values_just_save()
    {
        var id = await PayeeAsync("Free");

        (await PatchAsync($"payees/{id}", """{"note": "called", "iban": "DE0"}""")).Saved();

        Assert.Equal(["called"], await ListAsync($"SELECT note FROM payees WHERE id = {id}"));
    }

    [Fact]
    public async Task What_Directus_refuses_is_not_filed()
    {
        var id = await PayeeAsync("Not the intern's");
        var requests = await RequestsAsync();

        (await PostAsync("tools", """{"code": "T-intern"}""", Intern)).Failed("FORBIDDEN");
        (await PostAsync("payees", """{"name": "x", "iban": "DE1", "note": "mine"}""", Intern)).Failed("FORBIDDEN");
        (await PostAsync("payees", """{"name": "x", "iban": "FR1"}""", Intern)).Failed("FAILED_VALIDATION");
        (await PostAsync("payees", """[{"name": "x", "iban": "DE1"}, {"name": "x", "iban": "FR1"}]""", Intern)).Failed("FAILED_VALIDATION");
        (await PostAsync("payees", """{"name": "Vetoed"}""")).Failed("VETO");
        (await PostAsync("payees", """{"iban": "DE1"}""")).Failed("FAILED_VALIDATION");
        (await site.SendAsync(Intern, "PATCH", $"/items/payees/{id}", """{"iban": "DE9"}""")).Failed("FORBIDDEN");
        (await site.SendAsync(Intern, "DELETE", $"/items/payees/{id}")).Failed("FORBIDDEN");

        Assert.Equal(requests, await RequestsAsync());
    }

    [Fact]
    public async Task What_a_preset_or_a_hook_adds_is_part_of_the_request()
    {
        await ApproveAsync((await PostAsync("payees", """{"name": "Preset", "iban": "DE1"}""", Intern)).Filed());
        await ApproveAsync((await PostAsync("payees", """{"name": "Hooked"}""")).Filed());

        Assert.Equal(["by a hook", "by an intern"], await ListAsync("SELECT note FROM payees WHERE name IN ('Hooked', 'Preset') ORDER BY name"));
    }

    [Fact]
    public async Task A_refusal_gives_its_cause()
    {
        (await PostAsync("tools", """{"code": "X-1"}""")).Failed("NOT_SAVED", "Not saved: the code X-1 does not match the pattern ^T-.");
        (await PostAsync("tools", """[{"code": "T-twice"}, {"code": "T-twice"}]""")).Failed("NOT_SAVED", "T-twice is also on");

        var request = (await PostAsync("tools", """{"code": "T-1", "name": "a"}""")).Filed();
        (await PostAsync("tools", """{"code": "T-1", "name": "a"}""")).Failed("NOT_SAVED", "an earlier request for this item is still open");
        await ApproveAsync(request);
        (await PostAsync("tools", """{"code": "T-1"}""")).Failed("RECORD_NOT_UNIQUE");

        var id = await IdAsync("tools WHERE code = 'T-1'");
        (await PatchAsync($"tools/{id}", """{"code": "T-2"}""")).Failed("NOT_SAVED", "Create a new item");
        await ApproveAsync((await PatchAsync($"tools/{id}", """{"code": "T-1", "name": "b"}""")).Filed());
        Assert.Equal(["T-1 b"], await ListAsync($"SELECT code || ' ' || name FROM tools WHERE id = {id}"));

        (await PostAsync("payees", """{"name": "x", "iban": "bad"}""")).Failed("NOT_SAVED", "violates check constraint");
    }

    [Fact]
    public async Task Items_that_are_saved_together_are_one_request()
    {
        await ApproveAsync((await PostAsync("payees", """[{"name": "Batch"}, {"name": "Batch"}]""")).Filed());
        var ids = await ListAsync("SELECT id::text FROM payees WHERE name = 'Batch' ORDER BY id");
        Assert.Equal(2, ids.Count);

        await ApproveAsync((await PatchAsync("payees", $$"""{"keys": [{{ids[0]}}, {{ids[1]}}], "data": {"iban": "DE1"} }""")).Filed());
        var mixed = (await PatchAsync("payees", $$"""[{"id": {{ids[0]}}, "note": "free"}, {"id": {{ids[1]}}, "iban": "DE2"}]""")).Filed();
        const string rows = "SELECT concat(iban, note) FROM payees WHERE name = 'Batch' ORDER BY id";
        Assert.Equal(["DE1", "DE1"], await ListAsync(rows));
        await ApproveAsync(mixed);
        Assert.Equal(["DE1free", "DE2"], await ListAsync(rows));

        await ApproveAsync((await DeleteAsync("payees", $"[{ids[0]}, {ids[1]}]")).Filed());
        Assert.Empty(await ListAsync(rows));
    }

    [Fact]
    public async Task More_identical_saves_at_once_than_there_are_connections_all_get_their_answer()
    {
        Task<Answer[]> CrowdAsync(string collection, string json) => Task.WhenAll(Enumerable.Range(0, 4 * PoolSize).Select(_ => PostAsync(collection, json)));

        foreach (var answer in await CrowdAsync("payees", """{"name": "Crowd"}"""))
            await ApproveAsync(answer.Filed());
        Assert.All(await CrowdAsync("notes", """{"title": "Crowd"}"""), answer => answer.Saved());
        var coded = await CrowdAsync("tools", """{"code": "T-crowd"}""");

        Assert.Equal(4 * PoolSize, (await ListAsync("SELECT name FROM payees WHERE name = 'Crowd'")).Count);
        Assert.Single(coded, answer => answer.Extension("code") == "SENT_FOR_APPROVAL");
        Assert.Equal(4 * PoolSize - 1, coded.Count(answer => answer.Message.Contains("still open")));
    }

    [Fact]
    public async Task What_one_request_cannot_cover_says_what_to_do_and_leaves_nothing()
    {
        var requests = await RequestsAsync();
        const string advice = "Save each item on its own page";

        (await PostAsync("tools", """{"code": "T-parent", "parts": {"create": [{"title": "Nested"}]}}""")).Failed("NOT_SAVED", advice);
        (await PostAsync("shelves", """{"title": "Nested", "parts": [{"title": "Nested"}]}""")).Failed("NOT_SAVED", advice);
        (await PostAsync("parts", """{"title": "Nested", "shelf": {"title": "Nested"}}""")).Failed("NOT_SAVED", advice);
        (await ImportAsync("parts", """[{"title": "Nested"}]""")).Failed("NOT_SAVED", "Save the items one by one");

        Assert.Equal(requests, await RequestsAsync());
        Assert.Empty(await ListAsync("SELECT title FROM shelves WHERE title = 'Nested'"));
        (await PostAsync("tools", """{"code": "T-parent", "parts": {"create": [], "update": [], "delete": []}}""")).Filed();
    }

    [Fact]
    public async Task A_cascade_that_meets_a_guard_names_it()
    {
        var shelf = await CreatedAsync("shelves", "{}");
        await ApproveAsync((await PostAsync("parts", $$"""{"shelf": {{shelf}} }""")).Filed());
        var part = await IdAsync($"parts WHERE shelf = {shelf}");

        (await DeleteAsync($"shelves/{shelf}")).Failed("NOT_SAVED", $"Not saved: no permit to remove {part} in parts.");
    }

    [Fact]
    public async Task A_change_fails_if_its_item_is_edited_before_the_approval()
    {
        var id = await PayeeAsync("Stale");
        var change = (await PatchAsync($"payees/{id}", """{"iban": "DE5"}""")).Filed();
        (await PatchAsync($"payees/{id}", """{"iban": "DE6"}""")).Failed("NOT_SAVED", "still open");
        (await PatchAsync($"payees/{id}", """{"note": "later"}""")).Saved();

        await ApproveAsync(change, outcome: "failed");

        Assert.Equal(["DE0 later"], await ListAsync($"SELECT iban || ' ' || note FROM payees WHERE id = {id}"));
        await ApproveAsync((await PatchAsync($"payees/{id}", """{"iban": "DE5"}""")).Filed());
    }

    [Fact]
    public async Task The_editor_hears_when_nothing_will_carry_a_request_out()
    {
        (await PostAsync("waiting", "{}")).Filed("nothing is set up to carry it out");

        await site.Db.ExecuteAsync("postgres", $"REVOKE directus FROM {Installer}");
        try
        {
            (await PostAsync("payees", """{"name": "No worker"}""")).Filed("nothing is set up to carry it out");
        }
        finally
        {
            await site.Db.ExecuteAsync("postgres", $"GRANT directus TO {Installer}");
        }
    }

    [Fact]
    public async Task Previewing_a_version_files_nothing_and_promoting_it_does()
    {
        var id = await PayeeAsync("Versioned");
        (await site.SendAsync(Admin, "PATCH", "/collections/payees", """{"meta": {"versioning": true}}""")).Saved();
        var version = (await site.SendAsync(Admin, "POST", "/versions", $$"""{"key": "next", "collection": "payees", "item": "{{id}}"}""")).Saved().Data;
        var path = $"/versions/{version.GetProperty("id")}";
        (await site.SendAsync(Admin, "POST", $"{path}/save", """{"iban": "DE7"}""")).Saved();
        var requests = await RequestsAsync();

        (await site.SendAsync(Admin, "GET", $"/items/payees/{id}?version=next")).Failed("NOT_SAVED");
        Assert.Equal(requests, await RequestsAsync());

        await ApproveAsync((await site.SendAsync(Admin, "POST", $"{path}/promote", $$"""{"mainHash": "{{version.GetProperty("hash")}}"}""")).Filed());
        Assert.Equal(["DE7"], await ListAsync($"SELECT iban FROM payees WHERE id = {id}"));
    }

    [Fact]
    public async Task GraphQL_files_a_request_too()
    {
        var answer = await site.SendAsync(Editor, "POST", "/graphql", """{"query": "mutation { create_payees_item(data: {name: \"Graph\"}) { id } }"}""");

        await ApproveAsync(Guid.Parse(answer.Extension("approval_id")));
        await IdAsync("payees WHERE name = 'Graph'");
    }

    [Fact]
    public async Task The_app_shows_the_editor_the_whole_message()
    {
        await using var browser = await chromium.Browser.NewContextAsync();
        await browser.RouteAsync(url => !url.StartsWith(site.Url + "/", StringComparison.Ordinal), route => route.AbortAsync());
        var page = await browser.NewPageAsync();
        await page.GotoAsync($"{site.Url}/admin/login?redirect=/content/payees/%2B");
        await page.Locator("input[type=email]").FillAsync(EditorsEmail);
        await page.Locator("input[type=password]").FillAsync(Password);
        await page.Locator("button[type=submit]").ClickAsync();

        await page.Locator("[data-field=name] input").FillAsync("From the app");
        await page.Locator(".header-bar button:has([data-icon=check]):enabled").ClickAsync();

        await Assertions.Expect(page.Locator(".v-error")).ToContainTextAsync("saving again would ask again.", new() { Timeout = 60_000 });
        await Assertions.Expect(page.Locator(".v-card:has(.v-error) .v-card-title")).ToHaveTextAsync("Sent for approval");
    }

    private Task<Answer> PostAsync(string collection, string json, string token = Editor) => site.SendAsync(token, "POST", $"/items/{collection}", json);

    private Task<Answer> PatchAsync(string path, string json) => site.SendAsync(Editor, "PATCH", $"/items/{path}", json);

    private Task<Answer> DeleteAsync(string path, string? json = null) => site.SendAsync(Editor, "DELETE", $"/items/{path}", json);

    private Task<Answer> ImportAsync(string collection, string json) => site.SendAsync(
        Editor, "POST", $"/utils/import/{collection}",
        new MultipartFormDataContent { { new StringContent(json, new System.Net.Http.Headers.MediaTypeHeaderValue("application/json")), "file", "a.json" } });

    private async Task<string> CreatedAsync(string collection, string json) => (await PostAsync(collection, json)).Saved().Data.GetProperty("id").ToString();

    private async Task<string> PayeeAsync(string name)
    {
        await ApproveAsync((await PostAsync("payees", JsonSerializer.Serialize(new { name, iban = "DE0" }))).Filed());
        return await site.Db.ScalarAsync<string>(Installer, "SELECT id::text FROM payees WHERE name = $1", name);
    }

    private Task<List<string>> ListAsync(string sql) => site.Db.ListAsync<string>(Installer, sql);

    private async Task<string> IdAsync(string from) => Assert.Single(await ListAsync($"SELECT id::text FROM {from}"));

    private Task<long> RequestsAsync() => site.Db.ScalarAsync<long>(Installer, "SELECT count(*) FROM pgpermit.birth_approval");

    /// <summary>Approves, and waits for the worker.</summary>
    private async Task ApproveAsync(Guid approval, string outcome = "applied")
    {
        await site.Db.ExecuteAsync("reviewer", "SELECT pgpermit.fn_approval_approve($1)", approval);
        var ended = $"""
            SELECT concat_ws(': ', application, apply_error) FROM pgpermit.birth_approval
            WHERE approval_id = '{approval}' AND application IN ('applied', 'failed')
            """;
        await Wait.UntilAsync(async () => (await ListAsync(ended)).Count > 0, "the worker has taken the request up");
        Assert.StartsWith(outcome, Assert.Single(await ListAsync(ended)));
    }
}
