using PgPermit.Server.Api;

namespace PgPermit.Server.Pages;

internal static class ErrorPage
{
    public static Layout Of(ApiProblem problem)
    {
        var heading = problem.Status switch
        {
            404 => "Not found",
            403 => "That is not allowed",
            429 => "Wait a moment",
            >= 500 => "Something is not working",
            _ => "That did not go through",
        };
        var hint = problem.Hint.Contains("/api/", StringComparison.Ordinal) ? "Check the link that brought you here." : problem.Hint;
        return new(heading, $"""
            <section class="card narrow">
              <h1>{heading}</h1>
              <p role="alert">{(problem.Step == "database" ? problem.Detail : Words.Sentence(problem.Detail))}</p>
              <p class="quiet">{hint}</p>
              <a class="button" href="/">Go to the overview</a>
            </section>
            """, problem.Status);
    }
}
