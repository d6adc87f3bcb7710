//! Runs a compiled flow.
