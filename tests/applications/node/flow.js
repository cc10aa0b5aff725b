// node-postgres, and Knex with its migrations. The server is the one that PGHOST names.

const assert = require("node:assert/strict");
const { Client } = require("pg");
const knex = require("knex")({
  client: "pg",
  connection: {},
  migrations: { directory: `${__dirname}/migrations` },
});

const VALUES = {
  flag: true,
  small: 7,
  large: "4611686018427387904",
  weight: -0.1,
  price: "1.50",
  note: "it's é",
  data: Buffer.from([0, 255]),
  day: new Date(1999, 11, 31),
  hour: "23:59:01",
  zoned: new Date("2024-02-29T01:02:03.004Z"),
  tag: "00000000-0000-0000-0000-00000000feed",
  written: { b: 1 },
  body: { a: [1, null] },
  words: ["a,b", null],
  address: "10.1.2.3",
  size: "big",
  mood: "glad",
};

async function builder() {
  await knex.migrate.up();
  const [{ id }] = await knex("maker").insert({ title: "one" }).returning("id");
  await knex.migrate.latest();
  assert.deepEqual([await knex.schema.hasColumn("maker", "name"), await knex.schema.hasTable("none")], [true, false]);
  const { name, kind } = await knex("maker").columnInfo();
  assert.deepEqual(name, { type: "character varying", maxLength: 40, nullable: false, defaultValue: null });
  assert.equal(kind.defaultValue, "'firm'::character varying");

  await knex("item").insert({ maker_id: id, ...VALUES });
  assert.deepEqual(await knex("item").where({ tag: VALUES.tag }).first(Object.keys(VALUES)), VALUES);
  assert.deepEqual(await knex("item").whereJsonSupersetOf("body", { a: [1] }).pluck("maker_id"), [id]);
  await knex("maker").insert([{ name: "one", kind: "old" }, { name: "two" }]).onConflict("name").merge();
  await knex.transaction(async (txn) => {
    await txn("item").forUpdate().skipLocked().limit(1);
    await assert.rejects(txn.transaction((inner) => inner("maker").insert({ name: "two" })), {
      code: "23505",
      table: "maker",
      constraint: "maker_name_unique",
    });
    await txn("item").increment("small", 2);
  });
  await assert.rejects(knex("item").update({ size: "huge" }), { code: "23514", constraint: "item_size_check" });
  const totals = knex("maker").leftJoin("item", "maker.id", "maker_id").groupBy("maker.id").orderBy("name");
  assert.deepEqual(await totals.select("kind").sum("small"), [{ kind: "old", sum: "9" }, { kind: "firm", sum: null }]);
  assert.deepEqual(await knex("flagged").count(), [{ count: "1" }]);
  await assert.rejects(knex.raw("SELECT pg_sleep(600)").timeout(100, { cancel: true }), { name: "KnexTimeoutError" });
}

async function driver() {
  const client = new Client();
  await client.connect();
  const named = { name: "by_ids", text: "SELECT name, $2::interval AS span FROM maker WHERE id = ANY($1)" };
  for (const days of [1, 2]) {
    const { rows } = await client.query({ ...named, values: [[1, 99], `${days} days`] });
    assert.deepEqual([rows.length, rows[0].name, rows[0].span.days], [1, "one", days]);
  }
  const heard = new Promise((resolve) => client.once("notification", resolve));
  await client.query("LISTEN news");
  await knex.raw("SELECT pg_notify('news', ?)", ["hello"]);
  assert.equal((await heard).payload, "hello");
  await client.end();
}

async function main() {
  await builder();
  await driver();
  await knex.migrate.rollback({}, true);
  assert.equal(await knex.schema.hasTable("maker"), false);
  await knex.destroy();
  console.log("done");
}

main();
