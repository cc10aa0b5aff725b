//! The sequences that a stored text names in strings, as `nextval('numbers')` does.
//!
//! Such a string has its schema, unless that is `public` and the text's path has no other. So it
//! can be followed through a rename without a search.

use super::{Column, StoredText};
use crate::Result;
use crate::syntax::tokens::{Kind, tokenize};
use crate::syntax::{PUBLIC, qualified, quoted, schema_of, written_in_text};

impl Column {
    /// Of the sequences that an identity column owns, the one that numbers it.
    pub fn identity_sequence(&self) -> Option<&String> {
        let default = self.identity.and(self.default.as_ref())?;
        let call = |name: &str| format!("nextval({})", default.sequence_literal(name));
        self.sequences.iter().find(|name| default.text == call(name))
    }
}

impl StoredText {
    /// A string that names a sequence in this text.
    pub fn sequence_literal(&self, full: &str) -> String {
        let is_plain = schema_of(full) == PUBLIC && self.path == [PUBLIC];
        let name = if is_plain { quoted(full).into_owned() } else { qualified(full) };
        format!("'{}'", name.replace('\'', "''"))
    }

    /// Gives `change` the written name of each sequence, and writes any full name that it returns.
    pub fn change_sequences(
        &mut self,
        mut change: impl FnMut(&str) -> Result<Option<String>>,
    ) -> Result<()> {
        let tokens = tokenize(&self.text, self.grammar)?;
        let (mut text, mut copied) = (String::new(), 0);
        for (place, token) in tokens.iter().enumerate().filter(|own| own.1.kind == Kind::String) {
            let mut before = tokens[..place].iter().rev();
            let function = before.find(|own| own.kind != Kind::Mark && own.text != "cast");
            if function.is_some_and(|own| ["nextval", "currval", "setval"].contains(&&*own.text))
                && tokens[place - 1].text == "("
                && let Some(full) = change(&written_in_text(&token.text))?
            {
                let before = &self.text[copied..token.span.start as usize];
                text.extend([before, &self.sequence_literal(&full)]);
                copied = token.span.end as usize;
            }
        }
        text += &self.text[copied..];
        drop(tokens);
        self.text = text;
        Ok(())
    }
}
