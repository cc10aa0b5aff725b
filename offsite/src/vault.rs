//! A vault in an S3 bucket.

use std::time::Duration;
use std::{fmt, io};

use koda_kernel::{Bytes, Task, Vault};
use object_store::ObjectStoreExt;
use object_store::aws::AmazonS3;
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use tokio::runtime::{Builder, Runtime};

use crate::address::Address;
use crate::failure::{Cause, Failure};
use crate::retry::Retry;
use crate::settings::Settings;

/// The most keys that S3 gives in one answer.
const PAGE_KEYS: usize = 1000;

/// A [`Vault`] that is the objects directly under a prefix in a bucket. The bucket must exist.
///
/// Its calls block, so an async program must make them, and drop it, on a thread that may block. A
/// request whose failure may pass is tried again for [ten minutes](Self::patience), and each try
/// has two minutes. Credentials that are refused, as when they expire, fail a call at once with
/// [`PermissionDenied`](io::ErrorKind::PermissionDenied).
///
/// With a store other than Amazon's, its [place](Vault::place) is like
/// `[https://host] s3://bucket/prefix`.
///
/// | Variable | Meaning |
/// |---|---|
/// | `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY` | Required. No file or metadata service is asked |
/// | `AWS_SESSION_TOKEN` | For temporary credentials |
/// | `AWS_REGION`, or else `AWS_DEFAULT_REGION` | The default is `us-east-1` |
/// | `AWS_ENDPOINT_URL_S3`, or else `AWS_ENDPOINT_URL` | A store other than Amazon's |
pub struct S3Vault {
    address: Address,
    place: String,
    retry: Retry,
    settings: Settings,
    store: AmazonS3,
    runtime: Runtime,
}

impl S3Vault {
    /// The place `s3://bucket/prefix`, reached as the environment says. It sends nothing yet.
    ///
    /// It fails with [`InvalidInput`](io::ErrorKind::InvalidInput) if the place or a variable is
    /// malformed, or the credentials are missing. If the process has no default provider for
    /// `rustls` yet, this installs one.
    pub fn from_env(place: &str) -> io::Result<Self> {
        let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        Self::with_variables(
            place,
            std::env::vars_os().map(|(name, value)| (text(name), text(value))),
        )
    }

    /// Like [`from_env`](Self::from_env), with these names and values in place of the environment.
    pub fn with_variables(
        place: &str,
        variables: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> io::Result<Self> {
        let address = Address::parse(place)?;
        let settings =
            Settings::new(variables.into_iter().map(|(name, value)| (name.into(), value.into())));
        let store = settings.client(&address.bucket)?;
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let place = match settings.endpoint()? {
            Some(endpoint) => format!("[{}] {address}", endpoint.as_str().trim_end_matches('/')),
            None => address.to_string(),
        };
        Ok(Self { address, place, retry: Retry::new(), settings, store, runtime })
    }

    /// For how long to try a request again, once the store has been heard from. There are up to
    /// five tries in any case. A caller that waits out failures itself, as a standby does, needs
    /// none.
    #[must_use]
    pub fn patience(mut self, patience: Duration) -> Self {
        self.retry.patience = patience;
        self
    }

    /// Has it try nothing again once `task` is cancelled.
    #[must_use]
    pub fn cancelled_by(mut self, task: &Task) -> Self {
        self.retry.task = task.clone();
        self
    }

    fn run<T>(&self, request: impl AsyncFn() -> object_store::Result<T>) -> Result<T, Failure> {
        let explain = |error| Failure::of(&error, &self.settings);
        self.retry.run(|| self.runtime.block_on(request()).map_err(explain))
    }
}

/// Gives nothing for an object that is not there.
fn present<T>(outcome: Result<T, Failure>) -> io::Result<Option<T>> {
    match outcome {
        Err(failure) if failure.cause == Cause::NoObject => Ok(None),
        outcome => Ok(Some(outcome?)),
    }
}

impl Vault for S3Vault {
    fn place(&self) -> String {
        self.place.clone()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        let object = self.address.object(name);
        Ok(self.run(async || self.store.put(&object, bytes.clone().into()).await.map(drop))?)
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        present(self.run(async || self.store.get(&self.address.object(name)).await?.bytes().await))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.list_after("", usize::MAX)
    }

    fn list_after(&self, name: &str, limit: usize) -> io::Result<Vec<String>> {
        let folder = String::from_iter(
            self.address.prefix.parts().map(|part| format!("{}/", part.as_ref())),
        );
        let prefix = Some(&*folder).filter(|folder| !folder.is_empty());
        let mut options = PaginatedListOptions {
            offset: (!name.is_empty()).then(|| format!("{folder}{name}")),
            delimiter: Some("/".into()),
            max_keys: Some(limit.clamp(1, PAGE_KEYS)),
            ..PaginatedListOptions::default()
        };
        let mut names = Vec::new();
        loop {
            let page =
                self.run(async || self.store.list_paginated(prefix, options.clone()).await)?;
            // This leaves out the empty object with which consoles mark a folder.
            let inside = page
                .result
                .objects
                .iter()
                .filter_map(|object| object.location.as_ref().strip_prefix(&folder));
            names.extend(inside.filter(|found| *found > name).map(str::to_owned));
            options.page_token = page.page_token;
            if options.page_token.is_none() || names.len() >= limit {
                names.sort_unstable();
                names.truncate(limit);
                return Ok(names);
            }
        }
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        present(self.run(async || self.store.delete(&self.address.object(name)).await)).map(drop)
    }
}

impl fmt::Debug for S3Vault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("S3Vault").field(&self.place()).finish()
    }
}
