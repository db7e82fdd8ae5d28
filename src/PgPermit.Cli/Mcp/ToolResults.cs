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

    /// <summary>Adds who is to finish a request that waits, and what would keep it from finishing.</summary>
    public static JsonObject WithProspects(this JsonObject result, Approval? waiting)
    {
        result["application"] = waiting?.Application is { } application ? PgPermitJson.Word(application) : null;
        result["approval_warnings"] = new JsonArray([.. (waiting?.Warnings ?? []).Select(warning => JsonOutput.ToObject(warning).Without("hint"))]);
        return result;
    }
}
