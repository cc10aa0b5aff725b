//! Random `INSERT`, `UPDATE` and `DELETE`. No row is changed by two others, and no key is updated,
//! since the outcome of those depends on the plan.

use koda_sql::Type;

use super::expressions::{Column, Generator};
use super::tables::columns_of;

impl Generator {
    pub fn change(&mut self, table: &str) -> String {
        let own = columns_of(table, table);
        let mut written = own[1..].to_vec();
        self.rng.shuffle(&mut written);
        written.truncate(self.rng.usize(1..=3));
        let other = self.any_table();
        let statement = match self.rng.u32(..10) {
            0..4 => self.insert(table, &written, other),
            verb => {
                self.columns = own.clone();
                let mut clauses = "WHERE".to_owned();
                if self.chance(25) {
                    self.columns.extend(columns_of(other, "other"));
                    let word = if verb < 8 { "FROM" } else { "USING" };
                    clauses = format!("{word} {other} other WHERE other.id = {table}.id AND");
                }
                let condition = self.condition();
                match verb < 8 {
                    true => format!(
                        "UPDATE {table} SET {} {clauses} ({condition})",
                        self.assignments(&written)
                    ),
                    false => format!("DELETE FROM {table} {clauses} ({condition})"),
                }
            }
        };
        self.columns = own;
        let ty = self.any_type();
        match self.rng.u32(..5) {
            0 => statement,
            4 => format!(
                "WITH changed AS ({statement} RETURNING {table}.id) \
                 SELECT id, (SELECT count(*) FROM {table}) FROM changed"
            ),
            1 => statement + " RETURNING *",
            _ => format!("{statement} RETURNING {table}.id, {}", self.labelled(ty, 1)),
        }
    }

    fn insert(&mut self, table: &str, written: &[Column], other: &str) -> String {
        let names = self.list(written, |_, column| column.name.clone());
        let source = if self.chance(30) {
            self.columns = columns_of(other, "other");
            let list = self.list(written, |own, column| own.stored(column.ty));
            format!("SELECT id + 6, {list} FROM {other} other WHERE {}", self.condition())
        } else {
            let first = self.rng.usize(5..20);
            let ids = Vec::from_iter(first..first + self.rng.usize(1..=3));
            let row = |own: &mut Self, id: &usize| {
                format!(
                    "({id}, {})",
                    own.list(written, |own, column| own.stored_or_default(column.ty))
                )
            };
            format!("VALUES {}", self.list(&ids, row))
        };
        self.columns = [columns_of(table, table), columns_of(table, "excluded")].concat();
        let conflict = match self.rng.u32(..4) {
            0 => String::new(),
            1 => "ON CONFLICT DO NOTHING".into(),
            2 => format!("ON CONFLICT (id) DO UPDATE SET {}", self.assignments(written)),
            _ => format!(
                "ON CONFLICT (id) DO UPDATE SET {} WHERE {}",
                self.assignments(written),
                self.condition()
            ),
        };
        format!("INSERT INTO {table} (id, {names}) {source} {conflict}")
    }

    fn assignments(&mut self, written: &[Column]) -> String {
        if self.chance(15) {
            let names = self.list(written, |_, column| column.name.clone());
            return format!(
                "({names}) = ROW({})",
                self.list(written, |own, column| own.stored(column.ty))
            );
        }
        self.list(written, |own, column| {
            format!("{} = {}", column.name, own.stored_or_default(column.ty))
        })
    }

    /// A value for a column of this type, which it may take a cast to fit.
    fn stored(&mut self, ty: Type) -> String {
        let ty =
            if ty.is_string() && self.chance(20) { self.any_type() } else { self.akin(ty, true) };
        let depth = self.pick(&[0, 0, 1]);
        self.expr(ty, depth)
    }

    fn stored_or_default(&mut self, ty: Type) -> String {
        if self.chance(8) { "DEFAULT".into() } else { self.stored(ty) }
    }
}
