//! Views, as they must be written now.
//!
//! A view's text has the names of the day it was written, and knows of no column that was added
//! since. So where a relation has changed, its item in `FROM` is replaced by one that looks as the
//! relation did. The rest of the text stays as it is.

use std::ops::Range;

use super::{Definition, Use, View, undefined};
use crate::Result;
use crate::syntax::outline::{Mention, mentions};
use crate::syntax::tokens::{Kind, Token, tokenize};
use crate::syntax::{name_list, qualified, quoted, starts_clause};

type Edit = (Range<usize>, String);

/// Finds a definition by its full name.
type Lookup<'l, 'd> = &'l dyn Fn(&str) -> Option<&'d Definition>;

/// `finds` tells whether a written name will mean the relation with a full one, where the text is read.
pub fn query_now(
    view: &View,
    listing: Lookup<'_, '_>,
    finds: &dyn Fn(&str, &str) -> bool,
) -> Result<String> {
    let text = &view.query.text;
    let query = Query { tokens: tokenize(text, view.query.grammar)? };
    let mut edits = Vec::new();
    for mention in mentions(text, view.query.grammar)? {
        if let Some(used) = view.use_of(&mention.path.written().text) {
            let has_moved = !finds(&mention.path.written().text, used.full());
            query.restore(&mention, used, has_moved, listing, &mut edits)?;
        }
    }
    edits.sort_by_key(|(span, _)| span.start);
    let mut rewritten = String::new();
    let mut copied = 0;
    for (span, new) in edits {
        // Two items may ask for the same edit, and an item's own covers any within it.
        if span.start >= copied {
            // The old text may have needed no blanks around it, as in `FROM"t"WHERE`.
            let gap = |own: Option<char>| match own {
                None | Some('(' | ')' | ',' | ' ' | '\n') => "",
                _ => " ",
            };
            let before = gap(text[..span.start].chars().next_back());
            let after = gap(text[span.end..].chars().next());
            let [before, after] = if new.is_empty() { [before, ""] } else { [before, after] };
            rewritten.extend([&text[copied..span.start], before, &new, after]);
            copied = span.end;
        }
    }
    Ok(rewritten + &text[copied..])
}

struct Query<'a> {
    tokens: Vec<Token<'a>>,
}

/// A column of a relation that a view reads.
struct Column<'a> {
    now: &'a str,
    /// Its name in the text, if that reads it.
    then: Option<&'a str>,
    is_added: bool,
}

fn columns_of<'a, 'd: 'a>(used: &'a Use, listing: Lookup<'_, 'd>) -> Result<Vec<Column<'a>>> {
    let column = |id: usize, now| {
        let then = used.columns.get(id).map(|name| &**name);
        Column { now, then: then.filter(|name| !name.is_empty()), is_added: then.is_none() }
    };
    Ok(match listing(&used.relation) {
        Some(Definition::Table(table)) => {
            table.live_columns().map(|(id, own)| column(id, &*own.name)).collect()
        }
        Some(Definition::View(view)) => {
            view.columns.iter().enumerate().map(|(id, (name, _))| column(id, &**name)).collect()
        }
        Some(Definition::Sequence(_)) => Vec::new(),
        // A view finds the columns of an outside relation by their names.
        _ if used.outside().is_some() => Vec::new(),
        _ => return Err(undefined(&used.relation)),
    })
}

impl Query<'_> {
    /// Adds the edits, if any are needed, by which an item means what it did.
    fn restore(
        &self,
        mention: &Mention,
        used: &Use,
        has_moved: bool,
        listing: Lookup<'_, '_>,
        edits: &mut Vec<Edit>,
    ) -> Result<()> {
        let columns = columns_of(used, listing)?;
        let mut names = self.names_for(&columns, mention);
        let is_renamed = columns.iter().zip(&names).any(|(column, name)| column.now != name);
        names.iter_mut().zip(&mention.columns).for_each(|(name, given)| name.clone_from(given));
        let old = columns.iter().take_while(|column| !column.is_added).count();
        // A star reads every column, so none covers a relation that has one unread.
        let may_show_more = old < columns.len()
            && columns[..old].iter().all(|column| column.then.is_some())
            && (mention.is_query || self.stars(&mention.alias).next().is_some());
        if !has_moved && !is_renamed && !may_show_more {
            return Ok(());
        }
        let alias = quoted(&mention.alias);
        let mut source = qualified(used.full());
        // A subquery hides the primary key from `GROUP BY`, so stars are spelled out if they can be.
        let spelled = may_show_more.then(|| self.spell_stars(mention, &names[..old]));
        match spelled {
            Some(Some(stars)) => edits.extend(stars),
            Some(None) => {
                let kept = name_list(columns[..old].iter().map(|column| column.now));
                source = format!("(SELECT {kept} FROM {source})");
                names.truncate(old);
            }
            None => {}
        }
        let list = match !names.is_empty() && (is_renamed || !mention.columns.is_empty()) {
            true => format!(" ({})", name_list(names.iter().map(String::as_str))),
            false => String::new(),
        };
        let start = if mention.is_query { "SELECT * FROM " } else { "" };
        edits.push((mention.span.clone(), format!("{start}{source} AS {alias}{list}")));
        // An alias has no schema, as in `public.orders.id`.
        for place in self.places_of(&mention.alias).filter(|place| self.has_schema(*place)) {
            if self.is(place + 1, ".") {
                edits.push((self.start(place - 2)..self.start(place), String::new()));
            }
        }
        Ok(())
    }

    /// A column that the text does not read must not answer to a name that is meant for another.
    fn names_for(&self, columns: &[Column<'_>], mention: &Mention) -> Vec<String> {
        let is_natural = self.places_of("natural").any(|at| self.tokens[at].kind == Kind::Word);
        let is_taken = |name: &str| {
            columns.iter().any(|column| column.then == Some(name))
                || self.places_of(name).any(|place| self.may_be_bare_column(place))
        };
        // The item's place keeps it apart from another item's, which `NATURAL` would match.
        let unused = |number: usize| {
            let mut name = format!("unused_{}_{number}", mention.span.start);
            while is_taken(&name) || columns.iter().any(|other| other.now == name) {
                name.push('_');
            }
            name
        };
        let name = |(number, column): (usize, &Column<'_>)| match column.then {
            Some(then) => then.into(),
            None if is_natural || is_taken(column.now) => unused(number),
            None => column.now.into(),
        };
        columns.iter().enumerate().map(name).collect()
    }

    /// The edits that list the columns in place of each star, if all are surely this item's.
    fn spell_stars(&self, mention: &Mention, names: &[String]) -> Option<Vec<Edit>> {
        let alias = &mention.alias;
        let is_only_one = self.places_of(alias).filter(|at| !self.is(at + 1, ".")).count() == 1;
        let list = names.iter().map(|name| format!("{}.{}", quoted(alias), quoted(name)));
        let list = Vec::from_iter(list).join(", ");
        let spell = |star: usize| {
            let name = star.checked_sub(2).filter(|_| self.is(star - 1, "."))?;
            let first = if self.has_schema(name) { name - 2 } else { name };
            Some((self.start(first)..self.start(star) + 1, list.clone()))
        };
        let is_sure = is_only_one && !mention.is_query && !names.is_empty();
        self.stars(alias).map(spell).collect::<Option<_>>().filter(|_| is_sure)
    }

    /// The places of `*` and `alias.*` in lists of columns.
    fn stars<'s>(&'s self, alias: &'s str) -> impl Iterator<Item = usize> + 's {
        (1..self.tokens.len()).filter(move |&place| {
            if !self.is(place, "*") {
                return false;
            } else if self.is(place - 1, ".") {
                return place > 1 && self.tokens[place - 2].text == alias;
            }
            let next = &self.tokens[place + 1];
            self.is(place + 1, ",") || (next.kind == Kind::Word && starts_clause(&next.text))
        })
    }

    fn places_of<'s>(&'s self, name: &'s str) -> impl Iterator<Item = usize> + 's {
        (0..self.tokens.len()).filter(move |place| {
            let token = &self.tokens[*place];
            matches!(token.kind, Kind::Word | Kind::QuotedName) && token.text == name
        })
    }

    fn may_be_bare_column(&self, place: usize) -> bool {
        let before = self.tokens[..place].last();
        let is_label = before.is_some_and(|own| own.kind == Kind::Word && own.text == "as");
        !is_label && !self.is(place.wrapping_sub(1), ".") && !self.is(place + 1, "(")
    }

    fn has_schema(&self, place: usize) -> bool {
        place > 1 && self.is(place - 1, ".")
    }

    fn is(&self, place: usize, mark: &str) -> bool {
        let token = self.tokens.get(place);
        token.is_some_and(|own| matches!(own.kind, Kind::Mark | Kind::Operator) && own.text == mark)
    }

    fn start(&self, place: usize) -> usize {
        self.tokens[place].span.start as usize
    }
}
