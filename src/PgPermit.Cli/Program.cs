return await new System.CommandLine.RootCommand("Admission control for PostgreSQL tables.").Parse(args).InvokeAsync();
