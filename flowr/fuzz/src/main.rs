//! Checks the parsers' properties on inputs that libFuzzer makes. `FLOW_FUZZ_TARGET` names the
//! parser, so that one build serves them all. A broken property is a panic.

#![no_main]

mod csv;
mod json;
mod json_stream;
mod messagepack;

// These are flowr's own files, since linking flowr would build wasmtime with coverage.
#[path = "../../src/context/json_reader.rs"]
mod json_reader;
#[path = "../../src/context/json_splitter.rs"]
mod json_splitter;
#[allow(dead_code)]
#[path = "../../src/context/reader.rs"]
mod reader;

// The reader looks for its input under these three names.
mod feed;
use feed as control;
use feed as source;

use std::sync::LazyLock;

static TARGET: LazyLock<fn(&[u8])> =
    LazyLock::new(|| match std::env::var("FLOW_FUZZ_TARGET").as_deref() {
        Ok("csv") => csv::check,
        Ok("json") => json::check,
        Ok("json-stream") => json_stream::check,
        Ok("messagepack") => messagepack::check_core,
        Ok("kit") => messagepack::check_kit,
        _ => panic!("set FLOW_FUZZ_TARGET to csv, json, json-stream, messagepack or kit"),
    });

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET(bytes));
