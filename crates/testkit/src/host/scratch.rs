//! Folders that are removed however the process ends.

use std::{
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use tempfile::TempDir;

/// Its input ends when this process does. It tries twice, as a dying server may still write.
const JANITOR: &str = r#"read -r _; rm -rf -- "$1"; sleep 1; rm -rf -- "$1""#;

static ROOT: Mutex<Option<(TempDir, Child)>> = Mutex::new(None);

/// A new folder, removed when dropped or, failing that, when the process ends.
pub fn scratch_folder(name: &str) -> Result<TempDir> {
    let mut slot = ROOT.lock();
    let (root, _janitor) = match &mut *slot {
        Some(root) => root,
        None => slot.insert(watched_root()?),
    };
    TempDir::with_prefix_in(format!("{name}-"), root).context("could not make a scratch folder")
}

fn watched_root() -> Result<(TempDir, Child)> {
    let root = TempDir::with_prefix("millrace-test-").context("could not make a scratch folder")?;
    let janitor = Command::new("sh")
        .args(["-c", JANITOR, "janitor"])
        .arg(root.path())
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        // A group of its own spares it from Ctrl-C.
        .process_group(0)
        .spawn()
        .context("could not start sh")?;
    Ok((root, janitor))
}
