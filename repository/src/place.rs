//! A vault whose failures are the kernel's errors, and name the place.

use std::sync::Arc;
use std::{fmt, io};

use koda_kernel::{Bytes, Error, ErrorKind, Result, Vault};

const FIRST_PAGE: usize = 1000;

#[derive(Clone)]
pub struct Place(pub Arc<dyn Vault>);

impl Place {
    pub fn put(&self, name: &str, bytes: Bytes) -> Result<()> {
        self.0.put(name, bytes).map_err(|cause| self.failed("store", name, &cause))
    }

    pub fn get(&self, name: &str) -> Result<Option<Bytes>> {
        self.0.get(name).map_err(|cause| self.failed("fetch", name, &cause))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.0.remove(name).map_err(|cause| self.failed("remove", name, &cause))
    }

    /// The names that start with `prefix`, in order.
    pub fn list(&self, prefix: &str) -> Result<Vec<String>> {
        let listed = match prefix {
            "" => self.0.list_after("", usize::MAX),
            _ => self.list_after(prefix, "", usize::MAX),
        };
        listed.map_err(|cause| self.failed("list", "what is", &cause))
    }

    /// The first `limit` of the names that are `prefix` and then something that sorts after `rest`.
    pub fn list_after(&self, prefix: &str, rest: &str, limit: usize) -> io::Result<Vec<String>> {
        let start = format!("{prefix}{rest}");
        let mut names: Vec<String> = Vec::new();
        // Pages grow, since a folder is read whole for each.
        let mut page = FIRST_PAGE;
        while names.len() < limit {
            let wanted = page.min(limit - names.len());
            let found = self.0.list_after(names.last().unwrap_or(&start), wanted)?;
            let before = names.len();
            names.extend(found.into_iter().take_while(|name| name.starts_with(prefix)));
            if names.len() - before < wanted {
                break;
            }
            page = page.saturating_mul(8);
        }
        Ok(names)
    }

    pub fn damaged(&self, name: &str) -> Error {
        Error::new(ErrorKind::Damaged, format!("{self}/{name} is damaged"))
    }

    fn failed(&self, action: &str, name: &str, cause: &io::Error) -> Error {
        Error::of_vault(cause, format_args!("cannot {action} {name} in {self}: {cause}"))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.place())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It has `a-0000` to `a-9999`, and the same with `b` and `c`.
    struct Crowded;

    impl Vault for Crowded {
        fn place(&self) -> String {
            "crowded".into()
        }

        fn put(&self, _: &str, _: Bytes) -> io::Result<()> {
            Ok(())
        }

        fn get(&self, _: &str) -> io::Result<Option<Bytes>> {
            Ok(None)
        }

        fn list(&self) -> io::Result<Vec<String>> {
            let names = |letter| (0..10_000).map(move |number| format!("{letter}-{number:04}"));
            Ok(['a', 'b', 'c'].into_iter().flat_map(names).collect())
        }

        fn remove(&self, _: &str) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_listing_by_prefix_goes_on_through_pages() {
        let place = Place(Arc::new(Crowded));
        let all = Crowded.list().unwrap();
        assert!(place.list("b-").unwrap() == all[10_000..20_000]);
        assert!(place.list_after("c-", "0009", 1500).unwrap() == all[20_010..21_510]);
        assert!(place.list("bb-").unwrap().is_empty());
    }
}
