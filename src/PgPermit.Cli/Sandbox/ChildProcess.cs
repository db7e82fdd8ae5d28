using System.ComponentModel;
using System.Diagnostics;

namespace PgPermit.Cli.Sandbox;

/// <summary>A program that has run to its end. <see cref="Output"/> is standard output, then standard error.</summary>
internal sealed record ChildProcess(int ExitCode, string Output)
{
    private const int CannotExecute = 127;

    // Nothing else is passed on: PGPORT, PGDATA or PGOPTIONS are meant for another server than ours.
    private static readonly string[] InheritedVariables = ["PATH", "TZ", "LD_LIBRARY_PATH"];

    public bool Succeeded => ExitCode == 0;

    public static ChildProcess Run(string program, params IEnumerable<string> arguments)
    {
        var start = new ProcessStartInfo(program, arguments)
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            // The server's OS user may have no right to enter our working directory.
            WorkingDirectory = "/",
        };
        start.Environment.Clear();
        start.Environment["LC_ALL"] = "C";
        foreach (var name in InheritedVariables)
        {
            if (Environment.GetEnvironmentVariable(name) is { } value)
                start.Environment[name] = value;
        }

        try
        {
            using var process = Process.Start(start)!;
            process.StandardInput.Close();
            var error = process.StandardError.ReadToEndAsync();
            var output = process.StandardOutput.ReadToEnd();
            process.WaitForExit();
            return new(process.ExitCode, (output + error.GetAwaiter().GetResult()).Trim());
        }
        catch (Win32Exception e)
        {
            return new(CannotExecute, e.Message);
        }
    }
}
