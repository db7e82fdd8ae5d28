using System.Text.Json.Nodes;
using PgPermit.Cli.Output;

namespace PgPermit.Cli.Mcp;

/// <summary>The library's results as an agent gets them: without the fields that tell an approver or an admin what to do.</summary>
internal static class ToolResults
{
    public static JsonObject Without(this JsonNode node, params string[] fields)
    {
        foreach (var field in fields)
            node.AsObject().Remove(field);
        return node.AsObject();
    }

    public static JsonObject ForAgent(this Approval approval) => JsonOutput.ToObject(approval).Without("can_decide", "warnings");

    public static string? DenialReason(this Approval approval) => approval.Votes.FirstOrDefault(vote => !vote.Approves)?.Reason;

    /// <summary>The approval of a request that a call has left waiting.</summary>
    public static async Task<Approval?> FindWaitingAsync(this ToolCall call, PermitStatus status, bool isDryRun, Guid? approvalId) =>
        status == PermitStatus.Requested && !isDryRun && approvalId is { } id ? await call.Client.Approvals.GetAsync(id, call.Cancellation) : null;

    /// <summary>With who is to finish a request that waits, and what would keep it from finishing.</summary>
    public static JsonObject Of<T>(T outcome, Approval? waiting)
    {
        var result = JsonOutput.ToObject(outcome, waiting);
        foreach (var warning in result["approval_warnings"]!.AsArray())
            warning!.Without("hint");
        return result;
    }
}
