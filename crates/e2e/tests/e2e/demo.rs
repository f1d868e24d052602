//! `millrace demo`: what it shows, and that it leaves nothing behind.

use std::{fs, path::Path, process::Command};

use crate::support::*;

tests! {
    embedded: [each_fate_is_shown, an_interrupted_demo_cleans_up],
}

fn demo(temporary: &Path) -> Command {
    let binary = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("millrace");
    let mut command = Process::command(binary, Signal::Terminate);
    command.arg("demo").env("TMPDIR", temporary);
    command
}

/// Whether a process names `folder` in its arguments, as the demo's server does.
fn is_served(folder: &Path) -> bool {
    let processes = fs::read_dir("/proc").unwrap().flatten();
    let mut arguments =
        processes.filter_map(|entry| fs::read_to_string(entry.path().join("cmdline")).ok());
    arguments.any(|arguments| arguments.contains(folder.to_str().unwrap()))
}

#[track_caller]
fn assert_nothing_left(folder: &Path) {
    assert!(!is_served(folder), "the server is still running");
    assert_eq!(fs::read_dir(folder).unwrap().count(), 0);
}

fn each_fate_is_shown(_: Mode) {
    let folder = scratch_folder("demo").unwrap();
    // The server would refuse the receiver under one of these, and not start under the other.
    let settings = [("MILLRACE_HTTPS_ONLY", "true"), ("MILLRACE_PARTITIONS", "none")];
    let output = output_of(demo(folder.path()).envs(settings)).unwrap();
    let delivered = output.split_whitespace().find(|word| word.starts_with("msg_")).unwrap();
    for part in [
        &format!("delivered  {delivered}"),
        "answered 200; signature verified",
        "filtered   msg_",
        &format!("dropped as a repeat of {delivered}"),
        "answered 503, then 200",
        "4 accepted = 2 routed + 1 filtered + 1 duplicate; 2 delivered, 0 pending, 0 dead",
        "millrace serve",
    ] {
        assert_mentions(&output, part);
    }
    assert_nothing_left(folder.path());
}

fn an_interrupted_demo_cleans_up(_: Mode) {
    let (folder, logs) = (scratch_folder("demo").unwrap(), scratch_folder("log").unwrap());
    let mut process = Process::spawn(demo(folder.path()), &logs.path().join("demo.log")).unwrap();
    eventually("the demo's server", || is_served(folder.path()), |served| *served);
    output_of(Command::new("sh").args(["-c", &format!("kill -s INT {}", process.pid())])).unwrap();
    let status = process.await_exit().unwrap();
    // On a busy machine the demo may reach its end first.
    assert!(matches!(status.code(), Some(130 | 0)), "{status}");
    assert_nothing_left(folder.path());
}
