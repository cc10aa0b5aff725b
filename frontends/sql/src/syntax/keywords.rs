//! The words that cannot name just anything, in PostgreSQL 15's classes.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Any word that is in no other class, keyword or not.
    Unreserved,
    /// It can name a column or a table, but no function or type.
    ColumnName,
    /// It can name only a function or a type.
    TypeOrFunction,
    /// It can only be a column's label, or follow a point.
    Reserved,
}

macro_rules! classes {
    ($($($word:literal)|* => $class:ident $letter:literal,)*) => {
        /// `word` is in lower case.
        pub fn class_of(word: &str) -> Class {
            match word {
                $($($word)|* => Class::$class,)*
                _ => Class::Unreserved,
            }
        }

        /// Each that is not unreserved, with PostgreSQL's letter for its class.
        pub fn keywords() -> impl Iterator<Item = (&'static str, &'static str)> {
            [$($(($word, $letter),)*)*].into_iter()
        }
    };
}

classes! {
    "all" | "analyse" | "analyze" | "and" | "any" | "array" | "as" | "asc" | "asymmetric"
    | "both" | "case" | "cast" | "check" | "collate" | "column" | "constraint" | "create"
    | "current_catalog" | "current_date" | "current_role" | "current_time"
    | "current_timestamp" | "current_user" | "default" | "deferrable" | "desc" | "distinct"
    | "do" | "else" | "end" | "except" | "false" | "fetch" | "for" | "foreign" | "from"
    | "grant" | "group" | "having" | "in" | "initially" | "intersect" | "into" | "lateral"
    | "leading" | "limit" | "localtime" | "localtimestamp" | "not" | "null" | "offset" | "on"
    | "only" | "or" | "order" | "placing" | "primary" | "references" | "returning" | "select"
    | "session_user" | "some" | "symmetric" | "table" | "then" | "to" | "trailing" | "true"
    | "union" | "unique" | "user" | "using" | "variadic" | "when" | "where" | "window"
    | "with" => Reserved "R",
    "authorization" | "binary" | "collation" | "concurrently" | "cross" | "current_schema"
    | "freeze" | "full" | "ilike" | "inner" | "is" | "isnull" | "join" | "left" | "like"
    | "natural" | "notnull" | "outer" | "overlaps" | "right" | "similar" | "tablesample"
    | "verbose" => TypeOrFunction "T",
    "between" | "bigint" | "bit" | "boolean" | "char" | "character" | "coalesce" | "dec"
    | "decimal" | "exists" | "extract" | "float" | "greatest" | "grouping" | "inout" | "int"
    | "integer" | "interval" | "least" | "national" | "nchar" | "none" | "normalize"
    | "nullif" | "numeric" | "out" | "overlay" | "position" | "precision" | "real" | "row"
    | "setof" | "smallint" | "substring" | "time" | "timestamp" | "treat" | "trim" | "values"
    | "varchar" | "xmlattributes" | "xmlconcat" | "xmlelement" | "xmlexists" | "xmlforest"
    | "xmlnamespaces" | "xmlparse" | "xmlpi" | "xmlroot" | "xmlserialize"
    | "xmltable" => ColumnName "C",
}

/// Whether it is in any class but the unreserved.
pub fn is_keyword(word: &str) -> bool {
    class_of(word) != Class::Unreserved
}

/// Whether it starts what may follow a query's list or its `FROM`.
#[rustfmt::skip]
pub fn starts_clause(word: &str) -> bool {
    matches!(
        word,
        "create" | "except" | "fetch" | "for" | "from" | "grant" | "group" | "having" | "intersect"
        | "into" | "limit" | "offset" | "on" | "order" | "returning" | "union" | "where"
        | "window" | "with"
    )
}

/// Whether it labels a column only after `AS`.
#[rustfmt::skip]
pub fn needs_as(word: &str) -> bool {
    starts_clause(word) || matches!(
        word,
        "array" | "as" | "char" | "character" | "day" | "filter" | "hour" | "isnull" | "minute"
        | "month" | "notnull" | "over" | "overlaps" | "precision" | "second" | "to" | "varying"
        | "within" | "without" | "year"
    )
}
