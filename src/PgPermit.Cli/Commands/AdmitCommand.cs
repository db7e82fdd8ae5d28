using System.CommandLine;
using PgPermit.Cli.Output;
using PgPermit.Cli.Parsing;
using PgPermit.Cli.RowFiles;
using static PgPermit.Cli.Parsing.CommonOptions;

namespace PgPermit.Cli.Commands;

/// <summary><c>admit</c>, and <c>permit request</c>, which stops before the insert.</summary>
internal sealed class AdmitCommand
{
    private readonly Option<string> _collection = Text("--collection", "C", "The collection, or its table", required: true);
    private readonly Option<string> _code = Text("--code", "CODE", "The row's code, unless the payload has it or the table generates it");
    private readonly Option<string> _name = Text("--name", "TEXT", "A value for the collection's name column");
    private readonly Option<string> _payload = Text("--payload", "JSON|@FILE", "The row's values, as a JSON object. The permit binds exactly these");
    private readonly Option<string> _file = Text("--file", "ROWS", "Many rows as one request: CSV, TSV, .xlsx, JSON or JSON Lines; - for standard input");
    private readonly Option<string> _species = Text("--species", "S", "The species, among those that the policy allows");
    private readonly Option<GovernanceRole?> _role = Choice<GovernanceRole>("--role", "A stricter role than the collection's");
    private readonly Option<Guid?> _approval = IdOption("--approval", "Go on only under this approval");
    private readonly Option<string> _key = Text("--key", "K", "Makes this a new request even if its values were sent before");
    private readonly Option<TimeSpan?> _ttl = Duration("--ttl", "How long the permit lasts. The policy caps it");
    private readonly Option<bool> _dryRun = Flag("--dry-run", "Run every check and keep nothing");
    private readonly Option<bool> _commit = Flag("--commit", "Keep the result");
    private readonly RowFileFlags _fileFlags = new();
    private readonly bool _inserts;

    private AdmitCommand(bool inserts) => _inserts = inserts;

    public static Verb Create() => new AdmitCommand(inserts: true).Build(new(
        "admit", "Admit a row or a file. A dry run unless --commit is given", "admit --collection dot_tools --code DOT-312 --name 'Price check' --commit"));

    public static Verb CreateRequest() => new AdmitCommand(inserts: false).Build(new(
        "request", "Reserve a permit for a plain INSERT by any client", "permit request --collection dot_tools --code DOT-312 --name 'Price check' --ttl 5m"));

    private Verb Build(Verb verb)
    {
        foreach (var option in (Option[])[_collection, _code, _name, _payload, _file, _species, _role, _approval, _key, _dryRun, _commit])
            verb.Add(option);
        if (!_inserts)
            verb.Add(_ttl);
        _commit.Hidden = !_inserts;
        _fileFlags.AddTo(verb);
        verb.Validators.Add(result =>
        {
            bool Has(Option option) => result.GetResult(option) is { Implicit: false };
            if (Has(_dryRun) && Has(_commit))
                result.AddError("Give either --dry-run or --commit.");
            if (Has(_file) && (Has(_code) || Has(_name) || Has(_payload)))
                result.AddError("--file brings its own rows, so it cannot go with --code, --name or --payload.");
        });
        return verb.Runs(RunAsync);
    }

    private async Task<int> RunAsync(Invocation run)
    {
        var fileOptions = _fileFlags.Read(run.Parsed);
        var request = new AdmissionRequest
        {
            Collection = run.Required(_collection),
            Code = run.Get(_code),
            Name = run.Get(_name),
            Payload = run.Get(_payload) is { } payload ? Payload.Read(payload, fileOptions.Encoding) : null,
            Actor = run.Get(Actor),
            Species = run.Get(_species),
            Role = run.Get(_role),
            ApprovalId = run.Get(_approval),
            Key = run.Get(_key),
            Ttl = _inserts ? null : run.Get(_ttl),
            Tool = _inserts ? "dot-birth-admit" : "pgpermit permit request",
            DryRun = _inserts ? !run.Get(_commit) : run.Get(_dryRun),
        };

        var permits = run.Client.WithActor(null).Permits;
        var admission = run.Get(_file) is { } path
            ? await SendFileAsync(run, permits, request, path, fileOptions)
            : await (_inserts ? permits.AdmitAsync(request, run.Cancellation) : permits.RequestAsync(request, run.Cancellation));
        await new AdmissionReport(admission, _inserts, isFile: run.Get(_file) is not null).PrintAsync(run);
        if (!run.AsJson)
            FindingsCommand.NoteKnown(admission.CollectionName, admission.Warnings);
        if (admission.Status == PermitStatus.Reserved && admission.ExpiresAt - DateTimeOffset.Now < request.Ttl - TimeSpan.FromMinutes(1))
            Terminal.Note("note: the permit ends sooner than --ttl asks, because the policy caps it or it was reserved earlier.");
        return admission.Status == PermitStatus.Requested ? ExitCodes.Waiting : ExitCodes.Done;
    }

    private async Task<Admission> SendFileAsync(Invocation run, PermitClient permits, RequestOptions request, string path, RowFileOptions options)
    {
        var policy = await run.Client.Policy.GetAsync(request.Collection, run.Cancellation);
        using var file = RowFile.Open(path, policy.Columns, options);
        var admission = await Terminal.WithProgressAsync("Reading", say =>
        {
            var progress = new Reporter<int>(done =>
                say($"Sent {Words.Count(done, "row")}{(file.TotalBytes is > 0 and var total ? $" ({100 * file.BytesRead / total}% read)" : "")}"));
            return _inserts
                ? permits.AdmitRowsAsync(request, file.ReadAsync(run.Cancellation), progress, run.Cancellation)
                : permits.RequestRowsAsync(request, file.ReadAsync(run.Cancellation), progress, run.Cancellation);
        });
        foreach (var note in file.Notes)
            Terminal.Note($"note: {note}");
        return admission;
    }
}
