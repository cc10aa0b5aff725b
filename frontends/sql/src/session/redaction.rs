//! A statement as a log may show it.
//!
//! A value can be anywhere, even where a name belongs: it may be in the wrong quotes, or in none.
//! So nothing is shown unless it is known to be SQL's own word, or the schema's.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use super::Session;
use crate::functions::signatures;
use crate::syntax::tokens::{Kind, Token, tokenize};
use crate::syntax::{self, Grammar, quoted};

const SHOWN_BYTES: usize = 1000;

/// The common words that are not reserved.
const WORDS: &str = "abort add alter always analyze at begin by bytea cascade commit committed \
    conflict constraints copy csv database date deallocate delete discard double drop escape \
    explain filter first format generated header identity if index insert isolation key last level \
    local lock locked materialized mode next no nothing nowait nulls of prepare prepared read \
    recursive reindex release rename repeatable replace reset restart restrict rollback rows \
    savepoint sequence serial serializable session set share show skip start stdin stdout \
    tablespace text timestamptz transaction truncate type update vacuum view write zone \
    close comment cursor declare deferred execute forward hold immediate listen move notify schema \
    scroll stored temp temporary unlisten valid validate";

fn is_known(word: &str) -> bool {
    static KNOWN: LazyLock<BTreeSet<&str>> = LazyLock::new(|| {
        WORDS.split(' ').chain(signatures().into_iter().map(|own| own.name)).collect()
    });
    syntax::is_keyword(word) || KNOWN.contains(word)
}

#[doc(hidden)]
impl Session {
    /// A statement that it has just run, with `?` for each value, no comments, and `_` for each name
    /// that is not that of a relation in it, or of a column of one. It reads nothing.
    pub fn redacted(&self, sql: &str) -> String {
        // Where quotes may be out of step, a value cannot be told from what is around it.
        let tokens = syntax::statement(sql).and_then(|_| tokenize(sql, Grammar::Current));
        let Ok(tokens) = tokens else { return "(not parsed)".into() };
        let session = &self.state.session;
        let is_name = |token: &&Token<'_>| matches!(token.kind, Kind::Word | Kind::QuotedName);
        let names = BTreeSet::from_iter(tokens.iter().filter(is_name).map(|token| &*token.text));
        let of_schema =
            BTreeSet::from_iter(names.into_iter().flat_map(|name| session.cache.names_in(name)));
        let mut shown = String::new();
        let mut end = 0;
        for Token { kind, text, span, .. } in &tokens {
            if shown.len() > SHOWN_BYTES {
                return shown + " ...";
            }
            let is_apart = span.start > end && !shown.is_empty() && *kind != Kind::End;
            shown.extend(is_apart.then_some(' '));
            end = span.end;
            match (kind, &**text) {
                (Kind::Word, "true" | "false") => shown.push('?'),
                (Kind::Word, word) if is_known(word) || session.settings.show(word).is_ok() => {
                    shown += word
                }
                (Kind::Word | Kind::QuotedName, name) if of_schema.contains(name) => {
                    shown += &quoted(name)
                }
                (Kind::Word | Kind::QuotedName, _) => shown.push('_'),
                (Kind::Parameter(_) | Kind::Operator | Kind::Mark | Kind::End, own) => shown += own,
                (Kind::String | Kind::NationalString | Kind::Bits | Kind::Number, _) => {
                    shown.push('?')
                }
            }
        }
        shown
    }
}
