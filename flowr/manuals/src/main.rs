//! Writes manual pages and completions below a `share` folder, where `man` and shells look.

use std::path::PathBuf;
use std::{env, fs, io};

use clap_complete::Shell;

fn main() -> io::Result<()> {
    let share = env::args_os().nth(1).ok_or(io::Error::other("usage: flow-manuals SHARE_DIR"))?;
    let folder = |name: &str| {
        let folder = PathBuf::from(&share).join(name);
        fs::create_dir_all(&folder).map(|()| folder)
    };
    for command in [flowc::cli::command(), flowr::cli::command()] {
        let name = command.get_name();
        for (shell, place, file) in [
            (Shell::Bash, "bash-completion/completions", name.into()),
            (Shell::Zsh, "zsh/site-functions", format!("_{name}")),
            (Shell::Fish, "fish/vendor_completions.d", format!("{name}.fish")),
        ] {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command.clone(), name, &mut script);
            fs::write(folder(place)?.join(file), script)?;
        }
        clap_mangen::generate_to(command, folder("man/man1")?)?;
    }
    Ok(())
}
