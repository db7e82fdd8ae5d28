namespace PgPermit;

/// <summary>A column of a protected table.</summary>
/// <param name="Name">The column's name, unquoted.</param>
/// <param name="Type">The declared type, as PostgreSQL prints it.</param>
/// <param name="BaseType">
/// The catalog name of the type under any domains, such as <c>int4</c>, <c>numeric</c>, <c>bool</c>, <c>date</c>,
/// <c>timestamptz</c>, <c>jsonb</c> or <c>varchar</c>. An array's name starts with an underscore.
/// </param>
/// <param name="IsNullable">Whether the column takes NULL.</param>
/// <param name="IsFilled">Whether the table gives the column a value when an insert leaves it out.</param>
/// <param name="IsCode">Whether the column is the row's code, or a part of it.</param>
public sealed record TableColumn(string Name, string Type, string BaseType, bool IsNullable, bool IsFilled, bool IsCode);
