exports.up = (knex) =>
  knex.schema
    .createTable("maker", (table) => {
      table.increments();
      table.string("title", 20).comment("As it is known");
      table.timestamps(true, true);
    })
    .createTable("item", (table) => {
      table.uuid("id").primary().defaultTo(knex.fn.uuid());
      table.integer("maker_id").notNullable().references("maker.id").onDelete("CASCADE").index();
      table.boolean("flag").defaultTo(false);
      table.smallint("small").checkPositive();
      table.bigInteger("large");
      table.double("weight");
      table.decimal("price", 8, 2);
      table.text("note");
      table.binary("data");
      table.date("day");
      table.time("hour");
      table.timestamp("zoned", { precision: 3 });
      table.uuid("tag");
      table.json("written");
      table.jsonb("body");
      table.specificType("words", "text[]");
      table.specificType("address", "inet");
      table.enu("size", ["big", "little"]);
      table.enu("mood", ["sad", "glad"], { useNative: true, enumName: "mood" });
    });

exports.down = (knex) => knex.schema.dropTable("item").dropTable("maker").raw("DROP TYPE mood");
