//! The error type, and the macros that make one.

use std::fmt::{self, Display};

use koda_kernel::ErrorKind;

use crate::Status;

macro_rules! error {
    ($status:ident, $($message:tt)+) => {
        $crate::Error::new($crate::Status::$status, format!($($message)+))
    };
}

macro_rules! bail {
    ($status:ident) => { return Err($crate::Status::$status.into()) };
    ($($error:tt)+) => { return Err(error!($($error)+)) };
}

/// How much of a line is shown on each side of a mistake.
const CONTEXT_CHARS: usize = 80;

/// The result of a verb.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A [`Status`], and what it is about.
///
/// It displays as `%DBM-F-END, text`. If it is about a place in some text, the line and column come
/// first; the alternate form, `{:#}`, leaves them out. A mistake of syntax is then shown in its
/// line.
#[derive(Clone, Debug)]
pub struct Error {
    status: Status,
    /// `END` is no rarity, so it allocates nothing.
    detail: Option<Box<Detail>>,
}

#[derive(Clone, Debug, Default)]
struct Detail {
    message: Option<String>,
    kernel: Option<ErrorKind>,
    /// In bytes, until the text is at hand to turn it into a `place`.
    offset: Option<usize>,
    place: Option<Place>,
}

#[derive(Clone, Debug)]
struct Place {
    line: u64,
    column: usize,
    before: String,
    after: String,
}

impl Error {
    /// Why the verb failed.
    pub fn status(&self) -> Status {
        self.status
    }

    /// What went wrong, without the status or the place.
    pub fn message(&self) -> &str {
        let own = self.detail.as_ref().and_then(|detail| detail.message.as_deref());
        own.unwrap_or(self.status.meaning())
    }

    /// The line of the schema or script that it is about, from 1.
    pub fn line(&self) -> Option<u64> {
        self.place().map(|place| place.line)
    }

    /// The kind of the kernel's error, if that was the cause.
    pub fn kernel_kind(&self) -> Option<ErrorKind> {
        self.detail.as_ref()?.kernel
    }

    #[cold]
    pub(crate) fn new(status: Status, message: String) -> Self {
        let detail = Detail { message: Some(message), ..Detail::default() };
        Self { status, detail: Some(detail.into()) }
    }

    /// Says what it is about, before the rest of its message.
    pub(crate) fn about(mut self, subject: impl Display) -> Self {
        let message = format!("{subject}: {}", self.message());
        self.detail.get_or_insert_default().message = Some(message);
        self
    }

    pub(crate) fn with_status(self, status: Status) -> Self {
        Self { status, ..self }
    }

    /// Notes where in the text it is, unless a closer place is known.
    pub(crate) fn at(mut self, offset: usize) -> Self {
        self.detail.get_or_insert_default().offset.get_or_insert(offset);
        self
    }

    /// Turns the offset into a place in `text`, which starts on `first_line`.
    pub(crate) fn locate(mut self, text: &str, first_line: u64) -> Self {
        let Some(detail) = &mut self.detail else { return self };
        let parts = detail.offset.take().and_then(|offset| text.split_at_checked(offset));
        let Some((before, after)) = parts else { return self };
        let line = first_line.saturating_add(before.matches('\n').count() as u64);
        let before = before.rsplit('\n').next().unwrap_or_default();
        let after = after.lines().next().unwrap_or_default();
        let column = before.chars().count() + 1;
        let plain = |c: char| match c.is_control() {
            true => ' ',
            false => c,
        };
        let before = before.chars().skip(column.saturating_sub(CONTEXT_CHARS)).map(plain).collect();
        let after = after.chars().take(CONTEXT_CHARS).map(plain).collect();
        detail.place = Some(Place { line, column, before, after });
        self
    }

    fn place(&self) -> Option<&Place> {
        self.detail.as_ref()?.place.as_ref()
    }
}

impl From<Status> for Error {
    #[inline]
    fn from(status: Status) -> Self {
        Self { status, detail: None }
    }
}

impl From<koda_kernel::Error> for Error {
    #[cold]
    fn from(cause: koda_kernel::Error) -> Self {
        let status = match cause.kind() {
            // Either has rolled the transaction back, and a program runs it again.
            ErrorKind::Deadlock | ErrorKind::OwnerChanged => Status::Deadlock,
            ErrorKind::LockTimeout => Status::Timeout,
            ErrorKind::Damaged => Status::Damaged,
            _ => Status::Kernel,
        };
        let message = Some(cause.to_string());
        let kernel = Some(cause.kind());
        Self { status, detail: Some(Detail { message, kernel, ..Detail::default() }.into()) }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(Place { line, column, .. }) = self.place().filter(|_| !f.alternate()) {
            write!(f, "line {line}, column {column}: ")?;
        }
        write!(f, "%DBM-F-{}, {}", self.status, self.message())?;
        match self.place().filter(|_| self.status == Status::Syntax) {
            Some(Place { before, after, .. }) => {
                write!(f, "\n    {before}{after}\n    {}^", " ".repeat(before.chars().count()))
            }
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

/// For loops, where `END` is no failure.
pub trait OrEnd<T> {
    /// Turns [`Status::End`] into `None`.
    fn or_end(self) -> Result<Option<T>>;
}

impl<T> OrEnd<T> for Result<T> {
    #[inline]
    fn or_end(self) -> Result<Option<T>> {
        match self {
            Err(error) if error.status == Status::End => Ok(None),
            other => other.map(Some),
        }
    }
}

/// A user's text in a message: quoted, escaped, and cut short if it is long.
pub fn excerpt(text: impl Display) -> String {
    let text = text.to_string();
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
