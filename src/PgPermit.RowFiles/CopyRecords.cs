using System.Text;

namespace PgPermit.RowFiles;

/// <summary>The text format of PostgreSQL's COPY, as COPY TO writes it: quotes are plain, and a backslash escapes.</summary>
internal sealed class CopyRecords(TextReader text, char delimiter, int line, BadRows bad) : IRecordSource
{
    private readonly StringBuilder _cell = new();
    private int _nextLine = line;

    public bool ImpliesDecimalPoint => true;

    public void UseHeader(TableRecord header, Field?[] columns)
    {
    }

    public bool Read(TableRecord record)
    {
        if (text.Peek() < 0)
            return false;

        record.Start(_nextLine++);
        var isNull = false;
        for (var length = 0; length <= 2 * Limits.RowBytes; length++)
        {
            var c = text.Read();
            if (c is < 0 or '\n' or '\r' || c == delimiter)
            {
                record.Cells.Add(new(_cell.ToString(), isNull ? CellKind.Null : CellKind.Quoted));
                (_cell.Length, isNull) = (0, false);
                if (c == '\r' && text.Peek() == '\n')
                    text.Read();
                if (c != delimiter)
                    return true;
            }
            else if (c != '\\')
            {
                _cell.Append((char)c);
            }
            else if (text.Read() is var escaped && escaped == 'N' && _cell.Length == 0 && (text.Peek() is < 0 or '\n' or '\r' || text.Peek() == delimiter))
            {
                isNull = true;
            }
            else if (Unescape(escaped) is { } meant)
            {
                _cell.Append(meant);
            }
            else
            {
                record.Fault ??= ("a backslash stands before something that COPY does not escape", @"Write a backslash as \\, and leave out a closing \.");
            }
        }

        throw bad.Stop(record.Line, BadRows.TooLarge);
    }

    private char? Unescape(int c) => c switch
    {
        'b' => '\b',
        'f' => '\f',
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        'v' => '\v',
        _ => c == '\\' || c == delimiter ? (char)c : null,
    };
}
