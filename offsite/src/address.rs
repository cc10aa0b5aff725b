//! `s3://bucket/prefix`.

use std::{fmt, io};

use object_store::path::Path;

use crate::invalid;

pub(crate) struct Address {
    pub bucket: String,
    pub prefix: Path,
}

impl Address {
    pub fn parse(place: &str) -> io::Result<Self> {
        let rest = place.strip_prefix("s3://");
        let rest = rest.ok_or_else(|| invalid("a place in S3 looks like s3://bucket/prefix"))?;
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        if !bucket.starts_with(|c: char| c.is_ascii_alphanumeric())
            || !bucket.chars().all(is_allowed)
        {
            // It is not shown, since people put keys there.
            return Err(invalid(
                "s3:// must be followed by a bucket's name alone, of letters, digits, \"-\", \".\" and \"_\"",
            ));
        }
        let prefix = Path::parse(prefix).map_err(|_| {
            invalid(format!(
                "the prefix {prefix:?} has a control character, or a part that is empty, \".\" or \"..\""
            ))
        })?;
        Ok(Self { bucket: bucket.to_owned(), prefix })
    }

    pub fn object(&self, name: &str) -> Path {
        self.prefix.clone().join(name)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}", self.bucket)?;
        self.prefix.parts().try_for_each(|part| write!(f, "/{}", part.as_ref()))
    }
}
