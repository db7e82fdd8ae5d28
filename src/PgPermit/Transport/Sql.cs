using System.Globalization;
using System.Runtime.CompilerServices;
using System.Text;
using Npgsql;
using NpgsqlTypes;

namespace PgPermit;

/// <summary>A statement written as an interpolated string. Every hole becomes a typed parameter, never text.</summary>
[InterpolatedStringHandler]
internal readonly struct Sql(int literalLength, int formattedCount)
{
    private readonly StringBuilder _text = new(literalLength + (formattedCount * 3));
    private readonly List<(object? Value, NpgsqlDbType Type)> _parameters = new(formattedCount);

    public void AppendLiteral(string text) => _text.Append(text);

    public void AppendFormatted(string? value) => Add(value, NpgsqlDbType.Text);

    public void AppendFormatted(bool? value) => Add(value, NpgsqlDbType.Boolean);

    public void AppendFormatted(int? value) => Add(value, NpgsqlDbType.Integer);

    public void AppendFormatted(long? value) => Add(value, NpgsqlDbType.Bigint);

    public void AppendFormatted(Guid? value) => Add(value, NpgsqlDbType.Uuid);

    public void AppendFormatted(DateTimeOffset? value) => Add(value?.ToUniversalTime(), NpgsqlDbType.TimestampTz);

    public void AppendFormatted(TimeSpan? value) => Add(value, NpgsqlDbType.Interval);

    public void AppendFormatted(IEnumerable<string>? values) => AddArray(values, NpgsqlDbType.Text);

    public void AppendFormatted(IEnumerable<int>? values) => AddArray(values, NpgsqlDbType.Integer);

    public void AppendFormatted(IEnumerable<long>? values) => AddArray(values, NpgsqlDbType.Bigint);

    public void AppendFormatted(IEnumerable<Guid>? values) => AddArray(values, NpgsqlDbType.Uuid);

    public NpgsqlCommand ToCommand(NpgsqlConnection connection)
    {
        var command = new NpgsqlCommand(_text.ToString(), connection);
        foreach (var (value, type) in _parameters)
            command.Parameters.Add(new NpgsqlParameter { NpgsqlDbType = type, Value = value ?? DBNull.Value });
        return command;
    }

    private void AddArray<T>(IEnumerable<T>? values, NpgsqlDbType element) =>
        Add(values as T[] ?? values?.ToArray(), NpgsqlDbType.Array | element);

    private void Add(object? value, NpgsqlDbType type)
    {
        _parameters.Add((value, type));
        _text.Append(CultureInfo.InvariantCulture, $"${_parameters.Count}");
    }
}
