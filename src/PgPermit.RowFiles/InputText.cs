using System.Text;
using PgPermit.RowFiles.Workbooks;

namespace PgPermit.RowFiles;

/// <summary>A file, pipe or standard input as text: the one place that decodes. It reads each byte once.</summary>
public sealed class InputText(Stream stream, string name, string? encodingName) : TextReader
{
    private const int ChunkBytes = 64 * 1024;

    // Rows are limited elsewhere; this ends an endless run of empty lines before line numbers overflow.
    private const int MaxLines = 100_000_000;

    private readonly byte[] _bytes = new byte[ChunkBytes];
    private readonly char[] _chars = new char[ChunkBytes + 16];
    private Encoding? _encoding;
    private Decoder? _decoder;
    private int _start, _end;
    private int _line = 1;
    private bool _afterReturn, _ended;
    private long _bytesRead;
    private int? _peeked;
    private FileStream? _copy;

    /// <summary>What messages call this input.</summary>
    public string Name => name;

    public long BytesRead => Interlocked.Read(ref _bytesRead);

    public bool IsAllBuffered => _ended;

    public long? TotalBytes { get; } = stream.CanSeek && stream.Length > 0 ? stream.Length : null;

    /// <summary>The decoded text that is not yet consumed, up to 64 KiB of it. Empty only at the end of the input.</summary>
    public ReadOnlySpan<char> Buffered
    {
        get
        {
            while (_start == _end && (!_ended || _peeked is not null))
                Fill();
            return new ReadOnlySpan<char>(_chars, _start, _end - _start);
        }
    }

    public static InputText Open(string path, string? encodingName)
    {
        if (path == "-")
            return new InputText(Console.OpenStandardInput(), "standard input", encodingName);
        if (Directory.Exists(path))
            throw new RowFileException($"{path} is a directory", "Name a file in it.");
        try
        {
            // ReadWrite sharing: a spreadsheet program often still has the file open.
            var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite, bufferSize: 0);
            return new InputText(file, path, encodingName);
        }
        catch (Exception e) when (e is FileNotFoundException or DirectoryNotFoundException or ArgumentException)
        {
            throw new RowFileException($"there is no file {(path == "" ? "with an empty name" : path)}", "Check the path.");
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new RowFileException($"cannot open {path}: {e.Message}");
        }
    }

    /// <summary>Counts LF, CRLF and CR as one line break each.</summary>
    internal static int CountLineBreaks(ReadOnlySpan<char> text)
    {
        var returns = text.Count('\r');
        return text.Count('\n') + (returns == 0 ? 0 : returns - text.Count("\r\n"));
    }

    /// <summary>All the bytes, if the input is a zip archive, as a workbook is. To be asked before any text is read.</summary>
    internal Stream? AsArchive()
    {
        var head = ReadChunk();
        _peeked = head.Length;
        if (!Workbook.StartsLikeOne(head))
            return null;
        if (stream.CanSeek)
            return stream;

        // An archive's directory is at its end.
        _copy = HeldRows.CreateFile();
        for (var bytes = ReadChunk(); !bytes.IsEmpty; bytes = _ended ? [] : ReadChunk())
            _copy.Write(BytesRead <= Workbook.MaxUnpackedBytes ? bytes : throw Workbook.TooLarge(name));
        return _copy;
    }

    public void Consume(int count) => _start += count;

    public override int Peek() => Buffered is [var next, ..] ? next : -1;

    public override int Read() => Buffered.IsEmpty ? -1 : _chars[_start++];

    public override int Read(char[] buffer, int index, int count) => Read(buffer.AsSpan(index, count));

    public override int Read(Span<char> buffer)
    {
        var text = Buffered;
        var count = Math.Min(text.Length, buffer.Length);
        text[..count].CopyTo(buffer);
        _start += count;
        return count;
    }

    protected override void Dispose(bool disposing)
    {
        if (disposing)
        {
            stream.Dispose();
            _copy?.Dispose();
        }

        base.Dispose(disposing);
    }

    private void Fill()
    {
        var bytes = ReadChunk();
        var isFirst = _decoder is null;
        if (isFirst)
        {
            BinaryFiles.Refuse(name, bytes);
            _encoding = Encodings.Detect(bytes, encodingName);
            _decoder = _encoding.GetDecoder();
        }

        try
        {
            (_start, _end) = (0, _decoder!.GetChars(bytes, _chars, flush: _ended));
        }
        catch (DecoderFallbackException e)
        {
            throw Undecodable(bytes, Math.Clamp(e.Index, 0, bytes.Length));
        }

        var text = new ReadOnlySpan<char>(_chars, 0, _end);
        if (text.IndexOf('\0') is >= 0 and var nul)
            throw HoldsNul(LineAfter(text[..nul]));
        _line = LineAfter(text);
        _afterReturn = text is [.., '\r'];
        if (_line > MaxLines)
            throw new RowFileException($"{name} has more than {MaxLines:N0} lines", "Split it into several requests.");

        // Saving a marked file with a mark again doubles it, and DOS tools end a file with Ctrl-Z.
        while (isFirst && _start < _end && _chars[_start] == '\uFEFF')
            _start++;
        if (_ended && text is [.., '\u001A'])
            _end--;
    }

    private ReadOnlySpan<byte> ReadChunk()
    {
        if (_peeked is { } peeked)
        {
            _peeked = null;
            return _bytes.AsSpan(0, peeked);
        }

        try
        {
            // Whole chunks, so that a pipe's timing cannot change what is told from the first one.
            var count = stream.ReadAtLeast(_bytes, ChunkBytes, throwOnEndOfStream: false);
            _ended = count < ChunkBytes;
            Interlocked.Add(ref _bytesRead, count);
            return new ReadOnlySpan<byte>(_bytes, 0, count);
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new RowFileException($"cannot read {name}: {e.Message}");
        }
    }

    private int LineAfter(ReadOnlySpan<char> text) =>
        _line + CountLineBreaks(text) - (_afterReturn && text is ['\n', ..] ? 1 : 0);

    private RowFileException HoldsNul(int line) => new BadRows(name).Stop(
        line,
        "there is a NUL character, which PostgreSQL cannot store",
        "The file is binary or damaged. If it is UTF-16 without a byte-order mark, pass --encoding utf-16le or utf-16be.");

    private RowFileException Undecodable(ReadOnlySpan<byte> bytes, int index)
    {
        var line = LineAfter(Encodings.ReadLeniently(_encoding!, bytes[..index]));
        if (_encoding is not UTF8Encoding)
        {
            return new BadRows(name).Stop(
                line,
                $"the text is not valid {_encoding!.WebName}",
                "The file is cut short or damaged, or needs another --encoding.");
        }

        if (bytes.Contains((byte)0))
            return new RowFileException($"{name} is a binary file, not text", "Export the rows as CSV or JSON.");
        var value = Encodings.ValueAround(bytes, index);
        return new BadRows(name).Stop(
            line,
            $"{BadRows.Quote(Encodings.ReadLeniently(_encoding, value))} is not UTF-8, and the file does not name its code page",
            $"Save it as UTF-8 or name the code page: {Encodings.Readings(value)}.");
    }
}
