// The sandbox and the password file rely on Unix sockets, signals and file modes.
[assembly: System.Runtime.Versioning.UnsupportedOSPlatform("windows")]
