use std::error::Error;
use std::{fmt, io};

use koda_kernel::{Bytes, Vault};
use object_store::aws::AmazonS3;
use object_store::{ObjectStore, ObjectStoreExt};
use tokio::runtime::{Builder, Runtime};

use crate::address::Address;
use crate::settings::Settings;

/// A [`Vault`] that is the objects directly under a prefix in a bucket. The bucket must exist.
///
/// Its calls block, so an async program must make them, and drop it, on a thread that may block.
/// A request is tried up to five times, and each try has two minutes.
///
/// | Variable | Meaning |
/// |---|---|
/// | `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY` | Required. No file or metadata service is asked |
/// | `AWS_SESSION_TOKEN` | For temporary credentials |
/// | `AWS_REGION`, or else `AWS_DEFAULT_REGION` | The default is `us-east-1` |
/// | `AWS_ENDPOINT_URL_S3`, or else `AWS_ENDPOINT_URL` | A store other than Amazon's |
pub struct S3Vault {
    address: Address,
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
        Ok(Self { address, settings, store, runtime })
    }

    /// Gives nothing for an object that is not there.
    fn run<T>(
        &self,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<Option<T>> {
        match self.runtime.block_on(request) {
            Ok(value) => Ok(Some(value)),
            Err(object_store::Error::NotFound { source, .. })
                if !source.to_string().contains("NoSuchBucket") =>
            {
                Ok(None)
            }
            Err(error) => Err(self.explain(&error)),
        }
    }

    /// The error itself is not kept, as it may hold a secret.
    fn explain(&self, error: &(dyn Error + 'static)) -> io::Error {
        const SHOWN_CHARS: usize = 300;
        let text = self.settings.innermost(error);
        let answer = match (element(&text, "Code"), element(&text, "Message")) {
            (Some(code), Some(message)) => format!("the store answers {code}: {message}"),
            (Some(code), None) => format!("the store answers {code}"),
            (None, _) => format!("a request to the store failed: {text}"),
        };
        let one_line = answer.chars().map(|c| if c.is_control() { ' ' } else { c });
        io::Error::other(one_line.take(SHOWN_CHARS).collect::<String>())
    }
}

fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    Some(xml.split_once(&format!("<{name}>"))?.1.split_once('<')?.0)
}

impl Vault for S3Vault {
    fn place(&self) -> String {
        self.address.to_string()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        let stored =
            self.runtime.block_on(self.store.put(&self.address.object(name), bytes.into()));
        stored.map(drop).map_err(|error| self.explain(&error))
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        self.run(async { self.store.get(&self.address.object(name)).await?.bytes().await })
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let prefix = &self.address.prefix;
        let listed = self.runtime.block_on(self.store.list_with_delimiter(Some(prefix)));
        let objects = listed.map_err(|error| self.explain(&error))?.objects;
        // Consoles mark a folder with an empty object that is named for it.
        let inside = objects.iter().filter(|object| object.location != *prefix);
        Ok(inside.filter_map(|object| object.location.filename().map(str::to_owned)).collect())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.run(self.store.delete(&self.address.object(name))).map(drop)
    }
}

impl fmt::Debug for S3Vault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("S3Vault").field(&self.place()).finish()
    }
}
