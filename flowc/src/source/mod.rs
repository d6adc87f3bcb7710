//! Finding and reading the files of a flow.

mod files;
mod find;
mod http;
mod location;
mod read;

pub(crate) use files::{Disk, Entry, Files};
pub(crate) use find::{EXTENSIONS, Finder, Found, Library, library_folder};
#[cfg(test)]
pub(crate) use http::Page;
pub(crate) use location::{Location, Place};
