using System.Text.Json;
using EfCoreExample;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Storage;
using Npgsql;
using PgPermit;

if (args is not [var connectionString])
{
    Console.Error.WriteLine("Give one argument, an Npgsql connection string. run.sh creates the tables and does that.");
    return 2;
}

await using var shop = new Shop(connectionString);

// The permits and the rows commit together, or none of them does.
await using (var transaction = await shop.Database.BeginTransactionAsync())
{
    var permits = new PgPermitClient((NpgsqlTransaction)transaction.GetDbTransaction()).Permits;

    // A payload names columns, not properties. The row must have exactly these values.
    var drill = new Product { Code = "P-1", Name = "Drill", Price = 89.90m };
    await permits.RequestAsync(new()
    {
        Collection = "products",
        Code = drill.Code,
        Payload = JsonSerializer.Serialize(new { name = drill.Name, price = drill.Price }),
    });
    shop.Products.Add(drill);

    // The table generates this key, so the permit names no code and admits one row with its values.
    var acme = new Tenant { Name = "Acme" };
    await permits.RequestAsync(new() { Collection = "tenants", Payload = JsonSerializer.Serialize(new { name = acme.Name }) });
    shop.Tenants.Add(acme);

    // Both permits are Reserved here. In a collection that needs approval a request is Requested at first: commit
    // without the row, and run the same code again after the approval.
    await shop.SaveChangesAsync();
    await transaction.CommitAsync();
    Console.WriteLine($"Saved the product {drill.Code} and the tenant {acme.Id}.");
}

try
{
    shop.Products.Add(new() { Code = "P-2", Name = "Saw", Price = 24m });
    await shop.SaveChangesAsync();
    Console.Error.WriteLine("A row without a permit was saved. Is products protected in mode blocking?");
    return 1;
}
catch (DbUpdateException e) when (e.InnerException is PostgresException { SqlState: "PP001" } refusal)
{
    Console.WriteLine($"Refused: {refusal.MessageText}");
    return 0;
}
