using PgPermit.Cli.Sandbox;

namespace PgPermit.Cli.Connection;

/// <summary>libpq's pg_service.conf: named groups of settings.</summary>
internal static class ServiceFile
{
    /// <summary>Adds what the named service sets and <paramref name="settings"/> leave out.</summary>
    public static void Fill(LibpqSettings settings, Func<string, string?> variable)
    {
        if ((settings.Value("service") ?? variable("PGSERVICE")) is not { } service)
            return;

        string[] files =
        [
            variable("PGSERVICEFILE") ?? Path.Combine(variable("HOME") ?? Folders.User, ".pg_service.conf"),
            Path.Combine(variable("PGSYSCONFDIR") ?? "/etc/postgresql-common", "pg_service.conf"),
        ];
        if (variable("PGSERVICEFILE") is not null && !File.Exists(files[0]))
            throw new FormatException("the file that PGSERVICEFILE names does not exist.");

        foreach (var file in files.Where(File.Exists))
        {
            var section = Lines(file).SkipWhile(line => line != $"[{service}]").ToList();
            if (section.Count == 0)
                continue;

            foreach (var line in section.Skip(1).TakeWhile(line => line[0] != '['))
            {
                if (line.Split('=', 2).Select(part => part.Trim(LibpqKeywords.Spaces)).ToList() is not [var keyword, var value])
                    throw new FormatException($"a line of the service in {file} has no \"=\".");
                settings.TryAdd(LibpqSettings.IsKnown(keyword) && keyword != "requiressl" ? keyword : throw LibpqSettings.Unknown(keyword, false), value);
            }

            return;
        }

        throw new FormatException($"the service is defined in neither {files[0]} nor {files[1]}.");
    }

    private static IEnumerable<string> Lines(string file)
    {
        try
        {
            return File.ReadAllLines(file).Select(line => line.Trim(LibpqKeywords.Spaces)).Where(line => line is [not '#', ..]);
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new FormatException($"{file} cannot be read.");
        }
    }
}
