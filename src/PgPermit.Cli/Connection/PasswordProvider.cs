using Npgsql;

namespace PgPermit.Cli.Connection;

/// <summary>Gives each server a password in the form that libpq would: after SASLprep for SCRAM, and as typed for MD5 or clear text.</summary>
/// <remarks>
/// Npgsql does not tell a provider which method the server chose. So a second connection finds that out, and ends before it sends
/// any password. Trying one form and then the other would instead log a failed sign-in, and count towards a lockout.
/// </remarks>
/// <param name="sourceBuilder">Starts a source that checks the server as the real one does.</param>
internal sealed class PasswordProvider(Func<NpgsqlConnectionStringBuilder, NpgsqlSlimDataSourceBuilder> sourceBuilder)
{
    /// <summary>Takes the password out of the source's settings, but only if its two forms differ.</summary>
    public void AttachIfNeeded(NpgsqlSlimDataSourceBuilder source)
    {
        var settings = source.ConnectionStringBuilder;
        var forAllHosts = settings.Password;
        var byHost = forAllHosts is null ? PasswordFile.ByHost(settings) : [];
        if (byHost.Values.Append(forAllHosts).All(password => password is null || SaslPrep.Prepare(password) == password))
            return;

        // With several hosts, Npgsql passes the settings of the one that asks. On null it would look in ~/.pgpass itself.
        async ValueTask<string> ProvideAsync(NpgsqlConnectionStringBuilder server, CancellationToken cancellation)
        {
            var typed = forAllHosts ?? byHost.GetValueOrDefault(Endpoint.List(server)[0])
                ?? throw new NpgsqlException("No password has been provided for this host.");
            var prepared = SaslPrep.Prepare(typed);
            return prepared != typed && await UsesScramAsync(server, cancellation) ? prepared : typed;
        }

        (settings.Password, settings.Passfile) = (null, null);
        source.UsePasswordProvider(server => ProvideAsync(server, CancellationToken.None).AsTask().GetAwaiter().GetResult(), ProvideAsync);
    }

    // pg_hba.conf can name one method with TLS and another without, so each way is asked alone, in the order that Npgsql tries them.
    private async Task<bool> UsesScramAsync(NpgsqlConnectionStringBuilder server, CancellationToken cancellation)
    {
        SslMode[] ways = server.SslMode switch
        {
            SslMode.Prefer => [SslMode.Require, SslMode.Disable],
            SslMode.Allow => [SslMode.Disable, SslMode.Require],
            var only => [only],
        };
        foreach (var way in ways)
        {
            if (await AsksByAsync("ScramSHA256", server, way, cancellation))
                return true;
            if (await AsksByAsync("MD5,Password", server, way, cancellation))
                return false;
        }

        // The cause marks it as a lost connection, which is worth another try.
        throw new NpgsqlException("The server asked for a password, but not on a second connection.", new IOException());
    }

    // Npgsql refuses any method but these before it calls the provider.
    private async Task<bool> AsksByAsync(string methods, NpgsqlConnectionStringBuilder server, SslMode way, CancellationToken cancellation)
    {
        var wasAsked = false;
        string HangUp()
        {
            wasAsked = true;
            throw new InvalidOperationException("This connection only finds out the method.");
        }

        var settings = new NpgsqlConnectionStringBuilder(server.ConnectionString)
        {
            RequireAuth = methods,
            SslMode = way,
            Pooling = false,
            Multiplexing = false,
            // Npgsql takes this only with a list of hosts.
            TargetSessionAttributes = null,
        };
        await using var probe = sourceBuilder(settings).UsePasswordProvider(_ => HangUp(), (_, _) => new(HangUp())).Build();
        try
        {
            await using var connection = await probe.OpenConnectionAsync(cancellation);
        }
        catch (NpgsqlException e) when (wasAsked || !e.IsTransient)
        {
            // Every answer ends here. A full or unreachable server is no answer, and its error is passed on.
        }

        return wasAsked;
    }
}
