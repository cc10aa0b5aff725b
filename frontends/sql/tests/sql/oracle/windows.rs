//! Random window functions, and the shapes that the planner rewrites.

use koda_sql::Type;

use super::expressions::Generator;
use super::tables::columns_of;

impl Generator {
    /// Each row of a table with some calls, whose results do not depend on the order of ties.
    pub fn windowed(&mut self) -> String {
        let table = self.any_table();
        self.columns = columns_of(table, table);
        self.subqueries = 0;
        let ty = self.any_type();
        let partition = match self.chance(50) {
            true => format!("PARTITION BY {}", self.column(ty).unwrap()),
            false => String::new(),
        };
        let count = self.rng.usize(1..=3);
        let calls = self.list(&vec![(); count], |own, ()| own.window_call());
        format!("SELECT id, {calls} FROM {table} WINDOW w AS ({partition})")
    }

    fn window_call(&mut self) -> String {
        let key_type = self.any_type();
        let key = self.column(key_type).unwrap();
        let mut order = self.fill(&format!("{key} {{direction}}"), Type::Unknown, 0);
        let is_total = self.chance(50);
        if is_total {
            order += ", id";
        }
        let ty = self.any_type();
        let (value, other) = (self.key(ty, 0), self.key(ty, 0));
        let number =
            self.sample("id¦id * 1.5¦nullif(id % 3, 0)¦id / 4.0::float8¦id * interval '1 day'");
        let call = match self.rng.u32(..if is_total { 6 } else { 3 }) {
            0 => self.sample("rank()¦dense_rank()¦percent_rank()¦cume_dist()¦count(*)"),
            1 => format!("{}({value})", self.sample("min¦max¦count")),
            2 => format!(
                "{}({number}) {}",
                self.sample("sum¦avg"),
                self.sample("¦FILTER (WHERE id > 2)")
            ),
            3 => self.sample("row_number()¦ntile(#)¦ntile(NULL)¦string_agg(id::text, '-')"),
            4 => {
                let more = ["".into(), ", 2".into(), ", id - 4".into(), format!(", 1, {other}")];
                format!("{}({value}{})", self.sample("lag¦lead"), self.pick(&more))
            }
            _ => self.sample("first_value(?)¦last_value(?)¦nth_value(?, 2)").replace('?', &value),
        };
        let unit =
            self.sample(if is_total { "ROWS¦ROWS¦GROUPS" } else { "RANGE¦RANGE¦GROUPS" });
        let offsets = match key_type {
            _ if unit != "RANGE" => "0¦1¦2¦#",
            Type::Date | Type::Time | Type::Timestamp | Type::TimestampTz | Type::Interval => {
                "'# hours'¦'## days'¦interval '# years'"
            }
            Type::Numeric | Type::Real | Type::Double => "0¦#.5¦###",
            _ => "0¦#¦###",
        };
        let start =
            self.sample("UNBOUNDED PRECEDING¦? PRECEDING¦? PRECEDING¦CURRENT ROW¦? FOLLOWING");
        let end =
            self.sample("UNBOUNDED FOLLOWING¦? FOLLOWING¦? FOLLOWING¦CURRENT ROW¦? PRECEDING");
        let [start, end] = [start, end].map(|edge| edge.replace('?', &self.sample(offsets)));
        let exclusion = self.sample("¦¦¦EXCLUDE CURRENT ROW¦EXCLUDE GROUP¦EXCLUDE TIES");
        let frame = match self.rng.u32(..5) {
            0 => String::new(),
            1 => format!("{unit} {start} {exclusion}"),
            _ => format!("{unit} BETWEEN {start} AND {end} {exclusion}"),
        };
        format!("{call} OVER (w ORDER BY {order} {frame})")
    }

    /// A table, and a subquery that reads its columns: in a condition, or by `LATERAL`.
    pub fn correlated(&mut self) -> String {
        let (outer, inner, ty) = (self.any_table(), self.any_table(), self.any_type());
        self.subqueries = 0;
        let of = |table, alias| {
            let column = columns_of(table, alias).into_iter().rfind(|own| own.ty == ty).unwrap();
            format!("{alias}.{}", column.name)
        };
        let (x, y) = (of(outer, "x"), of(inner, "y"));
        self.columns = [columns_of(outer, "x"), columns_of(inner, "y")].concat();
        let rest = format!("FROM {inner} y WHERE {}", self.condition());
        let not = self.sample("¦NOT");
        let tail = match self.rng.u32(..5) {
            0 => format!("WHERE {not} EXISTS (SELECT 1 {rest} AND {y} = {x})"),
            1 => format!("WHERE {x} {not} IN (SELECT {y} {rest})"),
            2 => format!("WHERE ({x}, x.id) {not} IN (SELECT {y}, y.id {rest})"),
            3 => format!(", LATERAL (SELECT count(*) {rest}) s"),
            _ => format!(
                "{} JOIN LATERAL (SELECT y.id {rest} ORDER BY y.id LIMIT 2) s ON s.id <> x.id",
                self.sample("¦LEFT¦LEFT¦RIGHT")
            ),
        };
        let more = if tail.starts_with("WHERE") { "" } else { ", s.*" };
        format!("SELECT x.id{more} FROM {outer} x {tail}")
    }
}
