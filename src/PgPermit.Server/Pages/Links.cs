using Microsoft.AspNetCore.Http;

namespace PgPermit.Server.Pages;

/// <summary>Addresses that hold users' text. It goes into the query, where any text survives.</summary>
internal static class Links
{
    public static string To(string path, params (string Name, string? Value)[] query) =>
        path + QueryString.Create(query.Where(part => part.Value is not null).Select(part => KeyValuePair.Create(part.Name, part.Value))).Value;

    public static string Story(string collection, string code) => To("/story", ("collection", collection), ("code", code));

    public static Html Collection(string name) => $"""<a href="{To("/collection", ("name", name))}">{Values.Text(name)}</a>""";
}
