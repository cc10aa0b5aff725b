//! The `AWS_*` variables, and the client that they describe.

use std::collections::BTreeMap;
use std::error::Error;
use std::io;
use std::time::Duration;

use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::{ClientOptions, RetryConfig};
use reqwest::Url;

use crate::invalid;

const KEY_ID: &str = "AWS_ACCESS_KEY_ID";
const SECRET: &str = "AWS_SECRET_ACCESS_KEY";
const TOKEN: &str = "AWS_SESSION_TOKEN";

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Enough for an object of 8 MiB at 70 KB a second.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);

/// Only the variables named here count, so none can turn on another source of credentials.
pub(crate) struct Settings(BTreeMap<String, String>);

impl Settings {
    pub fn new(variables: impl Iterator<Item = (String, String)>) -> Self {
        let ours = variables.filter(|(name, _)| name.starts_with("AWS_"));
        let mut values =
            BTreeMap::from_iter(ours.map(|(name, value)| (name, value.trim().to_owned())));
        values.retain(|_, value| !value.is_empty());
        Self(values)
    }

    pub fn client(&self, bucket: &str) -> io::Result<AmazonS3> {
        let credential = |name| {
            self.first(&[name])?.map(|(_, value)| value).ok_or_else(|| {
                invalid(format!("there are no credentials for S3: {name} is not set"))
            })
        };
        let mut options = ClientOptions::new()
            .with_connect_timeout(CONNECT_TIMEOUT)
            .with_timeout(REQUEST_TIMEOUT);
        let mut builder = AmazonS3Builder::new()
            .with_bucket_name(bucket)
            .with_access_key_id(credential(KEY_ID)?)
            .with_secret_access_key(credential(SECRET)?)
            // The vault does that itself.
            .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
            // Not every store has the call that deletes many objects.
            .with_disable_bulk_delete(true);
        if let Some((_, token)) = self.first(&[TOKEN])? {
            builder = builder.with_token(token);
        }
        if let Some((name, region)) = self.first(&["AWS_REGION", "AWS_DEFAULT_REGION"])? {
            if !region.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) {
                return Err(invalid(format!("{name} must be a region's name, such as eu-west-1")));
            }
            builder = builder.with_region(region);
        }
        if let Some(endpoint) = self.endpoint()? {
            // Plain HTTP must work on a machine that has no certificates.
            let is_plain = endpoint.scheme() == "http";
            options = options.with_allow_http(is_plain).with_no_system_certificates(is_plain);
            builder = builder.with_endpoint(endpoint);
        }
        // This fails only if the application has chosen a provider already, which then serves.
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds quickly")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        builder.with_client_options(options).build().map_err(|error| {
            io::Error::other(format!("cannot set up a client for S3: {}", self.innermost(&error)))
        })
    }

    /// The innermost cause, which says the most. It is rid of secrets, since a server may quote a
    /// request in its complaint.
    pub fn innermost(&self, error: &(dyn Error + 'static)) -> String {
        let causes = std::iter::successors(Some(error), |&error| error.source());
        let text = causes.last().unwrap_or(error).to_string();
        let secrets = [SECRET, TOKEN, KEY_ID].into_iter().filter_map(|name| self.0.get(name));
        secrets.fold(text, |text, secret| text.replace(secret, "[hidden]"))
    }

    pub fn endpoint(&self) -> io::Result<Option<Url>> {
        let names = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
        let Some((name, text)) = self.first(&names)? else { return Ok(None) };
        let is_plain = |url: &Url| {
            let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-._:/[]".contains(c);
            matches!(url.scheme(), "http" | "https") && url.as_str().chars().all(is_allowed)
        };
        Url::parse(text).ok().filter(is_plain).map(Some).ok_or_else(|| {
            invalid(format!("{name} must be like https://host:port, with no user or password"))
        })
    }

    /// The name and value of the first of `names` that is set. It must be fit for an HTTP header.
    fn first<'a>(&'a self, names: &[&'a str]) -> io::Result<Option<(&'a str, &'a str)>> {
        match names.iter().find_map(|&name| Some((name, self.0.get(name)?.as_str()))) {
            Some((name, value)) if !value.chars().all(|c| c == ' ' || c.is_ascii_graphic()) => {
                Err(invalid(format!("{name} has a character that is not printable ASCII")))
            }
            found => Ok(found),
        }
    }
}
