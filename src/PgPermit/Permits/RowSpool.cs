using System.Text;

namespace PgPermit;

internal sealed record RowPart(string[] Payloads, int[] Lines)
{
    public bool HasRows => Lines.Length > 0;
}

/// <summary>
/// Cuts a source of rows into parts, and reads one part ahead while the database works. The source is enumerated once:
/// a retried transaction gets the earlier parts from a temporary file.
/// </summary>
internal sealed class RowSpool : IAsyncDisposable
{
    // Larger parts are slower for each row, because the server's working memory no longer stays warm.
    public const int RowsPerPart = 2_500;
    private const int CharsPerPart = 4_000_000;

    private readonly CancellationTokenSource _stopping;
    private readonly IAsyncEnumerator<AdmissionRow> _source;
    private Task<RowPart?> _ahead;
    private RowPart? _first;
    private FileStream? _rest;
    private int _rowCount;

    public RowSpool(IAsyncEnumerable<AdmissionRow> rows, CancellationToken cancellation)
    {
        ArgumentNullException.ThrowIfNull(rows);
        _stopping = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        _source = rows.GetAsyncEnumerator(_stopping.Token);
        _ahead = Task.Run(TakeAsync, CancellationToken.None);
    }

    /// <summary>All parts, from the first.</summary>
    public async IAsyncEnumerable<RowPart> ReadAsync()
    {
        if (_first is not null)
            yield return _first;
        _rest?.Position = 0;
        while (_rest is not null && _rest.Position < _rest.Length)
            yield return Load(_rest);

        while (await _ahead.ConfigureAwait(false) is { } part)
        {
            Keep(part);
            _ahead = Task.Run(TakeAsync, CancellationToken.None);
            yield return part;
        }
    }

    public async ValueTask DisposeAsync()
    {
        await _stopping.CancelAsync().ConfigureAwait(false);
        await ((Task)_ahead).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await _source.DisposeAsync().ConfigureAwait(false);
        _rest?.Dispose();
        _stopping.Dispose();
    }

    private async Task<RowPart?> TakeAsync()
    {
        var payloads = new List<string>();
        var lines = new List<int>();
        for (var chars = 0; payloads.Count < RowsPerPart && chars < CharsPerPart && await _source.MoveNextAsync().ConfigureAwait(false);)
        {
            _stopping.Token.ThrowIfCancellationRequested();
            var (json, line) = _source.Current;
            _rowCount++;
            lines.Add(line > 0 ? line : _rowCount);
            payloads.Add(json ?? "null");
            Limits.CheckRow(json, lines[^1]);
            chars += payloads[^1].Length;
        }

        return payloads.Count == 0 ? null : new([.. payloads], [.. lines]);
    }

    private void Keep(RowPart part)
    {
        if (_first is null)
        {
            _first = part;
            return;
        }

        _rest ??= CreateFile();
        using var writer = new BinaryWriter(_rest, Encoding.UTF8, leaveOpen: true);
        writer.Write(part.Lines.Length);
        for (var i = 0; i < part.Lines.Length; i++)
        {
            writer.Write(part.Lines[i]);
            writer.Write(part.Payloads[i]);
        }
    }

    private static RowPart Load(FileStream file)
    {
        using var reader = new BinaryReader(file, Encoding.UTF8, leaveOpen: true);
        var count = reader.ReadInt32();
        var part = new RowPart(new string[count], new int[count]);
        for (var i = 0; i < count; i++)
            (part.Lines[i], part.Payloads[i]) = (reader.ReadInt32(), reader.ReadString());
        return part;
    }

    // GetTempFileName makes a file that only its owner can read. Without a name, it goes even if the process is killed.
    private static FileStream CreateFile()
    {
        var path = Path.GetTempFileName();
        var file = new FileStream(path, FileMode.Open, FileAccess.ReadWrite, FileShare.Delete, bufferSize: 1 << 16);
        File.Delete(path);
        return file;
    }
}
