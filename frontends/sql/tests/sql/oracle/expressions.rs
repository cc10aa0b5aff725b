//! Random expressions, mostly of the type that is asked for.

use fastrand::Rng;
use koda_sql::{Signature, Type};

use super::forms::{ARGUMENTS, FORMS, LAZY_WORDS, guarded};
use super::samples::{KINDS, STRING_POOLS, WORD_POOLS, kind};

/// Types that mix. Each can stand for those after it.
const FAMILIES: [&[Type]; 3] = [
    &[Type::SmallInt, Type::Integer, Type::BigInt, Type::Numeric, Type::Real, Type::Double],
    &[Type::Char(None), Type::VarChar(None), Type::Text],
    &[Type::Date, Type::Timestamp, Type::TimestampTz],
];

/// Something that an expression can read.
#[derive(Clone)]
pub struct Column {
    /// Empty for a group's key or aggregate, which a subquery cannot read.
    pub table: String,
    pub name: String,
    pub ty: Type,
}

pub struct Generator {
    pub rng: Rng,
    pub functions: Vec<Signature>,
    pub columns: Vec<Column>,
    /// The queries of `WITH` that are in sight, and the types of their columns.
    pub named: Vec<(String, Vec<Type>)>,
    pub aliases: usize,
    /// How many more subqueries the statement may have.
    pub subqueries: usize,
    pub is_lazy: bool,
    /// Whether an expression must have its type, and so all its brackets.
    pub is_careful: bool,
}

pub fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

pub fn written_call(name: &str, arguments: &[String]) -> String {
    match (name, arguments) {
        ("extract" | "position", _) => format!("pg_catalog.{name}({})", arguments.join(", ")),
        _ if name.starts_with(char::is_alphabetic) => format!("{name}({})", arguments.join(", ")),
        (_, [only]) => format!("{name} {only}"),
        _ => arguments.join(&format!(" {name} ")),
    }
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        let mut functions = koda_sql::signatures();
        functions.retain(|own| guarded(own.name, own.parameters.len()).is_none());
        Self {
            rng: Rng::with_seed(seed),
            functions,
            columns: Vec::new(),
            named: Vec::new(),
            aliases: 0,
            subqueries: 0,
            is_lazy: false,
            is_careful: false,
        }
    }

    pub fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(..100) < percent
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())].clone()
    }

    /// An item of one of the samples' lists.
    pub fn sample(&mut self, list: &str) -> String {
        let item = self.pick(&Vec::from_iter(list.split('¦')));
        let digit = |own| match own {
            '#' => self.rng.char('0'..='9'),
            '@' => self.rng.char('1'..='9'),
            other => other,
        };
        item.chars().map(digit).collect()
    }

    pub fn any_type(&mut self) -> Type {
        match self.chance(30) {
            true => self.pick(&[Type::Integer, Type::Text, Type::Numeric, Type::Boolean]),
            false => KINDS[self.rng.usize(..KINDS.len())].ty,
        }
    }

    /// A type of the same family. It is no wider, unless it may be.
    pub fn akin(&mut self, ty: Type, may_be_wider: bool) -> Type {
        let Some(family) = FAMILIES.iter().find(|family| family.contains(&ty)) else { return ty };
        let own = family.iter().position(|own| *own == ty).unwrap();
        self.pick(if may_be_wider { family } else { &family[..=own] })
    }

    pub fn literal(&mut self, ty: Type) -> String {
        let kind = kind(ty);
        let list = if self.chance(20) { kind.odd } else { kind.usual };
        let text = self.sample(list);
        let name = self.sample(kind.names);
        let is_bare = match ty {
            Type::Integer | Type::Numeric => text.parse::<f64>().is_ok_and(f64::is_finite),
            _ => ty == Type::Boolean && list == kind.usual,
        };
        match self.rng.u32(..100) {
            0..3 => {
                self.is_lazy = true;
                if self.is_careful || self.chance(50) {
                    format!("NULL::{name}")
                } else {
                    "NULL".into()
                }
            }
            roll if roll < 80 && is_bare => text,
            roll if roll < 80 && ty == Type::Text => match roll {
                ..8 => format!("E{}", quote(&text.replace('\\', "\\\\").replace('b', "\\x62"))),
                8..11 => format!("$q${text}$q$"),
                11..13 => {
                    format!("U&{}", quote(&text.replace('\\', "\\\\").replace('a', "\\0061")))
                }
                13..15 => format!("{}\n'z'", quote(&text)),
                _ => quote(&text),
            },
            roll if roll < 15 && !self.is_careful => quote(&text),
            3..45 if ty.element().is_none() => format!("{name} {}", quote(&text)),
            3..90 => format!("{}::{name}", quote(&text)),
            _ => format!("CAST({} AS {name})", quote(&text)),
        }
    }

    pub fn column(&mut self, ty: Type) -> Option<String> {
        let fitting = Vec::from_iter(self.columns.iter().filter(|own| own.ty.unlimited() == ty));
        let Column { table, name, .. } = self.rng.choice(fitting)?;
        let is_alone = self.columns.iter().filter(|own| own.name == *name).count() == 1;
        let is_bare = table.is_empty() || (is_alone && self.rng.bool());
        Some(if is_bare { name.clone() } else { format!("{table}.{name}") })
    }

    pub fn expr(&mut self, ty: Type, depth: usize) -> String {
        self.term(ty, depth).0
    }

    /// Also tells whether it needs no brackets as an operand.
    fn term(&mut self, mut ty: Type, depth: usize) -> (String, bool) {
        if !self.is_careful && self.chance(12) {
            ty = if self.chance(15) { self.any_type() } else { self.akin(ty, false) };
        }
        if depth == 0 {
            let column = self.chance(70).then(|| self.column(ty)).flatten();
            let leaf = column.unwrap_or_else(|| self.literal(ty));
            let is_whole = !self.is_careful || !leaf.starts_with('-');
            return (leaf, is_whole);
        }
        let (form, subject) = self.form(ty);
        self.is_lazy |= LAZY_WORDS.iter().any(|word| form.contains(word));
        let is_call =
            form.ends_with(')') && form.split('(').next().is_some_and(|own| !own.contains(' '));
        let is_whole =
            (is_call && !form.contains(") ")) || form.starts_with("CASE") || form == "{scalar}";
        (self.fill(&form, subject, depth - 1), is_whole)
    }

    /// A form that gives this type, and the type for its `{T}`.
    fn form(&mut self, ty: Type) -> (String, Type) {
        let choice = self.rng.u32(..100);
        let gives = |own: &&Signature| own.returns == ty && !own.is_aggregate && !own.is_set;
        let share_of_calls = if ty == Type::Boolean { 25 } else { 60 };
        if choice < share_of_calls
            && let Some(function) =
                self.rng.choice(Vec::from_iter(self.functions.iter().filter(gives)))
        {
            return (self.call(&function.clone()), ty);
        } else if choice < 88 {
            let may_ask = self.subqueries > 0;
            let asks = |form: &str| {
                ["{scalar}", "{rows}", "{column}", "{pairs}"].iter().any(|own| form.contains(own))
            };
            let fits = |(own, form): &&(Type, &str)| {
                [ty, Type::Unknown].contains(own) && (may_ask || !asks(form))
            };
            let (own, form) = *self.pick(&Vec::from_iter(FORMS.iter().filter(fits)));
            return (form.into(), if own == Type::Unknown { ty } else { self.any_type() });
        }
        let names = if self.chance(40) { kind(ty).limited } else { kind(ty).names };
        let name = self.sample(names);
        let from =
            if ty.is_string() || self.chance(15) { self.any_type() } else { self.akin(ty, true) };
        let form = match self.rng.u32(..10) {
            0 => format!("CAST({{T}}::text AS {name})"),
            1..4 => format!("CAST({{T}} AS {name})"),
            4 if !name.contains(['(', ' ']) => format!("{name}({{T}})"),
            _ => format!("{{T}}::{name}"),
        };
        (form, from)
    }

    /// The form of a call.
    pub fn call(&mut self, Signature { name, parameters, .. }: &Signature) -> String {
        let special = ARGUMENTS.iter().find(|(names, _)| names.split(' ').any(|own| own == *name));
        let holes = parameters.iter().enumerate().map(|(place, ty)| {
            let hole =
                special.and_then(|(_, holes)| holes.get(place)).filter(|own| !own.is_empty());
            match (hole.copied(), *ty) {
                (Some("exponent"), _) => format!("({{exponent}})::{ty}"),
                (Some("format"), _) if parameters[0].is_number() => "{picture}".into(),
                (Some("key"), ty) if ty != Type::Text => {
                    if ty == Type::Integer {
                        "{small}".into()
                    } else {
                        format!("{{{}}}", kind(ty).hole)
                    }
                }
                (Some("regex" | "escape"), Type::Bytes) => "{bytea}".into(),
                (Some("zone"), Type::Interval) => "INTERVAL {'2 hours'|'-05:30'}".into(),
                (Some("part"), _) => self.sample("{unit}¦{field}"),
                (Some("regex" | "escape"), Type::Integer) => "{small}".into(),
                (Some(hole), _) => format!("{{{hole}}}"),
                (None, Type::Unknown) => "{any}".into(),
                (None, ty) => format!("{{{}}}", kind(ty).hole),
            }
        });
        written_call(name, &Vec::from_iter(holes))
    }

    /// Fills the holes of a form, with expressions no deeper than `depth`.
    pub fn fill(&mut self, form: &str, subject: Type, depth: usize) -> String {
        let mut sql = String::new();
        let mut rest = form;
        while let Some((before, after)) = rest.split_once('{') {
            let (hole, after) = after.split_once('}').unwrap();
            sql += before;
            let is_argument =
                (sql.ends_with(['(', '[']) || sql.ends_with(", ")) && after.starts_with([',', ')']);
            let (filling, is_whole) = self.hole(hole, subject, depth);
            let is_bare = is_whole || is_argument || (!self.is_careful && self.chance(35));
            sql += &if is_bare { filling } else { format!("({filling})") };
            rest = after;
        }
        sql + rest
    }

    fn hole(&mut self, hole: &str, subject: Type, depth: usize) -> (String, bool) {
        let pool = |pools: &[(&str, &'static str)]| {
            pools.iter().find(|own| own.0 == hole).map(|own| own.1)
        };
        let ty = match hole {
            _ if hole.contains('|') => {
                return (self.pick(&Vec::from_iter(hole.split('|'))).into(), true);
            }
            _ if let Some(list) = pool(WORD_POOLS) => return (self.sample(list), true),
            _ if let Some(list) = pool(STRING_POOLS) => return (quote(&self.sample(list)), true),
            "scalar" | "rows" | "column" | "pairs" => return (self.subquery(hole, subject), true),
            "T" => subject,
            "U" if self.is_careful || self.chance(40) => subject,
            "U" => self.akin(subject, true),
            "any" => self.any_type(),
            _ => KINDS.iter().find(|kind| kind.hole == hole).expect(hole).ty,
        };
        let depth = self.rng.usize(..=depth);
        self.term(ty, depth)
    }

    /// An expression whose equal values look alike, as `1.0` and `1.00` do not. Which of those
    /// stands for a group depends on the plan.
    pub fn key(&mut self, ty: Type, depth: usize) -> String {
        let was_careful = std::mem::replace(&mut self.is_careful, true);
        let expr = self.expr(ty, depth);
        self.is_careful = was_careful;
        match ty {
            Type::Numeric if self.chance(50) => format!("trim_scale(({expr})::numeric)"),
            Type::Numeric => format!("({expr})::numeric(40, 2)"),
            Type::Real | Type::Double => format!("(({expr})::{ty} + 0::{ty})"),
            Type::Char(_) => format!("({expr})::char(6)"),
            Type::Interval => format!("justify_interval({expr})"),
            _ if depth > 0 => format!("({expr})::{ty}"),
            _ => expr,
        }
    }
}
