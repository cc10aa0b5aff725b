//! Finding the function or operator that a call means, by PostgreSQL's rules.

use std::sync::LazyLock;

use foldhash::HashMap;

use super::{
    Function, Run, aggregates, arithmetic, array, bytes, collect, comparison, format, generic,
    json, json_build, json_change, math, network, number_picture, pattern, session, sets, system,
    text, time, version_1,
};
use crate::syntax::Grammar;
use crate::types::{Category, Coercion, needed};
use crate::{Error, Result, Type};

/// Other names for some of them.
const SYNONYMS: [(&str, &str); 14] = [
    ("character_length", "char_length"),
    ("ceiling", "ceil"),
    ("current_catalog", "current_database"),
    ("current_role", "current_user"),
    ("current_timestamp", "now"),
    ("every", "bool_and"),
    ("pow", "power"),
    ("^", "power"),
    ("^@", "starts_with"),
    ("@", "abs"),
    ("session_user", "current_user"),
    ("transaction_timestamp", "now"),
    ("user", "current_user"),
    ("strpos", "position"),
];

type Index = HashMap<&'static str, Vec<Function>>;

fn index(all: impl IntoIterator<Item = Function>) -> Index {
    let mut index = Index::default();
    all.into_iter().for_each(|function| index.entry(function.name).or_default().push(function));
    for (other, own) in SYNONYMS {
        index.extend(index.get(own).cloned().map(|functions| (other, functions)));
    }
    index.entry("strpos").or_default().retain(|function| function.parameter(0) != Type::Bytes);
    index
}

fn listed() -> impl Iterator<Item = Function> {
    let lists = [
        aggregates::FUNCTIONS,
        super::coordination::FUNCTIONS,
        math::FUNCTIONS,
        pattern::FUNCTIONS,
        session::FUNCTIONS,
        system::FUNCTIONS,
        text::FUNCTIONS,
        time::FUNCTIONS,
    ];
    arithmetic::operators()
        .chain(comparison::operators())
        .chain(lists.into_iter().flatten().copied())
}

/// A text of format version 1 must not find these in place of what it meant.
fn added_since() -> impl Iterator<Item = Function> {
    let lists = [
        super::administration::FUNCTIONS,
        array::FUNCTIONS,
        bytes::FUNCTIONS,
        collect::FUNCTIONS,
        format::FUNCTIONS,
        json::FUNCTIONS,
        json_build::FUNCTIONS,
        json_change::FUNCTIONS,
        network::FUNCTIONS,
        number_picture::FUNCTIONS,
        sets::FUNCTIONS,
        super::statistics::FUNCTIONS,
        super::hash::FUNCTIONS,
        super::time_picture::FUNCTIONS,
        super::trigonometry::FUNCTIONS,
    ];
    lists.into_iter().flatten().copied()
}

static CURRENT: LazyLock<Index> = LazyLock::new(|| index(listed().chain(added_since())));
static VERSION_1: LazyLock<Index> = LazyLock::new(|| {
    let series = sets::FUNCTIONS.iter().filter(|own| own.name == "generate_series");
    index(version_1::instead_of(listed()).chain(series.copied()))
});

fn named(name: &str, grammar: Grammar) -> &'static [Function] {
    let (index, name) = match grammar {
        Grammar::Current => (&CURRENT, name),
        // A call by one of its names matched a key of `GROUP BY` by another.
        Grammar::Version1 => {
            let mut pairs = version_1::SYNONYMS.into_iter().chain(SYNONYMS);
            (&VERSION_1, pairs.find(|pair| pair.0 == name).map_or(name, |pair| pair.1))
        }
    };
    index.get(name).map_or(&[], Vec::as_slice)
}

/// The functions that a statement can name, in the order of their names.
pub(super) fn callable() -> Vec<(&'static str, &'static Function)> {
    let all = CURRENT.iter().filter(|(name, _)| !is_symbol(name) && !name.contains(' '));
    let mut all = Vec::from_iter(all.flat_map(|(name, own)| own.iter().map(move |it| (*name, it))));
    all.sort_by_key(|own| own.0);
    all
}

/// One way to call a function or an operator.
#[derive(Clone, Debug)]
pub struct Signature {
    /// A word, or an operator's symbol.
    pub name: &'static str,
    /// One of the unknown type takes any.
    pub parameters: Vec<Type>,
    /// The type of its result.
    pub returns: Type,
    /// Whether it folds a group of rows.
    pub is_aggregate: bool,
    /// Whether it gives rows.
    pub is_set: bool,
}

/// Every way, in the order of their names. Tests put each to PostgreSQL. One that is generic is given
/// for integers and for strings, and none is given for the types of the catalogue or of a user.
/// Nor are the functions of administration, whose answers depend on the server.
pub fn signatures() -> Vec<Signature> {
    let mut all = Vec::new();
    let is_for_tools = |name: &str| {
        name.contains(' ') || super::administration::FUNCTIONS.iter().any(|own| own.name == name)
    };
    for (name, functions) in CURRENT.iter().filter(|(name, _)| !is_for_tools(name)) {
        for function in functions {
            let counts = (0..=function.parameters.len() + 1).filter(|count| function.takes(*count));
            let is_generic = function.parameters.iter().any(|ty| matches!(ty, Type::Generic(_)));
            let is_listed =
                ![generic::ENUM, Type::Letter].iter().any(|ty| function.parameters.contains(ty));
            let subjects = [(Type::Integer, Type::INTEGERS), (Type::Text, Type::TEXTS)];
            for (element, array) in
                subjects.into_iter().take(1 + usize::from(is_generic)).filter(|_| is_listed)
            {
                let settled = |ty| match ty {
                    generic::ARRAY | generic::LIKE_ARRAY => array,
                    Type::Generic(_) => element,
                    other => other,
                };
                all.extend(counts.clone().map(|count| Signature {
                    name,
                    parameters:
                        (0..count).map(|place| settled(function.parameter(place))).collect(),
                    returns: settled(function.returns),
                    is_aggregate: matches!(function.run, Run::Aggregate(_)),
                    is_set: function.set().is_some(),
                }));
            }
        }
    }
    all.sort_by_key(|signature| signature.name);
    all
}

pub fn is_aggregate(name: &str) -> bool {
    matches!(named(name, Grammar::Current), [Function { run: Run::Aggregate(_), .. }, ..])
}

pub fn is_set(name: &str) -> bool {
    named(name, Grammar::Current).first().is_some_and(|function| function.set().is_some())
}

fn is_symbol(name: &str) -> bool {
    !name.starts_with(|first: char| first.is_alphabetic() || first == '_')
}

fn signature(name: &str, types: &[Type]) -> String {
    let names = Vec::from_iter(types.iter().map(|ty| ty.unlimited().to_string()));
    match &names[..] {
        [left, right] if is_symbol(name) => format!("{left} {name} {right}"),
        [only] if is_symbol(name) => format!("{name} {only}"),
        _ => format!("{name}({})", names.join(", ")),
    }
}

fn no_function(name: &str, types: &[Type]) -> Error {
    let call = signature(name, types);
    match is_symbol(name) {
        _ if super::absent::is_absent(name) => Error::unsupported(call),
        true => error!(UNDEFINED_FUNCTION, "operator does not exist: {call}"),
        false => error!(UNDEFINED_FUNCTION, "function {call} does not exist"),
    }
}

/// The entry of this name that best fits arguments of these types, which have no limits.
pub fn resolve(name: &str, types: &[Type], grammar: Grammar) -> Result<&'static Function> {
    let all = || named(name, grammar).iter().filter(|function| function.takes(types.len()));
    // Beside an operator's other operand, a literal is first taken to have the same type.
    let guess = match *types {
        [Type::Unknown, known] | [known, Type::Unknown] if is_symbol(name) => &[known; 2],
        _ => types,
    };
    let is_exact =
        |function: &&Function| count(function, guess, |to, from| to == from) == types.len();
    if let Some(exact) = all().find(is_exact).filter(|_| !guess.contains(&Type::Unknown)) {
        return Ok(exact);
    }
    let mut candidates = Vec::from_iter(all().filter(|function| accepts(function, types)));
    narrow(&mut candidates, types);
    match candidates[..] {
        [] => Err(no_function(name, types)),
        [first, ..] if grammar == Grammar::Version1 => Ok(first),
        // PostgreSQL can also truncate an address, and test points by `?|`, so there literals do not settle it.
        [only]
            if !(matches!((name, types.len()), ("trunc", 1) | ("?|", 2))
                && types.iter().all(|ty| *ty == Type::Unknown)) =>
        {
            Ok(only)
        }
        _ => {
            let kind = if is_symbol(name) { "operator" } else { "function" };
            let error =
                error!(AMBIGUOUS_FUNCTION, "{kind} {} is not unique", signature(name, types));
            Err(error.with_hint("Add a cast."))
        }
    }
}

/// How many pairs of a parameter's type and its argument's pass the test.
fn count(function: &Function, types: &[Type], test: impl Fn(Type, Type) -> bool) -> usize {
    (0..types.len()).filter(|place| test(function.parameter(*place), types[*place])).count()
}

fn accepts(function: &Function, types: &[Type]) -> bool {
    let fits = |to, from: Type| match to {
        // An array is not joined to a string as its text.
        Type::Unknown => function.name != "||" || from.element().is_none(),
        Type::Generic(_) => function.subject(types).is_some(),
        _ => needed(from, to) == Some(Coercion::Implicit),
    };
    count(function, types, fits) == types.len()
}

fn keep_best(candidates: &mut Vec<&Function>, score: impl Fn(&Function) -> usize) {
    let best = candidates.iter().map(|function| score(function)).max();
    candidates.retain(|function| Some(score(function)) == best);
}

/// Each test is used only if those before it leave more than one.
fn narrow(candidates: &mut Vec<&Function>, types: &[Type]) {
    let is_same = |to: Type, from: Type| to == from && from != Type::Unknown;
    let is_preferred = |to: Type, from: Type| {
        to.entry().is_preferred && to.entry().category == from.entry().category
    };
    keep_best(candidates, |function| count(function, types, is_same));
    keep_best(candidates, |function| {
        count(function, types, |to, from| is_same(to, from) || is_preferred(to, from))
    });

    // A literal is a string if any candidate takes one there, or else of the category that all take.
    let literals = (0..types.len()).filter(|place| types[*place] == Type::Unknown);
    let wanted = literals.map(|place| {
        let entries = || candidates.iter().map(|function| function.parameter(place).entry());
        let first = entries().next()?.category;
        let category = match entries().any(|entry| entry.category == Category::String) {
            true => Category::String,
            false => entries().all(|entry| entry.category == first).then_some(first)?,
        };
        let has_preferred = entries().any(|entry| entry.category == category && entry.is_preferred);
        Some((place, category, has_preferred))
    });
    if let Some(wanted) = wanted.collect::<Option<Vec<_>>>() {
        keep_best(candidates, |function| {
            let is_met = |&(place, category, has_preferred): &(usize, Category, bool)| {
                let entry = function.parameter(place).entry();
                entry.category == category && (entry.is_preferred || !has_preferred)
            };
            wanted.iter().all(is_met).into()
        });
    }

    // Last, literals are taken to have the type that all the other arguments have.
    let mut known = types.iter().filter(|ty| **ty != Type::Unknown);
    if let Some(first) = known.next().filter(|first| known.all(|other| other == *first)) {
        keep_best(candidates, |function| accepts(function, &vec![*first; types.len()]).into());
    }
}
