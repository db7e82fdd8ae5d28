namespace PgPermit.Tests;

public static class Variables
{
    /// <summary>An environment of these NAME=value pairs and an empty home, so that the developer's own plays no part.</summary>
    public static Func<string, string?> Of(params string[] pairs)
    {
        var home = Scratch.Folder();
        var values = new Dictionary<string, string> { ["HOME"] = home, ["PGPERMIT_HOME"] = home, ["PGSYSCONFDIR"] = home };
        foreach (var pair in pairs.Select(pair => pair.Split('=', 2)))
            values[pair[0]] = pair[1];
        return name => values.GetValueOrDefault(name);
    }
}
