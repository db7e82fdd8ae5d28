using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Metadata;

namespace PgPermit.Server.Api;

/// <summary>Refuses a query parameter that the route does not take. A misspelled filter would otherwise list everything.</summary>
internal static class QueryGuard
{
    public static ValueTask<object?> CheckAsync(EndpointFilterInvocationContext call, EndpointFilterDelegate next)
    {
        var known = call.HttpContext.GetEndpoint()!.Metadata.GetOrderedMetadata<IParameterBindingMetadata>()
            .Where(parameter => parameter.HasTryParse || parameter.ParameterInfo.ParameterType == typeof(string))
            .Where(parameter => !call.HttpContext.Request.RouteValues.ContainsKey(parameter.Name))
            .Select(parameter => parameter.Name).ToList();
        return call.HttpContext.Request.Query.Keys.Except(known, StringComparer.OrdinalIgnoreCase).FirstOrDefault() is { } unknown
            ? throw ProblemException.InvalidArgument(
                $"there is no query parameter {unknown}", known.Count > 0 ? $"Choose among: {string.Join(", ", known)}." : "This route takes none.")
            : next(call);
    }
}
