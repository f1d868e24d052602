//! Where the machine's processor time goes, read from `/proc`.

use std::fs;

use anyhow::{Context, Result};

use crate::usage::family;

const MICROS_A_TICK: u64 = 10_000;

pub struct ProcessorTime {
    /// Names, ids and ticks at the start.
    processes: Vec<(&'static str, u32, u64)>,
    others_at_start: u64,
}

impl ProcessorTime {
    pub fn start(processes: Vec<(&'static str, u32)>) -> Result<Self> {
        let read = |(name, pid)| Ok((name, pid, family_ticks(pid)?));
        let processes = processes.into_iter().map(read).collect::<Result<_>>()?;
        Ok(Self { processes, others_at_start: others_ticks()? })
    }

    /// What all but this program have used since the start, for each of `events`.
    pub fn total_micros_each(&self, events: usize) -> Result<f64> {
        let ticks = others_ticks()?.saturating_sub(self.others_at_start);
        Ok((ticks * MICROS_A_TICK) as f64 / events as f64)
    }

    /// The same, followed by the part of each named process.
    pub fn micros_each(&self, events: usize) -> Result<String> {
        let each = |now: u64, then| now.saturating_sub(then) * MICROS_A_TICK / events as u64;
        let mut text = format!("{:.0}", self.total_micros_each(events)?);
        for (index, &(name, pid, then)) in self.processes.iter().enumerate() {
            let separator = if index == 0 { ':' } else { ',' };
            text += &format!("{separator} {name} {}", each(family_ticks(pid)?, then));
        }
        Ok(text)
    }
}

fn sum(fields: &str, wanted: &[usize]) -> u64 {
    let fields = Vec::from_iter(fields.split_whitespace());
    wanted.iter().filter_map(|index| fields.get(*index)?.parse::<u64>().ok()).sum()
}

/// The fields of a process's `stat` after its name, which may hold spaces. Empty once it has ended.
fn stat(pid: u32) -> String {
    let line = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
    line.rsplit(')').next().unwrap_or_default().to_owned()
}

/// User and system time, of the process and of its children, living or not.
fn family_ticks(pid: u32) -> Result<u64> {
    Ok(family(pid)?.into_iter().map(|member| sum(&stat(member), &[11, 12, 13, 14])).sum())
}

/// User, nice, system and interrupt time of the machine, less this program's.
fn others_ticks() -> Result<u64> {
    let machine = fs::read_to_string("/proc/stat")?;
    let busy = sum(machine.lines().next().context("/proc/stat is empty")?, &[1, 2, 3, 6, 7]);
    Ok(busy.saturating_sub(sum(&stat(std::process::id()), &[11, 12])))
}
