namespace PgPermit;

/// <summary>The row that a foreign key among a permit's values points at.</summary>
/// <param name="PermitId">The permit.</param>
/// <param name="ColumnName">The key's column, or the last of them.</param>
/// <param name="IsOld">Whether this is for the old value.</param>
/// <param name="Name">That row's name.</param>
public sealed record Reference(Guid PermitId, string ColumnName, bool IsOld, string Name);
