namespace PgPermit.Cli.Sandbox;

/// <summary>Runs programs as the OS user who owns a server's folder: the caller, or under root an unprivileged user.</summary>
/// <remarks>
/// That user may have no right to walk down to the folder, as under /root. So root opens the folder before it drops
/// its privileges, and the server reaches it through the inherited descriptor. No parent's permissions change, and
/// the files stay where the user asked for them.
/// </remarks>
internal sealed class ServerAccount(string folder)
{
    private const string DropPrivileges = """
        exec 9<"$0" &&
        exec setpriv --reuid "$(stat -c %u "$0")" --regid "$(stat -c %g "$0")" --clear-groups --no-new-privs -- "$@"
        """;

    /// <summary>The folder's path, as the programs started by <see cref="Run"/> must spell it.</summary>
    public string Folder => Environment.IsPrivilegedProcess ? "/proc/self/fd/9" : folder;

    public void CreateFolder()
    {
        if (Directory.Exists(folder))
            return;

        // Renamed into place, so that the folder never exists with root as its owner.
        var staging = folder + ".partial";
        Folders.Create(staging, Folders.Private);
        if (Environment.IsPrivilegedProcess)
            HandOver(staging);
        Directory.Move(staging, folder);
    }

    public ChildProcess Run(string program, params IEnumerable<string> arguments) => Environment.IsPrivilegedProcess
        ? ChildProcess.Run("/bin/sh", ["-c", DropPrivileges, folder, program, .. arguments])
        : ChildProcess.Run(program, arguments);

    /// <summary>Runs a shell script. Root leaves writes inside the folder to its owner, who could plant links there.</summary>
    public ChildProcess Script(string script, params IEnumerable<string> arguments) =>
        Run("/bin/sh", ["-ec", script, "sh", .. arguments]);

    private static void HandOver(string path)
    {
        if (!OperatingSystem.IsLinux() || !ChildProcess.Run("setpriv", "--version").Succeeded)
        {
            throw new CliException(
                "sandbox_needs_user",
                "PostgreSQL does not run as root, and setpriv is not there to start it as another user.",
                "Run this as an ordinary user, or on Linux install util-linux.");
        }

        // "user:" also sets that user's login group.
        if (!ChildProcess.Run("chown", "postgres:", path).Succeeded
            && ChildProcess.Run("chown", "nobody:", path) is { Succeeded: false } failure)
        {
            throw new CliException(
                "sandbox_needs_user",
                $"PostgreSQL does not run as root, and its folder could not be given to postgres or nobody: {failure.Output}",
                "Run this as an ordinary user, or set PGPERMIT_HOME to a folder on a local disk.");
        }
    }
}
