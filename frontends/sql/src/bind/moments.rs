//! Finding the literals that are read as dates and times.
//!
//! What such a literal means depends on the session's zone and order of dates.
//! So a text that is to be stored has each written out in full, and then means the same to any reader.

use std::sync::Arc;

use koda_values::Value;

use super::Binder;
use crate::catalog::StoredText;
use crate::syntax::tokens::{Kind, tokenize};
use crate::{Position, Result, Type};

/// A string of the text, and its value once it has been taken for a date or a time.
pub struct Literal {
    text: Arc<str>,
    at: Position,
    moment: Option<Value>,
}

impl Binder<'_, '_> {
    pub(super) fn note_string(&mut self, text: &Arc<str>, at: Position) {
        if let (Some(literals), None) = (&mut self.literals, &self.view) {
            literals.push(Literal { text: text.clone(), at, moment: None });
        }
    }

    pub(super) fn note_reading(&mut self, text: &Value, ty: Type, value: &Value) {
        let (Some(literals), Value::Text(text)) = (&mut self.literals, text) else { return };
        let starts_with_year =
            text.get(..5).is_some_and(|own| own.ends_with('-') && own[..4].parse::<u16>().is_ok());
        let is_unsure = match ty.innermost().unlimited() {
            Type::Date | Type::Timestamp => !starts_with_year,
            ty => ty == Type::TimestampTz,
        };
        if let Some(own) =
            literals.iter_mut().rfind(|own| is_unsure && Arc::ptr_eq(&own.text, text))
        {
            own.moment = Some(value.clone());
        }
    }

    /// Writes out the moments in a text, which `bind` binds. If that fails, the text stays as it is.
    pub fn settle<T>(
        mut self,
        stored: &mut StoredText,
        bind: impl FnOnce(&mut Self, &StoredText) -> Result<T>,
    ) -> Result<()> {
        self.literals = Some(Vec::new());
        let is_bound = stored.text.contains('\'') && bind(&mut self, stored).is_ok();
        let mut literals = self.literals.filter(|_| is_bound).unwrap_or_default();
        literals.retain(|own| own.moment.is_some());
        let (mut text, locale) = (stored.text.clone(), stored.locale()?);
        for token in tokenize(&stored.text, stored.grammar)?
            .iter()
            .rev()
            .filter(|own| own.kind == Kind::String)
        {
            let literal =
                literals.iter().find(|own| own.at == token.at && *own.text == *token.text);
            if let Some(moment) = literal.and_then(|own| own.moment.as_ref()) {
                let span = token.span.start as usize..token.span.end as usize;
                text.replace_range(span, &format!("'{}'", moment.display_in(&locale)));
            }
        }
        stored.text = text;
        Ok(())
    }
}
