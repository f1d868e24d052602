//! The work that no record asks for: queues of scripts, windows of joins, and expired sightings.

use std::time::{Duration, Instant};

use anyhow::Result;
use millrace_core::{
    Timestamp,
    records::{Probe, Tick, stage},
};

use super::Worker;
use crate::{join::GRACE, scripts::Job};

const IDLE_WAIT: Duration = Duration::from_millis(200);
const WAIT_FOR_SCRIPTS: Duration = Duration::from_millis(5);
const WINDOWS_EVERY: Duration = Duration::from_millis(200);
/// A round of probes takes two records for each pair of partitions.
const PAUSE_FOR_A_PAIR: Duration = Duration::from_millis(2);
const SWEEP_EVERY: Duration = Duration::from_secs(5);
const EXPIRIES_A_TRANSACTION: usize = 5000;
/// A key outlives its window by this much, for events that reach its partition late.
const EXPIRY_SLACK: Duration = Duration::from_mins(1);

impl Worker {
    /// How long a poll may wait.
    pub(super) fn patience(&self) -> Duration {
        let longest = if self.runner.is_idle() { IDLE_WAIT } else { WAIT_FOR_SCRIPTS };
        let next = self.next_sweep.min(self.next_windows);
        next.saturating_duration_since(Instant::now()).min(longest)
    }

    /// Everything that was read must have been committed.
    pub(super) fn keep_up(&mut self) -> Result<()> {
        self.start_scripts()?;
        let now = Instant::now();
        if now >= self.next_windows {
            self.next_windows = now + WINDOWS_EVERY;
            self.catch_up_quiet_partitions()?;
            self.end_windows()?;
        }
        if now >= self.next_sweep {
            self.next_sweep = now + SWEEP_EVERY;
            self.context.metrics.set_lag("processor", self.consumer.lag());
            self.sweep()?;
        }
        Ok(())
    }

    /// Something may wait on a partition to which no record comes.
    fn catch_up_quiet_partitions(&mut self) -> Result<()> {
        if self.assigned.iter().flatten().all(|number| self.current.contains_key(number)) {
            return Ok(());
        }
        // This fails while an earlier owner's transaction is open, and is tried again.
        for position in self.consumer.committed().unwrap_or_default() {
            if !self.current.contains_key(&position.partition) {
                self.catch_up(position.partition, position.next_offset)?;
            }
        }
        Ok(())
    }

    /// The queues that have waited longest go first.
    fn start_scripts(&mut self) -> Result<()> {
        let mut waiting = Vec::new();
        for (number, partition) in &self.current {
            waiting.extend(partition.queues.iter().map(|(id, it)| (it.served_at, *number, *id)));
        }
        waiting.sort_unstable();
        for (_, partition, pipe) in waiting {
            let queue = self.current.get_mut(&partition).and_then(|it| it.queues.get_mut(&pipe));
            if let Some(queue) = queue.filter(|_| self.runner.has_room_for(pipe)) {
                queue.served_at = Some(Instant::now());
                let events = queue.front(&self.state, partition, pipe)?;
                self.runner.submit(Job {
                    pipe,
                    lookup: self.pipes.get(pipe)?,
                    partition,
                    events,
                })?;
            }
        }
        Ok(())
    }

    /// A result for a partition that is not current is dropped; its event is still in the queue.
    pub(super) fn take_script_results(&mut self) -> Result<()> {
        while let Some(turn) = self.runner.finished() {
            self.budget.note(turn.pipe, turn.slowest_call);
            let Some(partition) = self.current.get(&turn.partition) else { continue };
            let next_offset = partition.next_offset;
            for (queued, verdict) in turn.decided {
                self.output.consumed.insert(turn.partition, next_offset);
                self.decider(turn.partition)?.resume(queued, verdict, &turn.lookup)?;
                self.commit_if_full()?;
            }
        }
        Ok(())
    }

    fn end_windows(&mut self) -> Result<()> {
        let (now, partitions) = (Timestamp::now(), self.context.bus.partitions());
        let mut due = Vec::new();
        for (number, partition) in &self.current {
            let ended = partition.deadlines.iter().filter(|(_, at)| **at + GRACE <= now);
            due.extend(ended.map(|(pipe, _)| (*number, *pipe)));
        }
        let may_probe = Instant::now() >= self.next_probes;
        for (number, pipe) in due {
            let mut decider = self.decider(number)?;
            let more = decider.end_windows(pipe)?;
            let partition = decider.partition;
            if may_probe && let Some(round) = partition.progress.begin(now, partitions) {
                decider.output.consumed.insert(number, partition.next_offset);
                let probe = stage::Step::Probe(Probe { from_partition: number, round });
                (0..partitions).for_each(|to| decider.output.signal(to, probe.clone()));
                self.next_probes = Instant::now() + PAUSE_FOR_A_PAIR * partitions * partitions;
            }
            if more {
                self.next_windows = Instant::now();
            }
            self.commit_if_full()?;
        }
        self.commit()
    }

    /// Removes keys whose windows have passed, from the changelog and then from the disk.
    fn sweep(&mut self) -> Result<()> {
        let (mut swept, mut room) = (Vec::new(), EXPIRIES_A_TRANSACTION);
        let latest = Timestamp::now() - EXPIRY_SLACK;
        for (&number, partition) in &mut self.current {
            let sweep = &mut partition.sweep;
            let has_work = std::mem::take(&mut sweep.has_removals)
                || self.state.expired(number, sweep.from..latest, 1)?.len() > 0;
            if !has_work {
                continue;
            }
            self.output.consumed.insert(number, partition.next_offset);
            if !std::mem::replace(&mut sweep.awaits_tick, true) {
                self.output.signal(number, stage::Step::Tick(Tick {}));
            }
            let Some(before) = sweep.reached().map(|reached| reached - EXPIRY_SLACK) else {
                continue;
            };
            let expired = self.state.expired(number, sweep.from..before, room)?;
            room = room.saturating_sub(expired.len());
            sweep.from = expired.reached().unwrap_or(sweep.from);
            let removals = expired.keys.iter().map(|key| (*key, None));
            self.output.changes.entry(number).or_default().sightings.extend(removals);
            swept.push((number, before, expired));
        }
        self.commit()?;
        if room == 0 {
            self.next_sweep = Instant::now();
        } else if !swept.is_empty() && !self.context.bus.is_shared() {
            // The log is about to drop what a loss of power would otherwise be mended from.
            self.state.sync()?;
        }
        for (number, before, expired) in swept {
            self.state.forget_expiries(expired)?;
            if room > 0 {
                self.context.bus.expire_changelog(number, before.millis());
            }
        }
        if room > 0 { self.state.reclaim() } else { Ok(()) }
    }
}
