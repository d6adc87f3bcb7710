//! Looking on servers.

use std::io::{self, ErrorKind};

use url::Url;

use super::{EXTENSIONS, Finder, suffixes, unreadable};
use crate::diagnostic::Diagnostic;
use crate::limits::{DEFINITION_BYTES, HTTP_REQUESTS};
use crate::rust::is_cargo_manifest;
use crate::source::Location;
use crate::source::location::{extension, public_url};

impl Finder<'_> {
    pub(super) fn remote_definition(&mut self, url: &Url) -> Result<Location, Diagnostic> {
        let path = url.path().trim_end_matches('/');
        let names_a_file = EXTENSIONS.contains(&&*extension(path));
        let mut failure = Diagnostic::new(format!("cannot find `{}`", public_url(url)));
        let suffixes = suffixes(path.rsplit('/').next().unwrap_or(path));
        for suffix in suffixes.take(if names_a_file { 1 } else { usize::MAX }) {
            self.check_total()?;
            let mut candidate = url.clone();
            candidate.set_path(&format!("{path}{suffix}"));
            match self.fetch(&candidate, DEFINITION_BYTES) {
                Ok(None) => {}
                // A folder's index page.
                Ok(Some(found)) if !names_a_file && self.pages[&found].is_html => {}
                Ok(Some(found))
                    if !names_a_file
                        && is_cargo_manifest(found.path(), || {
                            Some(self.pages[&found].bytes.clone())
                        }) => {}
                Ok(Some(found)) => return Ok(Location::remote(found)),
                Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {
                    failure = unreadable(public_url(url), cause);
                }
                Err(cause) => return Err(unreadable(public_url(&candidate), cause)),
            }
        }
        Err(failure)
    }

    pub(super) fn remote_file(
        &mut self,
        url: &Url,
        limit: usize,
    ) -> Result<Option<Location>, Diagnostic> {
        self.check_total()?;
        let found = self.fetch(url, limit).map_err(|cause| unreadable(public_url(url), cause))?;
        Ok(found.map(Location::remote))
    }

    /// Fetches a URL once, and gives the key of the answer in `pages`.
    fn fetch(&mut self, url: &Url, limit: usize) -> io::Result<Option<Url>> {
        if let Some(known) = self.asked.get(url) {
            return Ok(known.clone());
        }
        self.requests += 1;
        if self.requests > HTTP_REQUESTS {
            let cause = format!("the flow passes the limit of {HTTP_REQUESTS} requests");
            return Err(io::Error::other(cause));
        }
        log::info!("fetching {}", public_url(url));
        let found = self.files.fetch(url, limit)?.map(|page| {
            self.bytes_read += page.bytes.len();
            self.pages.entry(page.url.clone()).or_insert(page).url.clone()
        });
        self.asked.insert(url.clone(), found.clone());
        Ok(found)
    }
}
