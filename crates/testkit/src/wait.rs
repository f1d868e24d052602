//! Waiting on conditions. The limit is generous, since it only matters when a test fails.

use std::{
    fmt::Debug,
    sync::LazyLock,
    thread,
    time::{Duration, Instant},
};

/// How long any one wait may take: `MILLRACE_TEST_PATIENCE` seconds, or 90.
pub fn patience() -> Duration {
    static SECONDS: LazyLock<Option<u64>> =
        LazyLock::new(|| std::env::var("MILLRACE_TEST_PATIENCE").ok()?.parse().ok());
    Duration::from_secs(SECONDS.unwrap_or(90))
}

pub(crate) fn poll<T>(mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let found = attempt();
        if found.is_some() || start.elapsed() > patience() {
            return found;
        }
        let pause = start.elapsed() / 5;
        thread::sleep(pause.clamp(Duration::from_millis(10), Duration::from_millis(250)));
    }
}

/// Reads a value until it is `wanted`, and returns it. Panics with the last one read.
#[track_caller]
pub fn eventually<T: Debug>(
    what: &str,
    mut read: impl FnMut() -> T,
    wanted: impl Fn(&T) -> bool,
) -> T {
    let mut last = None;
    let found = poll(|| {
        last = Some(read());
        last.take_if(|value| wanted(value))
    });
    match found {
        Some(value) => value,
        None => panic!("waited {:?} for {what}; last saw {last:?}", patience()),
    }
}
