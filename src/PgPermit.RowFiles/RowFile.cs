using System.Runtime.CompilerServices;
using PgPermit.RowFiles.Workbooks;

namespace PgPermit.RowFiles;

/// <summary>The rows of a workbook or of a CSV, TSV, JSON or JSON Lines file, streamed in one pass.</summary>
public sealed class RowFile : IDisposable
{
    /// <summary>For methods that run for every row: the JIT would optimise them only after most files have ended.</summary>
    internal const MethodImplOptions PerRow = MethodImplOptions.AggressiveOptimization;

    private const int BatchChars = 64 * 1024;
    private const string Nothing = "There is nothing to admit.";

    private readonly InputText _text;
    private readonly Fields _fields;
    private readonly RowFileOptions _options;
    private readonly BadRows _bad;
    private readonly Currencies _currencies = new();
    private bool _enumerated;

    internal RowFile(InputText text, IReadOnlyList<TableColumn> columns, RowFileOptions options) =>
        (_text, _fields, _options, _bad) = (text, new Fields(columns), options, new BadRows(text.Name));

    /// <summary>How far reading has come. Any thread may ask.</summary>
    public long BytesRead => _text.BytesRead;

    /// <summary>Null for a pipe or standard input.</summary>
    public long? TotalBytes => _text.TotalBytes;

    /// <summary>What was skipped or assumed. Complete once the rows have been read.</summary>
    public IEnumerable<string> Notes => _bad.Notes;

    /// <summary>Opens a file, or standard input for <c>-</c>. Nothing is read yet.</summary>
    public static RowFile Open(string path, IReadOnlyList<TableColumn> columns, RowFileOptions options) =>
        new(InputText.Open(path, options.Encoding), columns, options);

    /// <summary>
    /// Yields the rows, once. They stand only if the enumeration ends without a <see cref="RowFileException"/>: a
    /// later line can show that an earlier one was misread.
    /// </summary>
    public async IAsyncEnumerable<AdmissionRow> ReadAsync([EnumeratorCancellation] CancellationToken cancellation = default)
    {
        if (_enumerated)
            throw new InvalidOperationException("A row file can be read only once.");
        _enumerated = true;

        var rows = ReadRows(cancellation).GetEnumerator();
        var batch = new List<AdmissionRow>();
        Task<bool>? reading = null;
        try
        {
            for (var more = true; more;)
            {
                // A read from a pipe cannot be interrupted, so it blocks another thread and only the wait is cancelled.
                reading = Task.Run(() => FillBatch(rows, batch), cancellation);
                more = await reading.WaitAsync(cancellation);
                for (var i = 0; i < batch.Count; i++)
                    yield return batch[i];
            }
        }
        finally
        {
            if (reading is { IsCompleted: false })
                _ = reading.ContinueWith(_ => rows.Dispose(), TaskScheduler.Default);
            else
                rows.Dispose();
        }
    }

    public void Dispose() => _text.Dispose();

    [MethodImpl(PerRow)]
    private static bool FillBatch(IEnumerator<AdmissionRow> rows, List<AdmissionRow> batch)
    {
        batch.Clear();
        try
        {
            for (var chars = 0; chars < BatchChars; chars += rows.Current.Json.Length)
            {
                if (!rows.MoveNext())
                    return false;
                batch.Add(rows.Current);
            }

            return true;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new RowFileException(
                $"cannot keep rows in a temporary file: {e.Message}",
                "Point TMPDIR at a writable directory, or pass --date-order and --decimal so that no row has to wait.");
        }
    }

    private IEnumerable<AdmissionRow> ReadRows(CancellationToken cancellation)
    {
        var source = OpenSource();
        var writer = new RowWriter(_options, source.ImpliesDecimalPoint, _fields, _currencies, _bad);
        var row = new RawRow(_fields.Count);
        var count = 0;
        HeldRows? held = null;
        try
        {
            while (!_bad.IsFull && source.Read(row))
            {
                cancellation.ThrowIfCancellationRequested();
                if (++count > Limits.RowsPerRequest)
                    throw _bad.Stop(row.Line, $"a request holds at most {Limits.RowsPerRequest:N0} rows", "Split the file.");

                var json = writer.Write(row);
                if (_bad.Any)
                    continue;
                if (json is null)
                {
                    (held ??= new HeldRows(_fields)).Add(row);
                    continue;
                }

                var line = row.Line;
                if (held is not null)
                {
                    while (held.Take(row))
                        yield return new AdmissionRow(writer.Write(row)!, row.Line);
                    held.Dispose();
                    held = null;
                }

                yield return new AdmissionRow(json, line);
            }

            writer.Close();
            while (!_bad.Any && held is not null && held.Take(row))
                yield return new AdmissionRow(writer.Write(row)!, row.Line);
        }
        finally
        {
            held?.Dispose();
        }

        if (_bad.Any)
            throw _bad.ToException();
        if (count == 0)
            throw new RowFileException($"{_text.Name} has {(source is TableRows ? "a header but " : "")}no rows", Nothing);
    }

    private IRowSource OpenSource()
    {
        if (_text.AsArchive() is { } archive)
            return Workbook.Open(archive, _text.Name, _options.Sheet, _fields, _currencies, _bad);
        if (_options.Sheet is not null)
            throw new RowFileException($"{_text.Name} is no workbook, and has no sheets", "Leave --sheet out.");

        var head = _text.Buffered;
        if (head.IsWhiteSpace() && _text.IsAllBuffered)
            throw new RowFileException($"{_text.Name} is empty", Nothing);

        if (head.TrimStart().StartsWith("```"))
            throw new RowFileException($"{_text.Name} starts with a Markdown code fence", "Delete the ``` lines.");

        var format = _options.Format ?? DetectFormat(head.TrimStart());
        if (format is RowFormat.Json or RowFormat.JsonLines)
            return new JsonRows(new JsonFrames(_text, format == RowFormat.JsonLines, _bad), _fields, _bad);

        IRecordSource Open(TextReader text, char delimiter, int line) => format == RowFormat.Copy
            ? new CopyRecords(text, delimiter, line, _bad)
            : new CsvRecords(text, delimiter, line, mayBeCopy: _options.Format is null, _bad);
        var named = _options.Delimiter ?? (_options.Format is RowFormat.Tsv or RowFormat.Copy ? '\t' : null);
        var layout = CsvLayout.Find(head.ToString(), named, format == RowFormat.Tsv ? '\t' : ',', Open, _fields, _bad);
        var firstLine = CsvLayout.LineAt(head, layout.Start);
        _text.Consume(layout.Start);
        return new TableRows(Open(_text, layout.Delimiter, firstLine), layout.Header, _fields, _bad);
    }

    // Content counts for more than the name, but a title such as "[Draft] Prices" is not JSON.
    private RowFormat DetectFormat(ReadOnlySpan<char> head)
    {
        var extension = Path.GetExtension(_text.Name).ToLowerInvariant();
        var namedJson = extension is ".json" or ".jsonl" or ".ndjson";
        var isJson = head is ['{' or '[', .. var rest]
            ? namedJson || rest.TrimStart() is [] or ['{' or '[' or '"' or '\'' or '}' or ']', ..]
            : namedJson && head is [] or ['/', ..];
        return isJson ? RowFormat.Json : extension is ".tsv" or ".tab" ? RowFormat.Tsv : RowFormat.Csv;
    }
}
