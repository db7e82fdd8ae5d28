using System.Text.RegularExpressions;

namespace PgPermit.Tests.Schema;

/// <summary>What holds for the files in sql/.</summary>
public sealed partial class SourceTests
{
    private static readonly (string Path, string Layer, string Text)[] Files =
    [
        .. Directory.GetDirectories(Path.Combine(Repo.Root, "sql"), "??_*").SelectMany(layer =>
            Directory.GetFiles(layer, "*.sql", SearchOption.AllDirectories).Select(path =>
                (Path.GetRelativePath(Repo.Root, path), Path.GetFileName(layer), Comment().Replace(File.ReadAllText(path), "")))),
    ];

    [Fact]
    public void A_layer_uses_only_itself_and_those_below_it()
    {
        var layerOf = Files.SelectMany(file => Definition().Matches(file.Text).Select(match => (Name: match.Groups[1].Value, file.Layer))
                .Concat(file.Path.Contains("/templates/") ? [($"template {Path.GetFileNameWithoutExtension(file.Path)}", file.Layer)] : []))
            .ToDictionary(definition => definition.Name, definition => definition.Layer);
        var uses = Files.SelectMany(file => Use().Matches(file.Text)
            .Select(match => (file.Path, file.Layer, Name: match.Groups["name"].Success ? match.Groups["name"].Value : $"template {match.Groups["template"]}"))
            .Where(use => layerOf.ContainsKey(use.Name))).ToList();

        Assert.True(uses.Count > 500);
        Assert.Empty(uses.Where(use => string.CompareOrdinal(layerOf[use.Name], use.Layer) > 0).Select(use => $"{use.Path} uses {use.Name}").Distinct());
    }

    [Fact]
    public void The_manual_draws_every_layer()
    {
        var manual = File.ReadAllText(Path.Combine(Repo.Root, "docs/architecture.md"));

        Assert.Equal(Files.Select(file => file.Layer).Distinct().Order(), Regex.Matches(manual, @"^\| `(\d\d_\w+)`", RegexOptions.Multiline)
            .Select(match => match.Groups[1].Value).Order());
    }

    [Theory]
    [InlineData("INSERT INTO pgpermit._birth ")]
    [InlineData("INSERT INTO pgpermit._permit ")]
    [InlineData("INSERT INTO pgpermit._live ")]
    public void A_record_is_written_in_one_place(string statement) =>
        Assert.Single(Files.SelectMany(file => Regex.Matches(file.Text, Regex.Escape(statement))));

    [Fact]
    public void Only_escape_strings_hold_a_backslash() =>
        Assert.DoesNotContain(Files, file => EscapeString().Replace(file.Text, "").Contains('\\'));

    [GeneratedRegex(@"(?<=^|\s)--.*", RegexOptions.Multiline)]
    private static partial Regex Comment();

    [GeneratedRegex(@"CREATE OR REPLACE (?:FUNCTION|VIEW) pgpermit\.(\w+)(?=[\s(])")]
    private static partial Regex Definition();

    // _collection is both a table, which every layer may read, and a function.
    [GeneratedRegex(@"(?:FROM|JOIN|UPDATE) pgpermit\.(?<name>(?!_collection )\w+)|pgpermit\.(?<name>\w+)\(|\{\{> (?<template>\w+)|_query\('(?<template>\w+)")]
    private static partial Regex Use();

    [GeneratedRegex(@"\bE'(?:[^'\\]|\\.|'')*'")]
    private static partial Regex EscapeString();
}
