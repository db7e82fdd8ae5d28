namespace PgPermit.Cli.Sandbox;

/// <summary>The folder of downloaded servers, which one process changes at a time.</summary>
internal static class DownloadCache
{
    public static T Change<T>(string cache, Func<T> change)
    {
        try
        {
            Folders.Create(cache, Folders.Shared);
            using var held = FileLock.Acquire(Path.Combine(cache, "download.lock"));
            return change();
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new CliException(
                "cache_unwritable",
                $"Could not unpack PostgreSQL into {cache}: {e.Message}",
                "Set PGPERMIT_CACHE to a folder that you can write, or install PostgreSQL.");
        }
    }
}
