//! The processor's loop: read, catch the local state up, decide, commit.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use millrace_bus::{Consumer, ConsumerSettings, Message, Topic};
use millrace_core::{
    PipeId, Timestamp, TraceContext,
    partition::Key,
    records::{self, Event},
};
use millrace_runtime::{Context, Pulse, Tasks};
use millrace_store::StoreError;

use crate::{
    decide::{Decider, PipeLookup},
    output::Output,
    state::{Changes, State},
};

const BATCH_RECORDS: usize = 5000;
const BATCH_BYTES: usize = 2 << 20;
/// A batch that fans out past this is committed in parts.
const TRANSACTION_BYTES: usize = 16 << 20;
const PAUSE_AFTER_FAULT: Duration = Duration::from_millis(250);
const EXPIRE_EVERY: Duration = Duration::from_secs(5);
const EXPIRIES_A_TRANSACTION: usize = 5000;
/// A key outlives its window by this much, for events that reach its partition late.
const EXPIRY_SLACK: Duration = Duration::from_mins(5);

pub(crate) struct Worker {
    context: Context,
    tasks: Tasks,
    pulse: Pulse,
    state: State,
    consumer: Consumer,
    /// The partitions whose local state has been caught up since they were assigned.
    current: HashMap<u32, Progress>,
    next_expiry: Instant,
}

#[derive(Default)]
struct Progress {
    next_offset: Option<i64>,
    /// The latest time of acceptance reached. Keys expire by it, so an outage expires none early.
    reached: Timestamp,
    expired_through: Option<Vec<u8>>,
}

impl Worker {
    pub(crate) fn new(context: Context, tasks: Tasks) -> Result<Self> {
        let state = State::open(&context.settings.data_dir.join("state"), &context.bus.log_id())?;
        let consumer = context.bus.consumer(ConsumerSettings {
            group: "processor",
            topics: vec![Topic::Events],
            transactional_id: Some(state.owner_id()?),
            max_wait: Duration::ZERO,
            on_revoke: None,
        })?;
        let pulse = context.health.pulse("processor");
        let (current, next_expiry) = (HashMap::new(), Instant::now() + EXPIRE_EVERY);
        Ok(Self { context, tasks, pulse, state, consumer, current, next_expiry })
    }

    /// Fails only when the local disk does. Faults of the broker and database are waited out.
    pub(crate) fn run(mut self) -> Result<()> {
        let mut joined = false;
        while !self.tasks.is_stopping() {
            let batch =
                match self.consumer.poll(Duration::from_millis(200), BATCH_RECORDS, BATCH_BYTES) {
                    Ok(batch) => batch,
                    Err(error) => {
                        self.wait_out(&error);
                        continue;
                    }
                };
            if batch.assigned.is_some() {
                self.current.clear();
                joined = true;
            }
            let idle = batch.messages.is_empty();
            if self.process(batch.messages)? && self.expire(idle)? && joined {
                self.pulse.working();
            }
        }
        self.consumer.close();
        Ok(())
    }

    /// Says whether the batch was committed. If not, it is read again.
    fn process(&mut self, messages: Vec<Message>) -> Result<bool> {
        let (mut output, mut pipes) = (Output::default(), HashMap::new());
        // With a lease now, the cache has every change made before these events were accepted.
        while !messages.is_empty() && !self.context.config.has_lease() {
            if !self.tasks.block_on(self.context.config.wait_for_lease(PAUSE_AFTER_FAULT))
                && self.tasks.is_stopping()
            {
                return Ok(false);
            }
        }
        for message in messages {
            let partition = message.partition;
            if !self.current.contains_key(&partition) && !self.catch_up(partition)? {
                return Ok(false);
            }
            output.consumed.insert(partition, message.offset + 1);
            let Some(event) = decode(&message) else { continue };
            let pipe = match pipes.entry(event.pipe()) {
                std::collections::hash_map::Entry::Occupied(known) => known.into_mut(),
                std::collections::hash_map::Entry::Vacant(slot) => match self.look_up(event.pipe())
                {
                    Some(pipe) => slot.insert(pipe),
                    None => return Ok(false),
                },
            };
            let progress = self.current.entry(partition).or_default();
            progress.reached = progress.reached.max(event.received());
            let parent =
                message.traceparent.and_then(|header| TraceContext::from_traceparent(&header));
            Decider { context: &self.context, state: &self.state, output: &mut output, partition }
                .decide(event, parent, pipe)?;
            if output.bytes > TRANSACTION_BYTES && !self.commit(std::mem::take(&mut output))? {
                return Ok(false);
            }
        }
        Ok(output.consumed.is_empty() || self.commit(output)?)
    }

    fn commit(&mut self, mut output: Output) -> Result<bool> {
        let (records, positions) = output.take_transaction();
        let written = match self.consumer.transact(records, &positions) {
            Ok(written) => written,
            Err(error) => {
                self.current.clear();
                self.wait_out(&error);
                return Ok(false);
            }
        };
        for (partition, changes) in &output.changes {
            let end = written
                .iter()
                .find(|end| (end.topic, end.partition) == (Topic::Changelog, *partition));
            self.state.apply(*partition, changes, end.map(|end| end.next_offset))?;
        }
        for (partition, next_offset) in output.consumed {
            self.current.entry(partition).or_default().next_offset = Some(next_offset);
        }
        for (outcome, events) in output.outcomes {
            self.context.metrics.count_processed(outcome, events);
        }
        Ok(true)
    }

    /// Reads what other owners wrote to the partition's changelog. False means the process stops.
    fn catch_up(&mut self, partition: u32) -> Result<bool> {
        loop {
            let (state, tasks, mut disk_fault) = (&self.state, &self.tasks, None);
            let mut apply = |messages: &[Message]| {
                let applied = apply_changelog(state, partition, messages)
                    .map_err(|error| disk_fault = Some(error));
                applied
                    .ok()
                    .filter(|()| !tasks.is_stopping())
                    .ok_or_else(|| "interrupted".to_owned())
            };
            let read = self.context.bus.read_changelog(
                partition,
                state.changelog_offset(partition)?,
                &mut apply,
            );
            match (read, disk_fault) {
                (_, Some(fault)) => return Err(fault),
                (Ok(next_offset), None) => {
                    self.state.apply(partition, &Changes::new(), Some(next_offset))?;
                    self.current.insert(partition, Progress::default());
                    return Ok(true);
                }
                (Err(error), None) if self.wait_out(&error) => {}
                (Err(_), None) => return Ok(false),
            }
        }
    }

    /// `None` means the process stops.
    fn look_up(&self, id: PipeId) -> Option<PipeLookup> {
        let config = &self.context.config;
        loop {
            match config.cached_pipe(id).map_or_else(|| self.tasks.block_on(config.pipe(id)), Ok) {
                Ok(found) => return Some(found.map_or(PipeLookup::Deleted, PipeLookup::Found)),
                Err(StoreError::Mismatch(cause)) => return Some(PipeLookup::Broken(cause)),
                Err(error) if self.wait_out(&error) => {}
                Err(_) => return None,
            }
        }
    }

    /// Removes keys whose windows have passed, from the changelog and then from the disk.
    fn expire(&mut self, idle: bool) -> Result<bool> {
        if Instant::now() < self.next_expiry {
            return Ok(true);
        }
        let lag = self.consumer.lag();
        self.context.metrics.set_lag("processor", lag);
        let caught_up = idle && lag <= self.current.len() as u64 && self.context.config.has_lease();
        let (mut output, mut swept, mut room) =
            (Output::default(), Vec::new(), EXPIRIES_A_TRANSACTION);
        for (&partition, progress) in &self.current {
            let Some(next_offset) = progress.next_offset else { continue };
            let before = if caught_up { Timestamp::now() } else { progress.reached } - EXPIRY_SLACK;
            let expired =
                self.state.expired(partition, progress.expired_through.as_deref(), before, room)?;
            if expired.len() > 0 {
                room -= expired.len();
                // The offset stands still, but committing it fences a stale owner's tombstones.
                output.consumed.insert(partition, next_offset);
                expired.keys.iter().for_each(|key| output.remember(partition, *key, None));
                self.context.bus.expire_changelog(partition, before.millis());
                swept.push((partition, expired));
            }
        }
        self.next_expiry = Instant::now() + if room == 0 { Duration::ZERO } else { EXPIRE_EVERY };
        if !swept.is_empty() && !self.commit(output)? {
            return Ok(false);
        }
        for (partition, expired) in swept {
            self.current.entry(partition).or_default().expired_through = expired.resume_after();
            self.state.forget_expiries(expired)?;
        }
        Ok(true)
    }

    /// Shows the fault in readiness, pauses, and says whether to try again.
    fn wait_out(&self, fault: &impl std::fmt::Display) -> bool {
        self.pulse.failing(fault);
        self.tasks.block_on(self.tasks.rest(PAUSE_AFTER_FAULT))
    }
}

/// A record that is not an event was not written by an ingestor, and must not stop those that were.
fn decode(message: &Message) -> Option<Event> {
    let event = records::decode::<Event>(message.value.clone()?)
        .ok()
        .filter(|event| event.id() != Default::default());
    if event.is_none() {
        tracing::error!(message.partition, message.offset, "skipped a record that is not an event");
    }
    event
}

fn apply_changelog(state: &State, partition: u32, messages: &[Message]) -> Result<()> {
    let mut changes = Changes::new();
    for message in messages {
        let key = message.key.as_deref().and_then(Key::from_wire);
        ensure!(
            key.is_some(),
            "record {} of the changelog was written by another version",
            message.offset
        );
        changes.extend(key.zip(Some(message.value.clone().map(records::decode).transpose()?)));
    }
    state.apply(partition, &changes, messages.last().map(|last| last.offset + 1))
}
