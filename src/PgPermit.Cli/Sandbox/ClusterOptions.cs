namespace PgPermit.Cli.Sandbox;

/// <summary>How a <see cref="LocalCluster"/> runs. Every start applies the options anew.</summary>
internal sealed record ClusterOptions
{
    /// <summary>The major version of a new cluster; null takes what is installed. An existing cluster keeps its own.</summary>
    public int? Major { get; init; }

    /// <summary>Server settings, given on its command line.</summary>
    public IReadOnlyDictionary<string, string> Settings { get; init; } = new Dictionary<string, string>();

    /// <summary>Lines for pg_hba.conf, which go before the cluster's own.</summary>
    public IReadOnlyList<string> HbaRules { get; init; } = [];

    /// <summary>Also listen on this port of 127.0.0.1. Every local user can reach it, so it asks for passwords.</summary>
    public int? TcpPort { get; init; }

    /// <summary>Told of slow steps, such as a download.</summary>
    public Action<string>? Report { get; init; }
}
