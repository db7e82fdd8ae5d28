namespace PgPermit.Cli;

internal static class ExitCodes
{
    public const int Done = 0;
    public const int CouldNotRun = 1;
    public const int Usage = 2;
    public const int Refused = 3;
    public const int Waiting = 4;
}
