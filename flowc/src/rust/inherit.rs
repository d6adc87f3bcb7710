//! Makes a Cargo manifest stand alone.

use std::path::Path;

use toml::{Table, Value};

/// Writes out what `manifest` takes from the manifest `root` of its workspace in `folder`, and
/// drops what only its tests and programs need.
pub(super) fn inherit(manifest: &mut Table, root: &Table, folder: &Path) -> Result<(), String> {
    let shared = |table: &str, key: &str| {
        let value = root.get("workspace").and_then(|workspace| workspace.get(table)?.get(key));
        value.cloned().ok_or_else(|| format!("no workspace around it sets `{table}.{key}`"))
    };
    drop_development(manifest);
    for (key, value) in
        table_at(manifest, "package").iter_mut().filter(|(_, value)| is_inherited(value))
    {
        *value = shared("package", key)?;
    }
    if manifest.get("lints").is_some_and(is_inherited) {
        manifest.remove("lints");
    }
    for (name, dependency) in dependencies(manifest).filter(|(_, value)| is_inherited(value)) {
        let mut whole = shared("dependencies", name)?;
        anchor(&mut whole, folder);
        let mut whole = detailed(&whole);
        for (key, value) in detailed(dependency).into_iter().filter(|(key, _)| key != "workspace") {
            match (whole.get_mut(&key), value) {
                (Some(Value::Array(features)), Value::Array(more)) => features.extend(more),
                (_, value) => drop(whole.insert(key, value)),
            }
        }
        *dependency = whole.into();
    }
    if let Some(patches) = root.get("patch") {
        manifest.insert("patch".into(), patches.clone());
        self::patches(manifest).for_each(|(_, patch)| anchor(patch, folder));
    }
    Ok(())
}

fn drop_development(manifest: &mut Table) {
    let mut dropped = Vec::new();
    let mut drop_from = |table: &mut Table| {
        let lists = ["dev-dependencies", "dev_dependencies"].map(|key| table.remove(key));
        dropped.extend(
            lists.iter().flatten().flat_map(Value::as_table).flat_map(Table::keys).cloned(),
        );
    };
    drop_from(manifest);
    entries(manifest.get_mut("target"))
        .flat_map(|(_, target)| target.as_table_mut())
        .for_each(drop_from);
    for (name, _) in dependencies(manifest) {
        dropped.retain(|other| other != name);
    }
    for enabled in entries(manifest.get_mut("features")).flat_map(|(_, list)| list.as_array_mut()) {
        enabled.retain(|feature| {
            let owner = feature.as_str().and_then(|feature| feature.split_once('/'));
            owner.is_none_or(|(owner, _)| !dropped.iter().any(|name| name == owner))
        });
    }
    for key in ["bin", "example", "test", "bench", "profile", "workspace"] {
        manifest.remove(key);
    }
    let package = table_at(manifest, "package");
    package.retain(|key, _| !["workspace", "default-run"].contains(&key));
    for key in ["autobins", "autoexamples", "autotests", "autobenches"] {
        package.insert(key.into(), false.into());
    }
}

/// The table at `key`, which is made if there is none.
pub(super) fn table_at<'t>(table: &'t mut Table, key: &str) -> &'t mut Table {
    if !table.get(key).is_some_and(Value::is_table) {
        table.insert(key.into(), Table::new().into());
    }
    table[key].as_table_mut().expect("it was just made a table")
}

/// The dependencies of the crate and of its build script, on every platform.
pub(super) fn dependencies(manifest: &mut Table) -> impl Iterator<Item = (&String, &mut Value)> {
    let is_list =
        |key: &str| ["dependencies", "build-dependencies", "build_dependencies"].contains(&key);
    let mut lists = Vec::new();
    for (key, value) in manifest.iter_mut() {
        if key == "target" {
            let inner = entries(Some(value)).flat_map(|(_, target)| entries(Some(target)));
            lists.extend(inner.filter(|(key, _)| is_list(key)).map(|(_, list)| list));
        } else if is_list(key) {
            lists.push(value);
        }
    }
    lists.into_iter().flat_map(|list| entries(Some(list)))
}

pub(super) fn patches(manifest: &mut Table) -> impl Iterator<Item = (&String, &mut Value)> {
    entries(manifest.get_mut("patch")).flat_map(|(_, registry)| entries(Some(registry)))
}

/// A dependency as a table, also when it is written as a version.
pub(super) fn detailed(dependency: &Value) -> Table {
    let version = || Table::from_iter([("version".into(), dependency.clone())]);
    dependency.as_table().cloned().unwrap_or_else(version)
}

fn entries(table: Option<&mut Value>) -> impl Iterator<Item = (&String, &mut Value)> {
    table.and_then(Value::as_table_mut).into_iter().flatten()
}

fn is_inherited(value: &Value) -> bool {
    value.get("workspace").and_then(Value::as_bool) == Some(true)
}

/// Makes the path of a dependency that is written in `folder` absolute.
fn anchor(dependency: &mut Value, folder: &Path) {
    if let Some(Value::String(path)) = dependency.get_mut("path") {
        *path = folder.join(&path).to_string_lossy().into();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_member_stands_alone() {
        let table = |text: &str| text.parse::<Table>().unwrap();
        let root = table(
            "[workspace]
             package.edition = '2021'
             dependencies = { a = { path = 'a', features = ['x'] }, b = '2' }
             [patch.crates-io]
             c.path = 'c'",
        );
        let member = "package = { name = 'm', edition.workspace = true }
             lints.workspace = true
             profile.release.opt-level = 0
             features.more = ['a/z', 'helper/z']
             dependencies.a = { workspace = true, features = ['y'] }
             dev-dependencies.helper.workspace = true
             target.wasm.dependencies.b = { workspace = true, optional = true }";
        let mut alone = table(member);
        inherit(&mut alone, &root, Path::new("/w")).unwrap();
        table_at(&mut alone, "package").retain(|key, _| !key.starts_with("auto"));
        let expected = "package = { name = 'm', edition = '2021' }
             features.more = ['a/z']
             dependencies.a = { path = '/w/a', features = ['x', 'y'] }
             target.wasm.dependencies.b = { version = '2', optional = true }
             patch.crates-io.c.path = '/w/c'";
        assert_eq!(alone, table(expected));

        let refusal = inherit(&mut table(member), &Table::new(), Path::new("/w"));
        assert_eq!(refusal.unwrap_err(), "no workspace around it sets `package.edition`");
    }
}
