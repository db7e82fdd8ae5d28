using System.Diagnostics;

namespace PgPermit.Tests;

public static class Wait
{
    /// <summary>Generous, because only a failing test waits this long.</summary>
    public static readonly TimeSpan Deadline = TimeSpan.FromSeconds(60);

    public static async Task UntilAsync(Func<Task<bool>> condition, string what, TimeSpan? deadline = null)
    {
        var waiting = Stopwatch.StartNew();
        while (!await condition())
        {
            if (waiting.Elapsed > (deadline ?? Deadline))
                Assert.Fail($"Gave up after {waiting.Elapsed.TotalSeconds:F0} s of waiting until {what}.");
            await Task.Delay(10);
        }
    }
}
