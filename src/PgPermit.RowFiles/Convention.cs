namespace PgPermit.RowFiles;

/// <summary>
/// A choice that a file makes once and that some values cannot be read without: day or month first, decimal point or
/// comma. A flag makes it; failing that, any value that can be read only one way does.
/// </summary>
internal sealed class Convention(bool? flag, string firstWay, string secondWay, string hint, BadRows bad)
{
    private Sighting? _first, _second, _dependent;
    private bool? _assumed;
    private bool _reported;

    /// <summary>Whether a value has been met that nothing has settled yet.</summary>
    public bool IsOpen => _dependent is not null && Choice is null;

    /// <summary>How often a value was read while the choice was open. Nothing that rests on such a reading may be kept.</summary>
    public long Guesses { get; private set; }

    private bool? Choice => flag ?? (_first is not null ? true : _second is not null ? false : _assumed);

    /// <summary>Notes a value that can be read only one way.</summary>
    public void Witness(bool isFirstWay, int line, string value)
    {
        if (flag == !isFirstWay)
            bad.Add(line, $"{BadRows.Quote(value)} has {Way(isFirstWay)}, but the flag says {Way(!isFirstWay)}", hint);
        else if (isFirstWay)
            _first ??= new Sighting(line, value);
        else
            _second ??= new Sighting(line, value);
        CheckAgreement();
    }

    /// <summary>Whether to read the first way a value that can be read both ways. While that is open, a guess.</summary>
    public bool Decide(int line, string value)
    {
        _dependent ??= new Sighting(line, value);
        CheckAgreement();
        Guesses += Choice is null ? 1 : 0;
        return Choice ?? true;
    }

    /// <summary>At the end of the file, closes an open choice with what the format implies, or else reports it.</summary>
    public void Close(bool? implied)
    {
        if (!IsOpen)
            return;
        _assumed = implied;
        if (implied is null)
        {
            bad.Add(
                _dependent!.Line,
                $"{BadRows.Quote(_dependent.Value)} may have {firstWay} or {secondWay}, and nothing in the file settles it",
                hint);
        }
    }

    private string Way(bool isFirstWay) => isFirstWay ? firstWay : secondWay;

    // Mixed spellings do no harm until a value depends on them.
    private void CheckAgreement()
    {
        if (_reported || _first is null || _second is null || _dependent is null)
            return;
        _reported = true;
        bad.Add(
            _dependent.Line,
            $"{BadRows.Quote(_dependent.Value)} can be read two ways: {BadRows.Quote(_first.Value)} on line {_first.Line} has "
                + $"{firstWay}, but {BadRows.Quote(_second.Value)} on line {_second.Line} has {secondWay}",
            $"Spell them all one way. {hint}");
    }

    private sealed record Sighting(int Line, string Value);
}
