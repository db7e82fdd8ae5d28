using System.Diagnostics;
using System.Text;

namespace PgPermit.Tests;

/// <summary>A child process whose output is collected as it comes. Disposing kills it.</summary>
public sealed class RunningProcess : IAsyncDisposable
{
    private readonly Process process;
    private readonly StringBuilder output = new();
    private readonly StringBuilder error = new();
    private readonly Task drained;

    /// <summary>Starts a program. A null value in <paramref name="environment"/> unsets that variable.</summary>
    public RunningProcess(string program, IEnumerable<string> args, IReadOnlyDictionary<string, string?>? environment = null)
    {
        var start = new ProcessStartInfo(program, args)
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            StandardInputEncoding = new UTF8Encoding(false),
            StandardOutputEncoding = Encoding.UTF8,
            StandardErrorEncoding = Encoding.UTF8,
        };
        // The developer's own connection settings must never lead a test to a real database.
        foreach (var name in start.Environment.Keys.Where(IsConnectionSetting).ToList())
            start.Environment.Remove(name);
        foreach (var (name, value) in environment ?? new Dictionary<string, string?>())
        {
            if (value is null)
                start.Environment.Remove(name);
            else
                start.Environment[name] = value;
        }

        process = Process.Start(start)!;
        drained = Task.WhenAll(Collect(process.StandardOutput, output), Collect(process.StandardError, error));
    }

    public int Id => process.Id;

    public bool HasExited => process.HasExited;

    public StreamWriter Input => process.StandardInput;

    /// <summary>Standard output so far.</summary>
    public string Out => Snapshot(output);

    /// <summary>Standard error so far.</summary>
    public string Err => Snapshot(error);

    /// <summary>Sends SIGKILL, unless the process has ended or was disposed of.</summary>
    public void Kill()
    {
        try
        {
            process.Kill();
        }
        catch (InvalidOperationException)
        {
            // It is gone already.
        }
    }

    /// <summary>Waits until either stream holds this text, and fails at once if the process ends without it.</summary>
    public Task WaitForOutputAsync(string text) => Wait.UntilAsync(
        () =>
        {
            var ended = drained.IsCompleted;
            var found = (Out + Err).Contains(text, StringComparison.Ordinal);
            Assert.True(found || !ended, $"The process ended without printing \"{text}\".\n{Out}\n{Err}");
            return Task.FromResult(found);
        },
        $"the process prints \"{text}\"");

    /// <summary>Writes the rest of standard input, closes it and waits for the end.</summary>
    public async Task<ProcessResult> FinishAsync(string? input = null, TimeSpan? deadline = null)
    {
        try
        {
            await Task.WhenAll(FeedAsync(input), process.WaitForExitAsync(), drained).WaitAsync(deadline ?? 3 * Wait.Deadline);
        }
        catch (TimeoutException)
        {
            Assert.Fail($"{process.StartInfo.FileName} did not end in time.\n{Out}\n{Err}");
        }

        return new(process.ExitCode, Out, Err);
    }

    /// <summary>Sends a signal, such as TERM, INT or KILL, and waits for the end.</summary>
    public async Task<ProcessResult> StopAsync(string signal = "TERM")
    {
        if (!HasExited)
            await Tools.RunAsync("/bin/sh", "-c", $"kill -{signal} {Id}");
        return await FinishAsync();
    }

    public async ValueTask DisposeAsync()
    {
        if (!HasExited)
            process.Kill(entireProcessTree: true);
        await process.WaitForExitAsync();
        process.Dispose();
    }

    private static bool IsConnectionSetting(string name) =>
        name is "DATABASE_URL" or "PGPERMIT_DB"
        || (name.StartsWith("PG", StringComparison.Ordinal) && !name.StartsWith("PGPERMIT_", StringComparison.Ordinal));

    // A thread of its own: a read from a pipe blocks, and many children would starve the pool.
    private static Task Collect(StreamReader reader, StringBuilder text) => Task.Factory.StartNew(
        () =>
        {
            var buffer = new char[4096];
            while (reader.Read(buffer) is > 0 and var length)
            {
                lock (text)
                    text.Append(buffer, 0, length);
            }
        },
        CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    private static string Snapshot(StringBuilder text)
    {
        lock (text)
            return text.ToString();
    }

    private async Task FeedAsync(string? input)
    {
        try
        {
            if (input is not null)
                await Input.WriteAsync(input);
            Input.Close();
        }
        catch (IOException)
        {
            // A program may refuse its input without reading all of it.
        }
    }
}
