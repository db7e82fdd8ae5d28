using System.Text.Json;
using static PgPermit.Server.Pages.Html;

namespace PgPermit.Server.Pages;

/// <summary>Users' values, shown so that different values look different. What is said about a value is set apart from any text.</summary>
internal static class Values
{
    public static Html Free => $"""<i class="absent">left free</i>""";

    /// <summary>It shows only if the element before it has such a mark.</summary>
    public static Html MarksNote => $"""<p class="marks caution small">Boxed marks stand for characters in the values that would otherwise be invisible.</p>""";

    public static Html Of(JsonElement value) => value.ValueKind switch
    {
        JsonValueKind.Null => H($"""<i class="absent">no value (null)</i>"""),
        JsonValueKind.String => Text(value.GetString()!),
        _ => H($"""<code class="value">{value.GetRawText()}</code>"""),
    };

    /// <summary>Isolated, so that right-to-left text cannot reorder the words around it.</summary>
    public static Html Text(string text)
    {
        if (text == "")
            return $"""<i class="absent">empty text</i>""";

        var leading = text.Length - text.TrimStart(' ').Length;
        var inner = text.Trim(' ');
        return $"""<bdi class="value" dir="ltr">{Spaces(leading)}{inner}{Spaces(text.Length - leading - inner.Length)}</bdi>""";
    }

    public static IEnumerable<Html> List(IEnumerable<string> texts) => texts.Select(text => H($"""<span class="chip">{Text(text)}</span> """));

    private static Html? Spaces(int count) => If(count > 0, $"""<mark title="space">{new string('␣', count)}</mark>""");
}
