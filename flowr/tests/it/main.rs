//! `flowr` as its users meet it: compiled flows, run by the command or by a host program.

mod bad_manifests;
mod cases;
mod code_cache;
mod debugger;
mod failure;
mod files;
mod filter;
mod guest_limits;
mod guests;
mod hosting;
mod http;
mod images;
mod kit;
mod limits;
mod numeric_wasm;
mod outside;
mod recovery;
mod reporting;
mod server;
mod sketch;
mod stdio;
mod sub_flows;
mod support;
mod terminal;
mod tracing;
