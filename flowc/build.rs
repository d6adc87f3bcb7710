//! Lists the guest kit's sources, so that an installed `flowc` carries them.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let folder = |name| PathBuf::from(env::var_os(name).expect("cargo sets it"));
    let kit = folder("CARGO_MANIFEST_DIR").join("../flowcore/kit");
    println!("cargo::rerun-if-changed=../flowcore/kit/src");
    let mut names = Vec::new();
    list(&kit, "src", &mut names)?;
    names.sort();
    let entry = |name| format!("({name:?}, include_str!({:?})),\n", kit.join(name));
    let entries: String = names.iter().map(entry).collect();
    fs::write(folder("OUT_DIR").join("kit_sources.rs"), format!("&[\n{entries}]"))
}

fn list(kit: &Path, folder: &str, names: &mut Vec<String>) -> io::Result<()> {
    for entry in fs::read_dir(kit.join(folder))? {
        let entry = entry?;
        let name = format!("{folder}/{}", entry.file_name().to_string_lossy());
        if entry.path().is_dir() {
            list(kit, &name, names)?;
        } else if name.ends_with(".rs") || name.ends_with(".md") {
            names.push(name);
        }
    }
    Ok(())
}
