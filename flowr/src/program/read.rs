//! Reading a manifest and the files that it names.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use flowcore::manifest::{FORMAT, Manifest};
use flowcore::units::show_size;
use serde::Deserialize;

const MANIFEST_BYTES: usize = 1 << 30;

pub(super) fn read_manifest(path: &Path) -> Result<Manifest, String> {
    if path.extension().is_some_and(|end| ["toml", "yaml", "yml"].iter().any(|it| end == *it)) {
        return Err(
            "this is a definition, not a manifest; `flowc run` compiles and runs one".into()
        );
    }
    let bytes = read_limited(path, MANIFEST_BYTES).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => "there is no such file; `flowc` makes it from a flow".into(),
        _ => error.to_string(),
    })?;
    parse_manifest(&flowcore::text::decode(&bytes).map_err(|error| error.to_string())?)
}

fn parse_manifest(text: &str) -> Result<Manifest, String> {
    #[derive(Deserialize)]
    struct Version {
        format: u64,
    }

    let mut parser = serde_json::Deserializer::from_str(text);
    // Only values nest, and they enforce their own limit.
    parser.disable_recursion_limit();
    let parsed = Manifest::deserialize(&mut parser).and_then(|whole| parser.end().map(|()| whole));
    // A newer format need not parse as ours, and its version explains more than a parse error.
    let format = match &parsed {
        Ok(manifest) => Some(manifest.format.into()),
        Err(_) => serde_json::from_str::<Version>(text).ok().map(|version| version.format),
    };
    match format {
        Some(0) => Err("there is no format version 0".into()),
        Some(format) if format > FORMAT.into() => Err(format!(
            "it has format version {format}, and this flowr reads up to {FORMAT}; \
             upgrade flowr, or compile the flow again"
        )),
        _ => parsed.map_err(|error| format!("not a valid manifest: {error}")),
    }
}

/// Reads a whole file, unless it has more than `limit` bytes.
pub(crate) fn read_limited(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let too_large =
        || io::Error::other(format!("it is over the limit of {}", show_size(limit as u64)));
    let file = File::open(path)?;
    let size = file.metadata()?.len();
    if size > limit as u64 {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(size as usize);
    file.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit { Err(too_large()) } else { Ok(bytes) }
}
