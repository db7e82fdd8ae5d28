namespace PgPermit;

/// <summary>One row of a request for many.</summary>
/// <param name="Json">A JSON object of column names and values. A column that it leaves out keeps its default.</param>
/// <param name="Line">Where the row stands in its source, for messages. 0 numbers the rows from 1.</param>
public readonly record struct AdmissionRow(string Json, int Line = 0);
