//! Where a query names relations, so that it can be written out again with other names.

use std::collections::BTreeMap;
use std::ops::Range;

use super::ast::Alias;
use super::parser::Parser;
use super::tokens::Kind;
use super::{Grammar, Name, Path};
use crate::Result;
use crate::limits::{TREE_STACK_BYTES, with_stack};

#[derive(Default)]
pub struct Outline {
    /// By where they start, since the parser may read a stretch twice.
    tables: BTreeMap<usize, Mention>,
    /// Each query of a `WITH`, and the bytes in which its name means it.
    named: Vec<(String, Range<usize>)>,
}

/// An item of `FROM` that is a name.
pub struct Mention {
    /// With its alias.
    pub span: Range<usize>,
    pub path: Path,
    /// What the rest of the query calls it, and any names that it gives to the first columns.
    pub alias: String,
    pub columns: Vec<String>,
    /// It is a whole query, `TABLE name`.
    pub is_query: bool,
}

/// The items that name relations, and not queries of a `WITH`, in the order of the text.
pub fn mentions(query: &str, grammar: Grammar) -> Result<Vec<Mention>> {
    let mut parser = Parser::new(query, grammar)?;
    parser.outline = Some(Box::default());
    let tree = parser.nested(Parser::query)?;
    with_stack(TREE_STACK_BYTES, || drop(tree));
    let Outline { tables, named } = *parser.outline.unwrap_or_default();
    let is_relation = |Mention { span, path, .. }: &Mention| {
        path.schema.is_some()
            || !named.iter().any(|(name, to)| *name == path.name.text && to.contains(&span.start))
    };
    Ok(tables.into_values().filter(is_relation).collect())
}

impl Parser<'_> {
    /// For the item that starts at the token `first`, and has just been read.
    pub(super) fn note_table(
        &mut self,
        first: usize,
        path: &Path,
        alias: Option<&Alias>,
        is_query: bool,
    ) {
        let span = self.span_since(first);
        let Some(outline) = &mut self.outline else { return };
        let columns = alias.iter().flat_map(|own| &own.columns).map(|own| own.text.clone());
        let mention = Mention {
            span: span.clone(),
            path: path.clone(),
            alias: alias.map_or(&path.name, |own| &own.name).text.clone(),
            columns: columns.collect(),
            is_query,
        };
        outline.tables.insert(span.start, mention);
    }

    /// For a query of `WITH` that has just been read. Its name holds from the token `first` to the
    /// end of the brackets around the `WITH`.
    pub(super) fn note_named(&mut self, first: usize, name: &Name) {
        if self.outline.is_none() {
            return;
        }
        let mut count = 0;
        while self.ahead(count).kind != Kind::End && !self.is_ahead(count, ")") {
            let partner = (self.ahead(count).partner as usize).saturating_sub(self.next);
            count = count.max(partner) + 1;
        }
        let scope = self.span_since(first).start..self.ahead(count).span.start as usize;
        self.outline.iter_mut().for_each(|own| own.named.push((name.text.clone(), scope.clone())));
    }
}
