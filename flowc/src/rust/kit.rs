//! The guest kit, which `flowc` carries.

use toml::Table;

use crate::disk::sha256;

/// The name of the kit's crate.
pub(crate) const NAME: &str = "flowkit";

/// The versions that the kit is tested with, for a function that has no lock file.
pub(super) const LOCK_FILE: &str = include_str!("../../../Cargo.lock");

const MANIFEST: &str = include_str!("../../../flowcore/kit/Cargo.toml");
const SOURCES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/kit_sources.rs"));

/// The crate without its tests, as paths and texts.
pub(crate) fn files() -> Vec<(&'static str, String)> {
    let mut manifest: Table = MANIFEST.parse().expect("cargo has read it");
    manifest.remove("dev-dependencies");
    let sources = SOURCES.iter().map(|(path, text)| (*path, text.to_string()));
    sources.chain([("Cargo.toml", manifest.to_string())]).collect()
}

/// A hash that changes whenever the kit does.
pub(super) fn digest() -> String {
    let texts = SOURCES.iter().flat_map(|(path, text)| [*path, *text]).chain([MANIFEST]);
    sha256(Vec::from_iter(texts).join("\0"))[..16].into()
}
