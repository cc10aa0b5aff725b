//! Random queries, whose rows do not depend on the plan.

use koda_sql::{Signature, Type};

use super::answers::Trial;
use super::expressions::{Column, Generator};
use super::forms::{GUARDED, guarded};
use super::tables::columns_of;

/// What is wanted of a query's columns.
#[derive(Clone, Copy, PartialEq)]
pub enum Want {
    Anything,
    /// Each has its type, and is a [key](Generator::key).
    Keys,
}

impl Generator {
    pub fn trial(&mut self) -> Trial {
        self.columns.clear();
        self.aliases = 0;
        self.subqueries = self.pick(&[0, 0, 1, 2]);
        self.is_lazy = false;
        let mut trial = Trial::default();
        let ty = self.any_type();
        let depth = self.pick(&[1, 1, 2, 2, 3]);
        let choice = self.rng.u32(..100);
        let sql = match choice {
            0 => {
                let (_, form) = self.pick(GUARDED);
                format!("SELECT {}", self.fill(form, ty, 0))
            }
            1..20 => {
                let function = self.functions[self.rng.usize(..self.functions.len())].clone();
                self.query_of(&function)
            }
            20..38 => format!("SELECT {}", self.labelled(ty, depth)),
            38..55 => {
                let table = self.any_table();
                self.columns = columns_of(table, table);
                format!("SELECT id, {} FROM {table}", self.labelled(ty, depth))
            }
            55..63 => {
                trial.is_ordered = true;
                self.search()
            }
            63..68 => self.windowed(),
            68..72 => self.correlated(),
            72..92 => {
                let types = self.some_types();
                trial.is_ordered = self.chance(35);
                if trial.is_ordered {
                    self.ordered(&types)
                } else {
                    self.query(&types, Want::Anything)
                }
            }
            _ => {
                let table = self.any_table();
                trial.target = Some(table);
                self.change(table)
            }
        };
        Trial { sql: self.respell(&sql), is_lazy: self.is_lazy || choice >= 55, ..trial }
    }

    /// A call of this very function.
    pub fn trial_of(&mut self, function: &Signature) -> Trial {
        self.columns.clear();
        self.is_lazy = false;
        self.is_careful = true;
        Trial { sql: self.query_of(function), is_lazy: self.is_lazy, ..Trial::default() }
    }

    fn query_of(&mut self, function: &Signature) -> String {
        if let Some(form) = guarded(function.name, function.parameters.len()) {
            return format!("SELECT {}", self.fill(form, Type::Unknown, 0));
        }
        let table = (function.is_aggregate || self.chance(30)).then(|| self.any_table());
        self.columns.extend(table.into_iter().flat_map(|table| columns_of(table, table)));
        let call = if function.is_aggregate {
            self.aggregate(function)
        } else {
            let form = self.call(function);
            self.fill(&form, Type::Unknown, 0)
        };
        format!("SELECT {call}{}", table.map(|table| format!(" FROM {table}")).unwrap_or_default())
    }

    pub fn labelled(&mut self, ty: Type, depth: usize) -> String {
        let expr = self.expr(ty, depth);
        if self.chance(20) { expr + &self.fill(" {AS|AS|} {label}", ty, 0) } else { expr }
    }

    pub fn some_types(&mut self) -> Vec<Type> {
        (0..self.rng.usize(1..=3)).map(|_| self.any_type()).collect()
    }

    pub fn list<T>(
        &mut self,
        items: &[T],
        mut write: impl FnMut(&mut Self, &T) -> String,
    ) -> String {
        Vec::from_iter(items.iter().map(|item| write(self, item))).join(", ")
    }

    /// Mostly a test of a column, as an index or a join can serve.
    pub fn condition(&mut self) -> String {
        if self.columns.is_empty() || self.chance(40) {
            let depth = self.rng.usize(1..=2);
            return self.expr(Type::Boolean, depth);
        }
        let Column { table, name, ty } = self.columns[self.rng.usize(..self.columns.len())].clone();
        let test = self.sample(
            "{compare} {U}¦{compare} {T}¦= {U}¦BETWEEN {U} AND {T}¦IN ({T}, {U})¦IS {|NOT} NULL",
        );
        let test = if ty.is_string() && self.chance(20) { "LIKE {like}" } else { &test };
        let point = if table.is_empty() { "" } else { "." };
        let test = format!("{table}{point}{name} {}", self.fill(test, ty, 0));
        if self.chance(25) {
            format!("{test} {} {}", self.sample("AND¦OR"), self.condition())
        } else {
            test
        }
    }

    /// Rows of one table, in an order that its key makes total.
    fn search(&mut self) -> String {
        let table = self.any_table();
        self.columns = columns_of(table, table);
        let ty = self.any_type();
        let depth = self.pick(&[0, 0, 1]);
        let key = self.key(ty, depth);
        let key = if depth == 0 { self.column(ty).unwrap() } else { key };
        let list = self.sample("id¦id¦*");
        let order = self.fill("{direction}, id {direction}", ty, 0);
        let condition = self.condition();
        match self.chance(15) {
            true => {
                format!("SELECT DISTINCT ON ({key}) {list} FROM {table} ORDER BY {key} {order}")
            }
            false => format!(
                "SELECT {list} FROM {table} WHERE {condition} ORDER BY {key} {order} {}",
                self.limit()
            ),
        }
    }

    fn limit(&mut self) -> String {
        let form = self.sample(
            "¦¦LIMIT {count}¦LIMIT {count} OFFSET {count}¦OFFSET {count} ROWS¦LIMIT {ALL|NULL|1.5|'2'}¦\
             FETCH {FIRST|NEXT} {|2} {ROW|ROWS} ONLY",
        );
        self.fill(&form, Type::Unknown, 0)
    }

    pub fn ordered(&mut self, types: &[Type]) -> String {
        let query = self.query(types, Want::Keys);
        let mut places = Vec::from_iter(1..=types.len());
        self.rng.shuffle(&mut places);
        let keys = self.list(&places, |own, place| {
            own.fill(&format!("{place} {{direction}}"), Type::Unknown, 0)
        });
        format!("{query} ORDER BY {keys} {}", self.limit())
    }

    pub fn query(&mut self, types: &[Type], want: Want) -> String {
        match self.rng.u32(..100) {
            0..10 if self.aliases < 3 => self.with(types, want),
            10..25 if self.aliases < 3 => {
                let operators =
                    "UNION¦UNION ALL¦UNION ALL¦INTERSECT¦INTERSECT ALL¦EXCEPT¦EXCEPT ALL";
                let count = self.pick(&[1, 1, 2]);
                let operators = Vec::from_iter((0..count).map(|_| self.sample(operators)));
                let want =
                    if operators.iter().all(|own| own == "UNION ALL") { want } else { Want::Keys };
                // Each arm rounds its own numbers, so only some types are still keys when they meet.
                let plain = |ty: &Type| {
                    if *ty == Type::Numeric && want == Want::Keys { Type::BigInt } else { *ty }
                };
                let types = Vec::from_iter(types.iter().map(plain));
                let first = self.select(&types, want);
                operators.iter().fold(first, |left, operator| match self.chance(20) {
                    true => format!("{left} {operator} ({})", self.ordered(&types)),
                    false => format!("{left} {operator} {}", self.select(&types, want)),
                })
            }
            _ => self.select(types, want),
        }
    }

    fn with(&mut self, types: &[Type], want: Want) -> String {
        let name = self.alias();
        let mut own = self.some_types();
        let (word, query) = if self.chance(25) {
            own = vec![Type::Integer, Type::Text];
            let form = format!(
                "SELECT {{count}}, {{text}}::text UNION {{|ALL}} SELECT c1 + {{1|2}}, c2 || c1 FROM {name} WHERE c1 < 5"
            );
            ("RECURSIVE", self.fill(&form, Type::Unknown, 0))
        } else {
            ("", self.query(&own, Want::Keys))
        };
        let columns = Vec::from_iter((1..=own.len()).map(|place| format!("c{place}"))).join(", ");
        self.named.push((name.clone(), own));
        let body = self.select(types, want);
        self.named.pop();
        format!(
            "WITH {word} {name} ({columns}) AS {} ({query}) {body}",
            self.sample("¦¦MATERIALIZED")
        )
    }

    fn select(&mut self, types: &[Type], want: Want) -> String {
        let outer = self.columns.clone();
        let (from, own) = self.from();
        self.columns.extend(own.clone());
        let mut clauses =
            if self.chance(55) { format!("WHERE {}", self.condition()) } else { String::new() };
        if self.chance(30) {
            self.columns = own;
            clauses += &self.group(types);
        }
        let is_distinct = self.chance(12);
        let list = self.list(types, |own, ty| {
            let depth = own.pick(&[0, 0, 1, 2]);
            if is_distinct || want == Want::Keys {
                own.key(*ty, depth)
            } else {
                own.labelled(*ty, depth)
            }
        });
        self.columns = outer;
        format!("SELECT {} {list} FROM {from} {clauses}", if is_distinct { "DISTINCT" } else { "" })
    }

    /// Leaves only keys and aggregates in sight, some of them of these types.
    fn group(&mut self, types: &[Type]) -> String {
        let mut seen = Vec::new();
        for _ in 0..self.rng.usize(..=2) {
            let ty = if self.chance(60) { self.pick(types) } else { self.any_type() };
            let depth = self.pick(&[0, 0, 1]);
            // Respelling could make two copies of a subquery differ.
            let subqueries = std::mem::take(&mut self.subqueries);
            seen.push(Column { table: String::new(), name: self.key(ty, depth), ty });
            self.subqueries = subqueries;
        }
        let keys = self.list(&seen, |_, key| key.name.clone());
        for ty in types.iter().chain(&[Type::BigInt]) {
            let fitting =
                self.functions.iter().filter(|own| own.is_aggregate && own.returns == *ty);
            if let Some(function) = self.rng.choice(Vec::from_iter(fitting)).cloned() {
                seen.push(Column {
                    table: String::new(),
                    name: self.aggregate(&function),
                    ty: *ty,
                });
            }
        }
        self.columns = seen;
        let group = if keys.is_empty() { keys } else { format!(" GROUP BY {keys}") };
        if self.chance(30) { format!("{group} HAVING {}", self.condition()) } else { group }
    }

    fn aggregate(&mut self, Signature { name, parameters, .. }: &Signature) -> String {
        let depth = self.pick(&[0, 0, 1]);
        let distinct = self.sample("¦¦¦DISTINCT¦ALL");
        let subqueries = std::mem::take(&mut self.subqueries);
        let arguments = match (*name, &parameters[..]) {
            (_, []) => "*".into(),
            // A sum of these is exact, in any order.
            ("sum" | "avg", [ty @ (Type::Real | Type::Double)]) => {
                format!("({} % 64 / 4.0)::{ty}", self.key(Type::Integer, depth))
            }
            // So is the spread of two values.
            (name, [ty @ (Type::Real | Type::Double)])
                if name.starts_with("stddev") || name.starts_with("var") =>
            {
                format!("DISTINCT ((({})::int & 1) * 2.7)::{ty}", self.key(Type::Integer, depth))
            }
            // These keep an order, so it must be settled.
            (name, types) if name.ends_with("_agg") && name != "string_agg" => {
                let ty = if types[0] == Type::Unknown { self.any_type() } else { types[0] };
                let value = format!("({})::{ty}", self.key(ty, depth));
                let key = if types.len() == 2 {
                    format!("coalesce(({value})::text, ''), ")
                } else {
                    String::new()
                };
                format!("{distinct} {key}{value} ORDER BY {value} {}", self.sample("¦DESC"))
            }
            (_, [Type::Unknown]) => distinct + &self.fill(" {any}", Type::Unknown, depth),
            ("sum" | "avg", [ty]) if distinct != "DISTINCT" => self.expr(*ty, 0),
            (_, [ty]) => format!("{distinct} {}", self.key(*ty, depth)),
            _ => {
                let text = format!("({})::text", self.key(Type::Text, depth));
                let rest = self.fill("{','|''|NULL} ORDER BY", Type::Unknown, 0);
                format!("{distinct} {text}, {rest} {text} {}", self.sample("¦DESC"))
            }
        };
        let filter = if self.chance(15) {
            format!(" FILTER (WHERE {})", self.condition())
        } else {
            String::new()
        };
        self.subqueries = subqueries;
        self.is_lazy |= !filter.is_empty();
        format!("{name}({arguments}){filter}")
    }

    /// One in brackets, for a hole.
    pub fn subquery(&mut self, hole: &str, ty: Type) -> String {
        self.subqueries = self.subqueries.saturating_sub(1);
        self.is_lazy = true;
        let outer = self.columns.clone();
        self.columns.retain(|column| !column.table.is_empty());
        let query = match hole {
            "scalar" => format!(
                "{} ORDER BY 1 {} LIMIT 1",
                self.query(&[ty], Want::Keys),
                self.sample("¦DESC")
            ),
            "pairs" => self.query(&[ty, Type::Integer], Want::Anything),
            _ => self.query(&[ty], Want::Anything),
        };
        self.columns = outer;
        format!("({query})")
    }
}
