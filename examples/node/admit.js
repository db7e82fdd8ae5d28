// Asks for a vendor, and says what came of it: node admit.js CODE NAME, with the database in DATABASE_URL.
import pg from 'pg';

const [code, name] = process.argv.slice(2);
const client = new pg.Client({ connectionString: process.env.DATABASE_URL });
await client.connect();

try {
  // The statement commits by itself. In a transaction of your own, commit a request that waits, too.
  const { rows } = await client.query(
    "SELECT status, approval_id FROM pgpermit.fn_birth_admit('vendors', code => $1, payload => $2, actor => 'node example')",
    [code, JSON.stringify({ name })],
  );
  const [permit] = rows;
  switch (permit.status) {
    case 'CONSUMED':
      console.log(`Admitted ${code}.`);
      break;
    case 'FINALIZED':
      console.log(`${code} was admitted before.`);
      break;
    case 'REQUESTED':
      console.log(`${code} waits for the approval ${permit.approval_id}`);
      process.exitCode = 4;
      break;
    default:
      throw new Error(`Unexpected status ${permit.status}`);
  }
} catch (error) {
  // The SQLSTATE of each refusal starts with PP. Its message is for people, and may change.
  if (!(error instanceof pg.DatabaseError && error.code?.startsWith('PP'))) throw error;
  console.log(error.code === 'PP004' ? `${code} is taken.` : `Refused with ${error.code}: ${error.message}`);
  process.exitCode = 3;
} finally {
  await client.end();
}
