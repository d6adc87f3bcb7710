//! The `flowr` command.

/// Values are often freed on another thread than the one that made them, which this does well.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    flowr::cli::main()
}
