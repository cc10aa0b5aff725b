//! Random `FROM` clauses.

use koda_sql::Type;

use super::expressions::{Column, Generator};
use super::queries::Want;
use super::tables::columns_of;

impl Generator {
    pub fn alias(&mut self) -> String {
        self.aliases += 1;
        let words = ["a", "data", "\"B\"", "source", "row", "old", "first"];
        words
            .get(self.aliases - 1)
            .map_or_else(|| format!("t{}", self.aliases), |word| (*word).into())
    }

    /// A `FROM` clause, and its columns.
    pub fn from(&mut self) -> (String, Vec<Column>) {
        let (mut sql, mut columns) = self.item();
        while self.aliases < 4 && self.chance(30) {
            let (right, others) = self.item();
            let side =
                self.sample("JOIN¦INNER JOIN¦LEFT JOIN¦LEFT OUTER JOIN¦RIGHT JOIN¦FULL JOIN");
            let one = self.pick(&columns);
            let ty = if self.chance(70) { one.ty } else { self.akin(one.ty, true) };
            let other = others.iter().find(|own| own.ty == ty).cloned();
            let has_ids =
                [&columns, &others].map(|all| all.iter().filter(|own| own.name == "id").count());
            columns.extend(others);
            let outer = self.columns.len();
            self.columns.extend(columns.clone());
            sql += &match (self.rng.u32(..10), other) {
                (0, _) => format!(" CROSS JOIN {right}"),
                (1, _) => format!(", {right}"),
                (2 | 3, _) if has_ids == [1, 1] => format!(" {side} {right} USING (id)"),
                (4, _) if has_ids == [1, 1] => format!(" NATURAL {side} {right}"),
                (5.., Some(Column { table, name, .. })) => {
                    let more = if self.chance(30) {
                        format!("AND {}", self.condition())
                    } else {
                        String::new()
                    };
                    format!(" {side} {right} ON {}.{} = {table}.{name} {more}", one.table, one.name)
                }
                _ => format!(" {side} {right} ON {}", self.condition()),
            };
            self.columns.truncate(outer);
        }
        (sql, columns)
    }

    fn item(&mut self) -> (String, Vec<Column>) {
        let alias = self.alias();
        let word = self.sample("AS¦");
        let mut types = self.some_types();
        let source = match self.rng.u32(..100) {
            ..60 if let Some((name, own)) = self.named.last().cloned() => {
                types = own;
                name
            }
            60..68 if self.aliases < 4 => format!("({})", self.query(&types, Want::Keys)),
            68..72 if self.aliases < 4 => format!("({})", self.ordered(&types)),
            72..78 => {
                let row = |own: &mut Self, (): &()| {
                    format!("({})", own.list(&types, |own, ty| own.key(*ty, 0)))
                };
                format!("(VALUES {})", self.list(&[(); 3], row))
            }
            78..82 => {
                types = vec![Type::Integer];
                self.fill("generate_series({small}, {count} {||, 2|, -3})", Type::Unknown, 0)
            }
            82..86 => return (format!("recent {word} {alias}"), columns_of("item", &alias)),
            _ => {
                let table = self.any_table();
                return (format!("{table} {word} {alias}"), columns_of(table, &alias));
            }
        };
        let column = |(place, ty)| Column { table: alias.clone(), name: format!("c{place}"), ty };
        let columns = Vec::from_iter((1..).zip(types).map(column));
        let names = self.list(&columns, |_, column| column.name.clone());
        (format!("{source} {word} {alias} ({names})"), columns)
    }
}
