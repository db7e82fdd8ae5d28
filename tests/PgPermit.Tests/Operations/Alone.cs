namespace PgPermit.Tests.Operations;

/// <summary>For tests that take the whole machine, and would starve any that ran beside them.</summary>
[CollectionDefinition(nameof(Alone), DisableParallelization = true)]
public sealed class Alone;
