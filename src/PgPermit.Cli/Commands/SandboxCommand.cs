using System.Text.Json.Nodes;
using PgPermit.Cli.Output;
using PgPermit.Cli.Parsing;
using PgPermit.Cli.Sandbox;
using static PgPermit.Cli.Parsing.CommonOptions;

namespace PgPermit.Cli.Commands;

internal static class SandboxCommand
{
    public static Verb Create()
    {
        var role = Text("--role", "ROLE", "For this role, which is made if it is missing. Default: owner");
        return new("sandbox", "A private PostgreSQL in PGPERMIT_HOME, for trying things out", "sandbox start")
        {
            Action("start", "Create the sandbox if need be, and start it", sandbox =>
                sandbox.Start() ? "The sandbox is running." : "The sandbox was already running."),
            Action("stop", "Stop it, keeping its data", sandbox => sandbox.Stop() ? "The sandbox is stopped." : "The sandbox was not running."),
            Action("reset", "Discard its data and roles, and start it empty", sandbox =>
            {
                sandbox.Reset();
                return "The sandbox is empty and running.";
            }),
            new Verb("url", "Print its URL, for psql or --db", "sandbox url --role agent") { role }.Runs(run =>
            {
                var url = new SandboxServer(report: Terminal.Note).UrlOfRunning(run.Get(role) ?? SandboxServer.Owner);
                return Task.FromResult(run.Show(new JsonObject { ["url"] = url }, url));
            }),
        };
    }

    private static Verb Action(string name, string description, Func<SandboxServer, string> act) =>
        new Verb(name, description, $"sandbox {name}").Runs(run =>
        {
            var sandbox = new SandboxServer(report: Terminal.Note);
            var outcome = act(sandbox);
            var url = sandbox.IsRunning ? sandbox.Url() : null;
            return Task.FromResult(run.Show(new JsonObject { ["running"] = url is not null, ["url"] = url }, () => Terminal.Lines(outcome, url)));
        });
}
