namespace PgPermit.Tests;

public static class Repo
{
    /// <summary>The checkout that these tests were built from.</summary>
    public static string Root { get; } = Above(AppContext.BaseDirectory);

    private static string Above(string folder) => File.Exists(Path.Combine(folder, "PgPermit.slnx"))
        ? folder
        : Above(Path.GetDirectoryName(folder) ?? throw new InvalidOperationException("The tests must run inside the checkout."));
}
