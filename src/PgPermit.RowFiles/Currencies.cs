namespace PgPermit.RowFiles;

/// <summary>A currency's sign or code and, if a workbook's format gives it, the locale whose currency it is.</summary>
internal sealed record Currency(string Sign, string? Locale = null)
{
    // Several countries have dollars, pesos, crowns, yen or yuan of their own under these signs. They share the euro.
    private bool NeedsLocale => Locale is not null && Sign is "$" or "kr" or "kr." or "¥";

    public bool DiffersFrom(Currency other) =>
        Sign != other.Sign || (NeedsLocale && other.NeedsLocale && !Locale!.Equals(other.Locale, StringComparison.OrdinalIgnoreCase));

    public override string ToString() => NeedsLocale ? $"{Sign} (locale {Locale})" : Sign;
}

/// <summary>The currencies that a file has shown so far. A stored amount loses its sign, so amounts that will be compared must share one.</summary>
internal sealed class Currencies
{
    public const string Hint = "Convert the amounts to one currency. If another column names each row's currency, take the signs off the amounts.";

    // All money columns share one entry, because a database has one currency for them.
    private const int AllMoney = -1;

    private readonly Dictionary<int, Currency> _byColumn = [];

    /// <summary>Notes an amount's currency, and returns an earlier one that it clashes with.</summary>
    public Currency? EarlierOther(Field field, Currency currency)
    {
        var column = field.Kind == FieldKind.Money ? AllMoney : field.Index;
        if (_byColumn.TryGetValue(column, out var earlier) && earlier.DiffersFrom(currency))
            return earlier;
        if (earlier?.Locale is null)
            _byColumn[column] = currency;
        return null;
    }
}
