//! The tables and the settings that statements run among.

use koda_sql::Type;

use super::expressions::{Column, Generator, quote};
use super::samples::{KINDS, kind};

const ROWS: usize = 7;

/// Each has a key called `id`, and then a column for each of [`KINDS`]. Most names are keywords.
/// The last table has values at the edges.
pub const TABLES: [(&str, &str); 3] = [
    (
        "item",
        "flag level n big price real ratio name label code data date time timestamp at interval oid uuid host net json doc ns tags",
    ),
    (
        "\"order\"",
        "valid year position count value \"Float\" precision text key char bytes day start version zone period owner token address network raw body list words",
    ),
    ("edge", "b i2 i4 i8 num f4 f8 t vc c bin d tm ts tz iv o u ip cd j jb ia ta"),
];

/// The columns of a table, under an alias.
pub fn columns_of(table: &str, alias: &str) -> Vec<Column> {
    let (_, names) = TABLES.iter().find(|own| own.0 == table).unwrap();
    assert_eq!(names.split(' ').count(), KINDS.len(), "{table} needs a column of each type");
    let others = names.split(' ').zip(KINDS.iter().map(|kind| kind.ty));
    let all = [("id", Type::Integer)].into_iter().chain(others);
    all.map(|(name, ty)| Column { table: alias.into(), name: name.into(), ty }).collect()
}

fn declared(table: &str, ty: Type) -> String {
    match (table, ty) {
        ("item", Type::Numeric) => "numeric(8, 2) DEFAULT 1".into(),
        ("item", Type::VarChar(_)) => "varchar(16) DEFAULT 'none'".into(),
        ("item", Type::Timestamp) => "timestamp(1)".into(),
        ("item", Type::Char(_)) => "char(16)".into(),
        (_, Type::Char(_)) => "char(20)".into(),
        _ => ty.to_string(),
    }
}

impl Generator {
    pub fn any_table(&mut self) -> &'static str {
        TABLES[self.pick(&[0, 0, 0, 1, 1, 1, 2])].0
    }

    /// A script that makes them, with random rows and indexes.
    pub fn tables(&mut self) -> String {
        let mut script = String::from("CREATE SEQUENCE counter;\n");
        for (table, _) in TABLES {
            let columns = &columns_of(table, table)[1..];
            let list =
                columns.iter().map(|own| format!("{} {}", own.name, declared(table, own.ty)));
            let list = Vec::from_iter(list).join(", ");
            script += &format!("CREATE TABLE {table} (id int PRIMARY KEY, {list});\n");
            let mut values = vec!["NULL".to_owned(); columns.len()];
            for id in (1..=ROWS).map(|row| row + usize::from(table != "item") * row / 3) {
                // Some values stay from the row before, to make groups.
                for (value, column) in values.iter_mut().zip(columns) {
                    let kind = kind(column.ty);
                    match self.rng.u32(..100) {
                        0..12 => *value = "NULL".into(),
                        12..30 => {}
                        _ => {
                            let sample =
                                self.sample(if table == "edge" { kind.odd } else { kind.usual });
                            // Some years are refused.
                            if column.ty.parse(&sample).is_ok() && !sample.starts_with("9999-") {
                                *value = quote(&sample);
                            }
                        }
                    }
                }
                script += &format!("INSERT INTO {table} VALUES ({id}, {});\n", values.join(", "));
            }
            for _ in 0..6 {
                let [first, second] = [(); 2].map(|()| self.pick(columns).name);
                let [first, second] = [first, second].map(|name| {
                    if columns.iter().any(|own| own.name == name && own.ty == Type::Json) {
                        "id".into()
                    } else {
                        name
                    }
                });
                let way = self.sample("¦¦DESC¦NULLS FIRST");
                script += &format!("CREATE INDEX ON {table} ({first} {way}, {second});\n");
            }
            let [flag, number, text] = [Type::Boolean, Type::Integer, Type::Text]
                .map(|ty| &columns.iter().find(|own| own.ty == ty).unwrap().name);
            script += &format!(
                "CREATE INDEX ON {table} (lower({table}.{text}));
                 CREATE INDEX ON {table} (id) WHERE {table}.{flag};
                 CREATE INDEX ON {table} (length({table}.{text})) WHERE {table}.{number} IS NOT NULL;\n"
            );
        }
        script + "CREATE VIEW recent AS SELECT * FROM item WHERE id > 2"
    }

    pub fn settings(&mut self) -> String {
        let zone = self.sample(
            "UTC¦UTC¦America/New_York¦Europe/London¦Asia/Kolkata¦Australia/Lord_Howe¦America/Sao_Paulo",
        );
        let order = self.sample("MDY¦MDY¦MDY¦DMY");
        let style = self.sample("postgres¦postgres¦postgres¦iso_8601");
        format!(
            "SET TimeZone = '{zone}'; SET DateStyle = 'ISO, {order}'; SET IntervalStyle = {style}"
        )
    }
}
