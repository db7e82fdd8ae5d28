namespace PgPermit.RowFiles;

/// <summary>Rows that wait, in a private temporary file, for a later row to settle how they are to be read.</summary>
internal sealed class HeldRows(Fields fields) : IDisposable
{
    private readonly BinaryWriter _writer = new(CreateFile());
    private BinaryReader? _reader;
    private int _count;

    public void Add(RawRow row)
    {
        _writer.Write(row.Line);
        _writer.Write7BitEncodedInt(row.Count);
        foreach (var cell in row.Cells.AsSpan(0, row.Count))
        {
            _writer.Write7BitEncodedInt(cell.Field.Index);
            _writer.Write(cell.Value);
            _writer.Write(cell.IsJson);
        }

        _count++;
    }

    /// <summary>Gives the rows back in order. None may be added afterwards.</summary>
    public bool Take(RawRow row)
    {
        if (_count == 0)
            return false;
        if (_reader is null)
        {
            _writer.Seek(0, SeekOrigin.Begin);
            _reader = new BinaryReader(_writer.BaseStream);
        }

        row.Start(_reader.ReadInt32());
        for (var cells = _reader.Read7BitEncodedInt(); cells > 0; cells--)
            row.Add(fields[_reader.Read7BitEncodedInt()], _reader.ReadString(), _reader.ReadBoolean());
        _count--;
        return true;
    }

    public void Dispose()
    {
        _writer.Dispose();
        _reader?.Dispose();
    }

    public static FileStream CreateFile()
    {
        var path = Path.Combine(Path.GetTempPath(), $"pgpermit-{Guid.NewGuid():N}");
        var options = new FileStreamOptions { Mode = FileMode.CreateNew, Access = FileAccess.ReadWrite, BufferSize = 64 * 1024 };
        if (OperatingSystem.IsWindows())
        {
            options.Options = FileOptions.DeleteOnClose;
            return new FileStream(path, options);
        }

        // Unlinked at once, so that not even a killed process leaves the rows behind.
        options.UnixCreateMode = UnixFileMode.UserRead | UnixFileMode.UserWrite;
        var file = new FileStream(path, options);
        File.Delete(path);
        return file;
    }
}
