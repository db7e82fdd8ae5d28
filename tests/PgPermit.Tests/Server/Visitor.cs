using System.Net;
using System.Text;
using System.Text.Json;
using System.Text.RegularExpressions;

namespace PgPermit.Tests.Server;

/// <summary>An HTTP client that keeps cookies, whatever their flags, and follows no redirect.</summary>
public sealed class Visitor(string url, string? bearer) : IDisposable
{
    private readonly HttpClient _http = new(new SocketsHttpHandler { AllowAutoRedirect = false, UseCookies = false, UseProxy = false });

    public Dictionary<string, string> Cookies { get; } = [];

    public Dictionary<string, string> Headers { get; } = bearer is null ? [] : new() { ["Authorization"] = $"Bearer {bearer}" };

    public Task<Answer> GetAsync(string path) => SendAsync("GET", path, null);

    public Task<Answer> PostAsync(string path, string json = "{}") => SendAsync("POST", path, new StringContent(json, Encoding.UTF8, "application/json"));

    public Task<Answer> PostFormAsync(string path, params (string Name, string? Value)[] fields) =>
        SendAsync("POST", path, new FormUrlEncodedContent(fields.Select(field => KeyValuePair.Create(field.Name, field.Value))));

    /// <summary>Posts with the CSRF token of a page that every signed-in visitor can see.</summary>
    public async Task<Answer> SubmitAsync(string path, params (string Name, string? Value)[] fields) =>
        await PostFormAsync(path, [("csrf", (await GetAsync("/break-glass")).Field("csrf")), .. fields]);

    public async Task<Answer> SignInAsync(string token, string next = "") =>
        await PostFormAsync("/sign-in", ("csrf", (await GetAsync("/sign-in")).Field("csrf")), ("token", token), ("next", next));

    public async Task<Answer> SendAsync(string method, string path, HttpContent? content)
    {
        using var request = new HttpRequestMessage(new(method), url + path) { Content = content };
        foreach (var (name, value) in Headers)
            request.Headers.TryAddWithoutValidation(name, value);
        if (Cookies.Count > 0)
            request.Headers.Add("Cookie", string.Join("; ", Cookies.Select(cookie => $"{cookie.Key}={cookie.Value}")));

        using var response = await _http.SendAsync(request);
        var headers = response.Headers.NonValidated.Concat(response.Content.Headers.NonValidated)
            .SelectMany(header => header.Value.Select(value => (header.Key, value))).ToLookup(h => h.Key, h => h.value, StringComparer.OrdinalIgnoreCase);
        foreach (var cookie in headers["Set-Cookie"].Select(cookie => cookie.Split(';')[0].Split('=', 2)))
            Cookies[cookie[0]] = cookie[1];
        return new($"{method} {path}", (int)response.StatusCode, headers, await response.Content.ReadAsStringAsync());
    }

    public void Dispose() => _http.Dispose();
}

public sealed record Answer(string Request, int Status, ILookup<string, string> Headers, string Body)
{
    public string? Location => Headers["Location"].SingleOrDefault();

    public JsonElement Json => JsonElement.Parse(Body, new() { MaxDepth = 128 });

    public string? this[string property] => Json.GetProperty(property) is { ValueKind: not JsonValueKind.Null } value ? value.ToString() : null;

    /// <summary>The value of a page's hidden field.</summary>
    public string Field(string name)
    {
        var match = Regex.Match(Body, $"name=\"{name}\" value=\"([^\"]*)\"");
        Assert.True(match.Success, $"There is no field {name}. {this}");
        return WebUtility.HtmlDecode(match.Groups[1].Value);
    }

    public Answer Is(int status)
    {
        Assert.True(Status == status, $"Expected {status}. {this}");
        return this;
    }

    /// <summary>Asserts a complete problem+json.</summary>
    public Answer IsProblem(int status, string code)
    {
        Assert.Equal("application/problem+json", Is(status).Headers["Content-Type"].Single());
        Assert.True(this["code"] == code && this["status"] == $"{status}", $"Expected {code}. {this}");
        Assert.All(["step", "hint", "detail", "title"], field => Assert.False(string.IsNullOrEmpty(this[field]), $"No {field}. {this}"));
        return this;
    }

    public override string ToString() => $"{Request} gave {Status}: {Body}";
}
