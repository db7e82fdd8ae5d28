using System.ComponentModel.DataAnnotations;
using System.ComponentModel.DataAnnotations.Schema;
using Microsoft.EntityFrameworkCore;

namespace EfCoreExample;

/// <summary>An ordinary context: nothing in the model knows of pgpermit.</summary>
internal sealed class Shop(string connectionString) : DbContext
{
    public DbSet<Product> Products => Set<Product>();

    public DbSet<Tenant> Tenants => Set<Tenant>();

    protected override void OnConfiguring(DbContextOptionsBuilder optionsBuilder) => optionsBuilder.UseNpgsql(connectionString);
}

[Table("products")]
internal sealed class Product
{
    [Key]
    [Column("code")]
    public required string Code { get; init; }

    [Column("name")]
    public required string Name { get; init; }

    [Column("price")]
    public decimal Price { get; init; }
}

[Table("tenants")]
internal sealed class Tenant
{
    [Column("id")]
    public long Id { get; init; }

    [Column("name")]
    public required string Name { get; init; }
}
