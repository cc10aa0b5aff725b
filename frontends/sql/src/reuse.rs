//! What a session keeps of the statements that it has been given as text, so as not to parse, bind
//! and plan their like again. Nothing but the time taken may show that it does.
//!
//! U1. A plan's answers depend only on the text, the types of its parameters, the catalogue and a few
//!     settings. All are forgotten when one of those settings changes, and each is checked against the catalogue at each use (C3).
//! U2. Statements that differ only in literals have one *form*, with parameters in their place. They
//!     share its plan only if all of those are [plain](literals::plain_parameters).
//! U3. No error comes from a form. If a literal does not convert or the plan is out of date, the
//!     statement is read as it was written.
//! U4. Only a few are kept, and only small ones.

use std::sync::Arc;

use foldhash::HashMap;
use koda_values::Value;

use crate::exec::Context;
use crate::program::{self, Program};
use crate::syntax::{self, Command, Control};
use crate::{Type, literals, settings};

/// The most statement forms to remember. Past that, the cache is emptied.
const FORMS: usize = 256;
const FORM_BYTES: usize = 2048;

#[derive(Default)]
pub struct Reusable {
    known: HashMap<Form, Known>,
    /// Those that all were made under.
    settings: Arc<settings::Values>,
    /// Only to save allocations.
    spare: Form,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Form {
    text: String,
    parameters: Vec<Type>,
    /// Whether the text is just as it was given to be prepared.
    is_prepared: bool,
}

enum Known {
    /// Once. It is not worth planning twice until it comes again.
    Seen,
    Unfit,
    Control(Arc<Control>),
    Program(Arc<Program>),
}

pub enum Found {
    Nothing,
    /// A form to [learn](Form::learn), once its statement has proved to be sound.
    Repeated(Form),
    Control(Arc<Control>),
    /// With the values of its parameters.
    Program(Arc<Program>, Vec<Value>),
}

impl Reusable {
    /// Called before each use (U1).
    #[inline]
    pub fn follow(&mut self, settings: &Arc<settings::Values>) {
        if !Arc::ptr_eq(&self.settings, settings) {
            if !self.settings.binds_alike(settings) {
                self.known.clear();
            }
            self.settings = settings.clone();
        }
    }

    /// For a statement that has no parameters of its own.
    pub fn find(&mut self, text: &str) -> Found {
        let Some(mut values) = self.spare.set(text) else { return Found::Nothing };
        match self.known.get(&self.spare) {
            None => {
                self.keep(self.spare.clone(), Known::Seen);
                Found::Nothing
            }
            Some(Known::Seen) => Found::Repeated(self.spare.clone()),
            Some(Known::Unfit) => Found::Nothing,
            Some(Known::Control(control)) => Found::Control(control.clone()),
            Some(Known::Program(program)) => {
                let converted =
                    values.iter_mut().zip(&program.parameters).try_for_each(|(value, ty)| {
                        program::parameter(value, *ty, &self.settings.locale)
                            .map(|own| *value = own)
                    });
                match converted {
                    Ok(()) => Found::Program(program.clone(), values),
                    Err(_) => {
                        self.forget(text);
                        Found::Nothing
                    }
                }
            }
        }
    }

    /// For a statement that its form's plan does not serve, perhaps as a table has been altered.
    pub fn forget(&mut self, text: &str) {
        if self.spare.set(text).is_some() {
            self.known.remove(&self.spare);
        }
    }

    /// The plan that this text was last prepared with. Many drivers prepare a statement at each
    /// use.
    pub fn prepared(&self, text: &str, declared: &[Type]) -> Option<Arc<Program>> {
        match self.known.get(&Form::prepared(text, declared)?)? {
            Known::Program(program) => Some(program.clone()),
            _ => None,
        }
    }

    pub fn keep_prepared(&mut self, text: &str, declared: &[Type], program: &Arc<Program>) {
        if let Some(form) = Form::prepared(text, declared) {
            self.keep(form, Known::of(program.clone()));
        }
    }

    fn keep(&mut self, form: Form, known: Known) {
        if self.known.len() >= FORMS {
            self.known.clear();
        }
        self.known.insert(form, known);
    }
}

impl Known {
    fn of(program: Arc<Program>) -> Self {
        if program.size_bytes <= 2 * FORM_BYTES { Self::Program(program) } else { Self::Unfit }
    }
}

impl Form {
    fn prepared(text: &str, declared: &[Type]) -> Option<Self> {
        (text.len() + declared.len() <= FORM_BYTES).then(|| Self {
            text: text.into(),
            parameters: declared.into(),
            is_prepared: true,
        })
    }

    /// Becomes the form of `text`, if that has one, and returns its literals.
    fn set(&mut self, text: &str) -> Option<Vec<Value>> {
        let text = Some(text).filter(|text| text.len() <= FORM_BYTES)?;
        let mut values = Vec::new();
        self.text.clear();
        self.parameters.clear();
        literals::lift(text, &mut self.text, |value, ty| {
            values.push(value);
            self.parameters.push(ty);
        })?;
        Some(values)
    }

    /// Plans it, just after one of its statements has been. So it waits for no further lock.
    pub fn learn(self, reusable: &mut Reusable, cx: &mut Context<'_>) {
        let known = self.plan(cx).map_or(Known::Unfit, |program| Known::of(program.into()));
        reusable.keep(self, known);
    }

    /// For a statement that is not planned at all, such as `BEGIN`.
    pub fn learn_unplanned(self, command: &Command, reusable: &mut Reusable) {
        let known = match command {
            Command::Control(control) if self.parameters.is_empty() => {
                Known::Control(control.clone().into())
            }
            _ => Known::Unfit,
        };
        reusable.keep(self, known);
    }

    fn plan(&self, cx: &mut Context<'_>) -> Option<Program> {
        let parsed = syntax::statement(&self.text).ok()?;
        let Command::Data { statement, explain: None, copy: None } = &*parsed else {
            return None;
        };
        if literals::plain_parameters(statement) != self.parameters.len() {
            return None;
        }
        let mut binder = cx.binder(self.parameters.clone());
        binder.are_literals = true;
        Program::of(&self.text, statement, None, binder).ok()
    }
}
