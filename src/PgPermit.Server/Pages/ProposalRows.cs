using System.Globalization;
using PgPermit.Server.Api;
using PgPermit.Server.Guards;
using static PgPermit.Server.Pages.Html;

namespace PgPermit.Server.Pages;

/// <summary>A page of a proposal's rows in one of its tables.</summary>
/// <param name="Effect">The table, with its counts.</param>
/// <param name="Page">The rows. None if the reader may not read the collection.</param>
/// <param name="Skipped">How many rows the earlier pages have.</param>
internal sealed record ProposalRows(ApprovalEffect Effect, Page<Permit> Page, long Skipped)
{
    public bool IsHidden => Page.Items.All(row => row is { Payload: null, OldValues: null });

    public static async Task<ProposalRows> ReadAsync(Visit visit, Approval a, ApprovalEffect effect, string? after, long skipped, int limit)
    {
        try
        {
            var filter = new PermitFilter { ApprovalId = a.ApprovalId, Collection = effect.CollectionName };
            return new(effect, await PermitRoutes.ListAsync(visit, filter, after, limit), skipped);
        }
        catch (PgPermitException e) when (e.Error is PgPermitError.NotAllowed or PgPermitError.UnknownCollection)
        {
            return new(effect, new([], null), skipped);
        }
    }

    public Html Show(Approval a, RowValues values)
    {
        var (path, shown) = ($"/approvals/{a.ApprovalId}", Skipped + Page.Items.Count);
        var next = Links.To(path, ("table", Effect.CollectionName), ("after", Page.Next), ("skipped", shown.ToString(CultureInfo.InvariantCulture)));
        var range = If(
            !IsHidden && (Skipped > 0 || Page.Next is not null),
            $""" <span class="quiet">· rows {Skipped + 1} to {shown} of {Effect.RowCount()}</span>""");
        return $"""
            <section class="table-rows">
              <div class="heading"><h3>{Values.Text(Effect.CollectionName)}{range}</h3>
                {Layout.Pager(Skipped > 0 ? path : null, IsHidden || Page.Next is null ? null : next)}</div>
              {(IsHidden
                  ? Layout.Empty("These rows are not yours to see", $"They are shown to who asked, and to this table's approvers and auditors.")
                  : H($"{Page.Items.Index().GroupBy(row => row.Item.Operation).Select(rows => Alike([.. rows], values))}"))}
              {ApprovalRows.Spared(Page.Items, namesRows: true)}
            </section>
            """;
    }

    private static Html? Cause(Permit row) => row.CausedBy switch
    {
        WriteCause.Trigger => Words.Badge("warn", "By a trigger"),
        WriteCause.Cascade => Words.Badge("warn", "By a cascade"),
        _ => null,
    };

    private Html Alike(List<(int Index, Permit Row)> numbered, RowValues values)
    {
        var rows = numbered.ConvertAll(row => row.Row);
        var (tone, act, missing) = rows[0].Operation switch
        {
            Operation.Birth => ("good", "Add", "filled in by the table"),
            Operation.Change => ("accent", "Change", "the same"),
            _ => ("bad", "Remove", "not shown"),
        };
        return $"""
            <h4 class="{tone}">{act} {Words.Count(rows.Count, "row")}</h4>
            {values.Table(
                rows,
                values.Columns(rows, withKept: true),
                (row, index) => $"{Skipped + numbered[index].Index + 1} {Cause(row)}",
                $"""<i class="absent">{missing}</i>""")}
            """;
    }
}
