//! Checks a flow and compiles it to a manifest.
