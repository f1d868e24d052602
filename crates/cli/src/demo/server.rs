//! `millrace serve` as a child process, on a temporary folder.

use std::{
    env,
    fs::{self, File},
    path::Path,
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

use super::wait_for;

const LOG: &str = "server.log";

/// Stopped, and its folder removed, when dropped.
pub struct Server {
    child: Child,
    folder: TempDir,
}

impl Server {
    pub fn spawn(program: &Path, key: &str) -> Result<Self> {
        let folder =
            TempDir::with_prefix("millrace-demo-").context("cannot make a temporary folder")?;
        let log = File::create(folder.path().join(LOG))?;
        let mut command = Command::new(program);
        // The user's settings could point the demo at a real database, broker or collector.
        for (name, _) in env::vars_os() {
            let text = name.to_string_lossy();
            if text.starts_with("MILLRACE_") || text.starts_with("OTEL_") || text == "RUST_LOG" {
                command.env_remove(name);
            }
        }
        let child = command
            .args(["serve", "--listen", "127.0.0.1:0", "--allow-destination-cidr", "127.0.0.1"])
            .arg("--data-dir")
            .arg(folder.path().join("data"))
            .env("MILLRACE_BOOTSTRAP_KEY", key)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()
            .with_context(|| format!("cannot start {}", program.display()))?;
        Ok(Self { child, folder })
    }

    /// The server takes any free port, and logs which.
    pub async fn await_url(&mut self) -> Result<String> {
        wait_for("the server to start", async || {
            if let Some(status) = self.child.try_wait()? {
                bail!("the server ended with {status}");
            }
            let log = self.log();
            let line = log.split_once("listening on ").and_then(|(_, rest)| rest.split_once('\n'));
            Ok(line.map(|(url, _)| url.trim().to_owned()))
        })
        .await
    }

    pub fn log_tail(&self) -> String {
        let log = self.log();
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(20)..].join("\n")
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join(LOG)).unwrap_or_default()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Its data is about to go, so there is nothing to drain. Both fail only if it has ended.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
