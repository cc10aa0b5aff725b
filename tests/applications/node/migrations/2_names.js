exports.up = (knex) =>
  knex.schema
    .alterTable("maker", (table) => table.renameColumn("title", "name"))
    .alterTable("maker", (table) => {
      table.string("name", 40).notNullable().alter();
      table.string("kind").defaultTo("firm");
      table.unique("name");
      table.dropTimestamps();
    })
    .createView("flagged", (view) => {
      view.columns(["key"]);
      view.as(knex("item").select("id").where("flag", true));
    });

exports.down = (knex) =>
  knex.schema.dropView("flagged").alterTable("maker", (table) => {
    table.dropUnique("name");
    table.dropColumn("kind");
    table.renameColumn("name", "title");
  });
