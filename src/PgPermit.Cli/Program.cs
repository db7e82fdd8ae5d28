using PgPermit.Cli;

var isAdmit = Path.GetFileNameWithoutExtension(Environment.GetCommandLineArgs()[0]) == "dot-birth-admit";
return await CommandLine.RunAsync(isAdmit ? ["admit", .. args] : args);
