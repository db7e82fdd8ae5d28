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
        var start = new ProcessStartInfo(program, arguments);
        start.Environment.Clear();
        start.Environment["LC_ALL"] = "C";
        foreach (var name in InheritedVariables)
        {
            if (Environment.GetEnvironmentVariable(name) is { } value)
                start.Environment[name] = value;
        }

        return Finish(start);
    }

    /// <summary>For a program that needs the user's own settings, such as a proxy or a mirror.</summary>
    public static ChildProcess RunWithWholeEnvironment(string program, params IEnumerable<string> arguments) =>
        Finish(new(program, arguments));

    private static ChildProcess Finish(ProcessStartInfo start)
    {
        start.RedirectStandardInput = start.RedirectStandardOutput = start.RedirectStandardError = true;
        // The server's OS user may have no right to enter our working directory.
        start.WorkingDirectory = "/";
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
