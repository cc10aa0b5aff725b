//! What a failed request means, by the list of error codes in S3's documentation.

use std::error::Error;
use std::io;

use object_store::client::HttpError;

use crate::settings::Settings;

const SHOWN_CHARS: usize = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// No whole answer came.
    Silence,
    /// The store has answered that another try may work.
    Busy,
    /// The credentials are wrong, have expired, or lack the right.
    Denied,
    NoObject,
    Other,
}

/// The client's error itself is not kept, as it may hold a secret.
pub(crate) struct Failure {
    pub cause: Cause,
    message: String,
}

impl Failure {
    pub fn of(error: &object_store::Error, settings: &Settings) -> Self {
        let text = settings.innermost(error);
        let code = element(&text, "Code");
        let mut causes = std::iter::successors(Some(error as &dyn Error), |&error| error.source());
        let cause = match (status(&text), code) {
            _ if causes.any(<dyn Error>::is::<HttpError>) => Cause::Silence,
            // S3 gives these with status 400 or 409, which otherwise means a mistake in the
            // request.
            (_, Some("RequestTimeout" | "IncompleteBody" | "OperationAborted")) => Cause::Busy,
            (_, Some("ExpiredToken" | "InvalidToken" | "TokenRefreshRequired")) => Cause::Denied,
            // A clock may be set right, and a bucket is no object.
            (_, Some("RequestTimeTooSkewed" | "NoSuchBucket")) => Cause::Other,
            (Some(401 | 403), _) => Cause::Denied,
            (Some(404), _) => Cause::NoObject,
            (Some(408 | 429 | 500 | 502..), _) => Cause::Busy,
            _ => Cause::Other,
        };
        let answer = match (code, element(&text, "Message")) {
            (Some(code), Some(message)) => format!("the store answers {code}: {message}"),
            (Some(code), None) => format!("the store answers {code}"),
            (None, _) => format!("a request to the store failed: {text}"),
        };
        let one_line = answer.chars().map(|c| if c.is_control() { ' ' } else { c });
        Self { cause, message: one_line.take(SHOWN_CHARS).collect() }
    }
}

impl From<Failure> for io::Error {
    fn from(failure: Failure) -> Self {
        match failure.cause {
            Cause::Denied => Self::new(io::ErrorKind::PermissionDenied, failure.message),
            _ => Self::other(failure.message),
        }
    }
}

/// `object_store` keeps the type that has the status to itself, so only its text tells.
fn status(text: &str) -> Option<u16> {
    text.split_once("status code: ")?.1.get(..3)?.parse().ok()
}

fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    Some(xml.split_once(&format!("<{name}>"))?.1.split_once('<')?.0)
}
