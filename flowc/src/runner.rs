//! Starting `flowr`: where it is, the options that pass through to it, and `flowc run`.

use std::ffi::OsString;
use std::fs::File;
use std::path::{self, Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, io};

use clap::Args;

use crate::diagnostic::Diagnostic;

/// What a flow may need of `flowr` in order to work at all.
#[derive(Args)]
pub(crate) struct RunnerFlags {
    /// Run the built-in library as WASM
    #[arg(short, long)]
    wasm: bool,
    /// Let flows read files under this folder too
    #[arg(long, value_name = "DIR")]
    allow_read: Vec<PathBuf>,
    /// Let flows write files under this folder too
    #[arg(long, value_name = "DIR")]
    allow_write: Vec<PathBuf>,
    /// Let flows send HTTP requests to this host, or host:port
    #[arg(long, value_name = "HOST")]
    allow_net: Vec<String>,
    /// Let flows read this environment variable
    #[arg(long, value_name = "NAME")]
    allow_env: Vec<String>,
    /// Let flows run this program, with any arguments
    #[arg(long, value_name = "PROGRAM")]
    allow_run: Vec<String>,
    /// Keep at most this many model servers running [default: 2]
    #[arg(long, value_name = "N")]
    max_servers: Option<std::num::NonZeroUsize>,
}

impl RunnerFlags {
    pub(crate) fn words(&self, network: &flownet::Settings) -> Vec<String> {
        let mut words = Vec::new();
        words.extend(self.allow_read.iter().map(|it| path_option("allow-read", it)));
        words.extend(self.allow_write.iter().map(|it| path_option("allow-write", it)));
        words.extend(self.allow_net.iter().map(|host| format!("--allow-net={host}")));
        words.extend(network_words(network));
        words.extend(self.allow_env.iter().map(|name| format!("--allow-env={name}")));
        words.extend(self.allow_run.iter().map(|program| format!("--allow-run={program}")));
        words.extend(self.max_servers.map(|most| format!("--max-servers={most}")));
        words.extend(self.wasm.then(|| "--wasm".into()));
        words
    }
}

/// The flags that give the runner these authorities and this proxy.
pub(crate) fn network_words(network: &flownet::Settings) -> impl Iterator<Item = String> {
    let authorities = network.ca_files.iter().map(|it| path_option("ca", it));
    authorities.chain(network.proxy.iter().map(|proxy| format!("--proxy={proxy}")))
}

/// Writes an option with an absolute path, because the runner may work in another folder.
pub(crate) fn path_option(name: &str, path: &Path) -> String {
    format!("--{name}={}", path::absolute(path).as_deref().unwrap_or(path).display())
}

/// The `flowr` beside this program, or else the one on the `PATH`.
pub(crate) fn command() -> Command {
    let name = format!("flowr{}", env::consts::EXE_SUFFIX);
    let beside = env::current_exe().ok().map(|flowc| flowc.with_file_name(&name));
    Command::new(beside.filter(|path| path.is_file()).unwrap_or(name.into()))
}

pub(crate) fn cannot_start(cause: io::Error) -> Diagnostic {
    Diagnostic::new(format!("cannot start flowr: {cause}"))
        .help("it must be beside flowc, or on the PATH")
}

pub(crate) fn not_an_option(path: &Path) -> PathBuf {
    let looks_like_one = path.as_os_str().as_encoded_bytes().starts_with(b"-");
    if looks_like_one { Path::new(".").join(path) } else { path.into() }
}

/// Runs the manifest in `file`, which was written to `path`. By now another flow of the same folder
/// may have been compiled to that path, as in `flowc run a | flowc run b`.
pub(crate) fn run_manifest(
    mut runner: Command,
    path: &Path,
    file: Option<&File>,
    args: &[OsString],
) -> Result<ExitCode, Diagnostic> {
    if let Some(inherited) = file.and_then(inherit_fd) {
        runner.arg("--manifest-contents").arg(inherited);
    }
    runner.arg(not_an_option(path)).args(args);
    exec(runner).map_err(cannot_start)
}

/// Keeps a file open for the next program, and gives the name that it will have there.
#[cfg(any(target_os = "linux", target_os = "macos"))]
fn inherit_fd(mut file: &File) -> Option<PathBuf> {
    use std::io::Seek;
    use std::os::fd::AsRawFd;

    file.rewind().ok()?;
    rustix::io::fcntl_setfd(file, rustix::io::FdFlags::empty()).ok()?;
    Some(PathBuf::from(format!("/dev/fd/{}", file.as_raw_fd()))).filter(|name| name.exists())
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
fn inherit_fd(_: &File) -> Option<PathBuf> {
    None
}

/// Replaces this process, so that signals and the exit status are the runner's own.
#[cfg(unix)]
pub(crate) fn exec(mut runner: Command) -> io::Result<ExitCode> {
    Err(std::os::unix::process::CommandExt::exec(&mut runner))
}

#[cfg(not(unix))]
pub(crate) fn exec(mut runner: Command) -> io::Result<ExitCode> {
    let code = runner.status()?.code().and_then(|code| u8::try_from(code).ok());
    Ok(code.map_or(ExitCode::FAILURE, ExitCode::from))
}
