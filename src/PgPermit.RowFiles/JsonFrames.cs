using System.Runtime.CompilerServices;

namespace PgPermit.RowFiles;

/// <summary>
/// Cuts a JSON array, JSON Lines or a run of objects into one piece of text a row. It follows only brackets and
/// strings, so that one malformed row does not hide the rows after it; <see cref="JsonRows"/> parses each piece.
/// </summary>
internal sealed class JsonFrames
{
    // Indentation and \u escapes take room in the file that the row does not; the exact limit applies to the row.
    private static readonly int MaxChars = 4 * Limits.RowBytes;

    private readonly InputText _text;
    private readonly BadRows _bad;
    private readonly bool _isArray, _isLines;
    private char[] _frame = new char[1024];
    private int _length;
    private int _line = 1;
    private char _previous;
    private bool _started;

    public JsonFrames(InputText text, bool linesOnly, BadRows bad)
    {
        (_text, _bad) = (text, bad);
        _isArray = SkipSpace() == '[' && !linesOnly;
        if (_isArray)
            text.Consume(1);
        else
            _isLines = linesOnly || StartsWithWholeLine(text.Buffered);
    }

    /// <summary>The line on which <see cref="Current"/> starts.</summary>
    public int Line { get; private set; }

    public ReadOnlySpan<char> Current => new(_frame, 0, _length);

    [MethodImpl(RowFile.PerRow)]
    public bool MoveNext()
    {
        var next = SkipSpace();
        if (_isArray ? !EnterElement(next) : next < 0)
            return false;

        (Line, _length, _started) = (_line, 0, true);
        if (_isLines)
            TakeLine();
        else
            TakeValue();
        _previous = default;
        return true;
    }

    private static bool StartsWithWholeLine(ReadOnlySpan<char> head)
    {
        var end = head.IndexOfAny('\r', '\n');
        return end >= 0 && head[end..].TrimStart("\r\n") is ['{', ..] && head[..end].TrimEnd() is not [.., '[' or ':'];
    }

    private bool EnterElement(int next)
    {
        if (next == ']')
        {
            _text.Consume(1);
            return SkipSpace() < 0 ? false : throw _bad.Stop(_line, "there is more text after the array's closing ]");
        }

        if (_started && next >= 0)
        {
            if (next != ',')
                throw _bad.Stop(_line, "a comma or ] must follow each row of a JSON array");
            _text.Consume(1);
            next = SkipSpace();
            if (next == ']')
                throw _bad.Stop(_line, "JSON allows no comma before ]");
        }

        return next >= 0 ? true : throw _bad.Stop(_line, "the array has no closing ]", "The file may have been cut short.");
    }

    [MethodImpl(RowFile.PerRow)]
    private int SkipSpace()
    {
        for (var text = _text.Buffered; !text.IsEmpty; text = _text.Buffered)
        {
            for (var i = 0; i < text.Length; i++)
            {
                var c = text[i];
                if (c == '\r' || (c == '\n' && _previous != '\r'))
                    _line++;
                _previous = c;

                // Joining marked files leaves a byte-order mark between rows.
                if (c is not (' ' or '\t' or '\r' or '\n' or '\uFEFF'))
                {
                    _text.Consume(i);
                    return c;
                }
            }

            _text.Consume(text.Length);
        }

        return -1;
    }

    [MethodImpl(RowFile.PerRow)]
    private void TakeLine()
    {
        for (var text = _text.Buffered; !text.IsEmpty; text = _text.Buffered)
        {
            var end = text.IndexOfAny('\r', '\n');
            Take(end < 0 ? text : text[..end]);
            if (end >= 0)
                return;
        }
    }

    [MethodImpl(RowFile.PerRow)]
    private void TakeValue()
    {
        var (depth, inString, escaped) = (0, false, false);
        for (var text = _text.Buffered; !text.IsEmpty; text = _text.Buffered)
        {
            for (var i = 0; i < text.Length; i++)
            {
                var c = text[i];
                var end = -1;
                switch (c)
                {
                    case '\r' or '\n' when inString:
                        throw _bad.Stop(_line, "a JSON string is not closed on its line");
                    case var _ when inString:
                        inString = escaped || c != '"';
                        escaped = !escaped && c == '\\';
                        break;
                    case '"':
                        inString = true;
                        break;
                    case '{' or '[':
                        depth++;
                        break;
                    case '}' or ']' when depth > 0:
                        end = --depth == 0 ? i + 1 : -1;
                        break;
                    case ',' or ']' or '\r' or '\n' when depth == 0:
                        end = _length + i == 0 ? 1 : i;
                        break;
                    case '\r':
                    case '\n' when _previous != '\r':
                        _line++;
                        break;
                }

                _previous = c;
                if (end >= 0)
                {
                    Take(text[..end]);
                    return;
                }
            }

            Take(text);
        }

        if (depth > 0 || inString)
            throw _bad.Stop(Line, "the JSON ends before this row is complete", "The file may have been cut short.");
    }

    [MethodImpl(RowFile.PerRow)]
    private void Take(ReadOnlySpan<char> text)
    {
        var length = _length + text.Length;
        if (length > MaxChars)
            throw _bad.Stop(Line, BadRows.TooLarge, "Rows go in a top-level array or one a line. Is a bracket open?");
        if (length > _frame.Length)
            Array.Resize(ref _frame, Math.Min(2 * length, MaxChars));
        text.CopyTo(new Span<char>(_frame, _length, text.Length));
        _length = length;
        _text.Consume(text.Length);
    }
}
