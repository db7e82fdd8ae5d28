using Npgsql;
using PgPermit.Cli;
using PgPermit.Cli.Connection;

namespace PgPermit.Tests.Connection;

/// <summary>Reading settings. Nothing here connects.</summary>
public class ConnectionSettingsTests
{
    [Theory]
    [InlineData("postgresql://a%40b:p%2Fw?d@h:6432/my%20db", "Host=h;Port=6432;Username=a@b;Password=p/w?d;Database=my db")]
    [InlineData("postgres://%2Frun%2Fpg/x?sslmode=require", "Host=/run/pg;Port=5432;SSL Mode=Disable")]
    [InlineData("postgresql:///x?host=/run/pg&port=7&user=a@b", "Host=/run/pg;Port=7;Username=a@b;Application Name=pgpermit")]
    [InlineData("postgresql://h?user=a@b&ssl=true", "Host=h;Username=a@b;Database=a@b;SSL Mode=Require")]
    [InlineData("postgresql://[::1]:7/x", "Host=::1;Port=7")]
    [InlineData("postgresql://a:1,[::1],b:3/x", "Host=a:1,[::1]:5432,b:3")]
    [InlineData("postgresql://a,b/x?target_session_attrs=primary", "Target Session Attributes=primary")]
    [InlineData("postgresql://h/x?options=-c%20a.b%3D1&connect_timeout=3", "Options=-c a.b=1;Timeout=3;Command Timeout=0")]
    [InlineData(@"host = h dbname='my \'db\'' password=a\ b;c", "Host=h;Database=\"my 'db'\";Password='a b;c'")]
    [InlineData("password='a;b' host=a,b port=7 sslrootcert=system", "Password='a;b';Host=a:7,b:7;SSL Mode=Require")]
    [InlineData("host=h hostaddr=::1 application_name=x keepalives_idle=9", "Host=::1;Application Name=x;TCP Keepalive Time=9")]
    [InlineData("Server=h:7;Database=x;User Id=u;SslMode=VerifyFull", "Host=h;Port=7;Database=x;Username=u;SSL Mode=Require")]
    [InlineData("host=h;database=x;command timeout=9;Pooling=false", "Host=h;Database=x;Command Timeout=9;Pooling=false")]
    [InlineData("shop", "Database=shop;SSL Mode=Disable")]
    public void Every_form_is_read(string db, string expected)
    {
        var (actual, wanted) = (Resolve(db), new NpgsqlConnectionStringBuilder(expected));

        Assert.All(wanted.Keys, key => Assert.Equal(wanted[key], actual[key]));
    }

    [Fact]
    public void The_first_source_that_is_set_counts()
    {
        string[] variables = ["PGPERMIT_DB=own", "DATABASE_URL=postgres:///url", "PGDATABASE=libpq"];

        Assert.Equal("option", Resolve("option", variables).Database);
        Assert.Equal("own", Resolve(null, variables).Database);
        Assert.Equal("url", Resolve(null, [.. variables, "PGPERMIT_DB="]).Database);
        Assert.Equal("libpq", Resolve(null, variables[2..]).Database);
    }

    [Theory]
    [InlineData("postgresql://h/x?sslmode=disable")]
    [InlineData("host=h dbname=x sslmode=disable")]
    [InlineData("Host=h;Database=x;SSL Mode=Disable")]
    public void The_variables_fill_in_only_what_is_left_out(string db)
    {
        var builder = Resolve(db, "PGHOST=no", "PGDATABASE=no", "PGSSLMODE=require", "PGPORT=7", "PGUSER=u", "PGPASSWORD=p");

        Assert.Equal(("h", "x", SslMode.Disable), (builder.Host, builder.Database, builder.SslMode));
        Assert.Equal((7, "u", "p"), (builder.Port, builder.Username, builder.Password));
    }

    [Fact]
    public void A_service_comes_between_the_settings_and_the_variables()
    {
        var file = Write("[other]\nport=1\n[shop]\n# a comment\nhost=h\ndbname=shop\n[last]\nport=2\n");

        var builder = Resolve("service=shop dbname=x", $"PGSERVICEFILE={file}", "PGHOST=other", "PGPORT=7");

        Assert.Equal(("h", 7, "x"), (builder.Host, builder.Port, builder.Database));
    }

    [Fact]
    public void The_password_file_is_matched_as_in_libpq()
    {
        var file = Write("#*:*:*:*:no\nh:7:*:u:a\\:b\\\\\nlocalhost:*:*:u:local\n*:*:x:*:any\n");

        Assert.Equal(@"a:b\", Resolve("postgres://u@h:7/x", $"PGPASSFILE={file}").Password);
        Assert.Equal("any", Resolve("postgres://u@h:8/x", $"PGPASSFILE={file}").Password);
        Assert.Equal("local", Resolve("user=u", $"PGPASSFILE={file}").Password);
        Assert.Equal("own", Resolve("postgres://u:own@h:7/x", $"PGPASSFILE={file}").Password);
        Assert.Equal(file, Resolve("postgres://u@h:7,h:8/x", $"PGPASSFILE={file}").Passfile);

        File.SetUnixFileMode(file, UnixFileMode.UserRead | UnixFileMode.OtherRead);
        Assert.Null(Resolve("postgres://u@h:7/x", $"PGPASSFILE={file}").Password);
    }

    [Theory]
    [InlineData("", "empty")]
    [InlineData("mysql://u:hunter2@h/x", "postgresql://")]
    [InlineData("mysql://u:hunter2@h/x?a=b", "malformed")]
    [InlineData("postgres://u:a@hunter2@h/x", "%40")]
    [InlineData("postgres://u:1/hunter2@h/x", "%2F")]
    [InlineData("postgres://u:hunter2%@h/x", "%25")]
    [InlineData("postgres://u:hunter2/x", "port")]
    [InlineData("postgres://u:hunter2@[::1/x", "IPv6")]
    [InlineData("postgres://u:hunter2@h/x?sslmod=require", "\"sslmod\"")]
    [InlineData("postgres://h/x?password=a&hunter2=b", "after the password")]
    [InlineData("password=a hunter2", "quotes")]
    [InlineData("password=a hunter2=b", "after the password")]
    [InlineData("password='hunter2", "closing quote")]
    [InlineData("user= password=hunter2", "no value")]
    [InlineData("host=h sslmode=hunter2", "verify-full")]
    [InlineData("host=a,b,c port=1,2", "2 ports")]
    [InlineData("host=h connect_timeout=soon", "whole number")]
    [InlineData("host=h sslrootcert=/no/such/file", "sslrootcert")]
    [InlineData("service=none", "pg_service.conf")]
    [InlineData("Host=h;Password=a;hunter2=b", "after the password")]
    [InlineData("Host=h;Port=hunter2", "port")]
    [InlineData("Host=h Password=hunter2", "missing")]
    [InlineData("Host=h;Password='hunter2", "Key=value")]
    public void A_bad_setting_is_named_and_no_password_is_shown(string db, string expected)
    {
        var failure = Assert.Throws<CliException>(() => Resolve(db));

        Assert.Equal(("bad_connection_setting", 2), (failure.Code, failure.ExitCode));
        Assert.Contains(expected, failure.Message);
        Assert.DoesNotContain("hunter2", failure.ToString());
    }

    private static NpgsqlConnectionStringBuilder Resolve(string? db, params string[] variables) =>
        ConnectionSettings.Resolve(db, Variables.Of(variables)).Builder;

    private static string Write(string text)
    {
        var file = Path.Combine(Scratch.Folder(), "file");
        File.WriteAllText(file, text);
        File.SetUnixFileMode(file, UnixFileMode.UserRead | UnixFileMode.UserWrite);
        return file;
    }
}
