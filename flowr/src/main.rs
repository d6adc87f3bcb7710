//! The `flowr` command.

/// Values are often freed on another thread than the one that made them, and mimalloc does that
/// quickly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    flowr::cli::main()
}
