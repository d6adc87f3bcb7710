//! The `flowr` command.

fn main() -> std::process::ExitCode {
    flowr::cli::main()
}
