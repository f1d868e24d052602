//! The processor's loop: read, catch the local state up, decide, commit.

mod faults;
mod upkeep;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use anyhow::{Context as _, Result, bail, ensure};
pub(crate) use faults::Faults;
use faults::{Interrupted, PAUSE};
use millrace_bus::{Consumer, ConsumerSettings, Message, Topic};
use millrace_core::Timestamp;
use millrace_runtime::{Context, Tasks};

use crate::{
    decide::Decider,
    output::Output,
    partition::Partition,
    pipes::Pipes,
    scripts::{Budget, Runner},
    state::{Changes, State},
};

const BATCH_RECORDS: usize = 5000;
const BATCH_BYTES: usize = 1 << 20;
/// A batch that fans out past this is committed in parts.
const TRANSACTION_BYTES: usize = 16 << 20;

pub(crate) struct Worker {
    context: Context,
    faults: Faults,
    state: State,
    consumer: Consumer,
    pipes: Pipes,
    budget: Budget,
    runner: Runner,
    /// `None` until the group has been joined.
    assigned: Option<Vec<u32>>,
    /// The partitions whose local state has been caught up since they were assigned.
    current: BTreeMap<u32, Partition>,
    output: Output,
    next_sweep: Instant,
    next_windows: Instant,
    next_probes: Instant,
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
        let runner = Runner::start(context.clone(), &tasks)?;
        let (faults, now) =
            (Faults { tasks, pulse: context.health.pulse("processor") }, Instant::now());
        Ok(Self {
            pipes: Pipes::new(context.config.clone(), faults.clone()),
            context,
            faults,
            state,
            consumer,
            budget: Budget::default(),
            runner,
            assigned: None,
            current: BTreeMap::new(),
            output: Output::default(),
            next_sweep: now,
            next_windows: now,
            next_probes: now,
        })
    }

    /// Fails only when the local disk does. Faults of the broker and database are waited out.
    pub(crate) fn run(mut self) -> Result<()> {
        while !self.faults.tasks.is_stopping() {
            match self.turn() {
                Ok(()) if self.assigned.is_some() => self.faults.pulse.working(),
                Err(error) if !error.is::<Interrupted>() => return Err(error),
                _ => {}
            }
        }
        self.consumer.close();
        Ok(())
    }

    fn turn(&mut self) -> Result<()> {
        let batch = match self.consumer.poll(self.patience(), BATCH_RECORDS, BATCH_BYTES) {
            Ok(batch) => batch,
            Err(error) => return self.give_up(&error),
        };
        if let Some(assigned) = batch.assigned {
            if self.assigned.is_none() && self.state.is_inherited {
                // A crash takes the latest sightings, and an id's repeat may come to any partition.
                assigned.iter().try_for_each(|number| self.read_changelog(*number))?;
            }
            self.current.clear();
            self.assigned = Some(assigned);
        }
        // With a lease now, the cache has every change made before these events were accepted.
        while !self.context.config.has_lease() {
            if batch.messages.is_empty() {
                self.faults.tasks.block_on(self.context.config.wait_for_lease(PAUSE / 10));
                return Ok(());
            }
            self.faults.tasks.block_on(self.context.config.wait_for_lease(PAUSE));
            ensure!(!self.faults.tasks.is_stopping(), Interrupted);
        }
        self.pipes.refresh(&batch.messages);
        self.budget.renew();
        self.take_script_results()?;
        for message in &batch.messages {
            self.handle(message)?;
        }
        self.commit()?;
        self.keep_up()
    }

    fn handle(&mut self, message: &Message) -> Result<()> {
        if !self.current.contains_key(&message.partition) {
            self.catch_up(message.partition, message.offset)?;
        }
        while !self.decider(message.partition)?.handle(message)? {
            self.output.consumed.insert(message.partition, message.offset);
            self.commit()?;
        }
        self.output.consumed.insert(message.partition, message.offset + 1);
        self.commit_if_full()
    }

    fn decider(&mut self, partition: u32) -> Result<Decider<'_>> {
        Ok(Decider {
            context: &self.context,
            state: &self.state,
            pipes: &mut self.pipes,
            budget: &mut self.budget,
            partition: self.current.get_mut(&partition).context("a partition is not caught up")?,
            output: &mut self.output,
        })
    }

    fn commit_if_full(&mut self) -> Result<()> {
        if self.output.bytes > TRANSACTION_BYTES { self.commit() } else { Ok(()) }
    }

    fn commit(&mut self) -> Result<()> {
        if self.output.consumed.is_empty() {
            return Ok(());
        }
        let mut output = std::mem::take(&mut self.output);
        let (records, positions) = output.take_transaction();
        let written = match self.consumer.transact(records, &positions) {
            Ok(written) => written,
            Err(error) => {
                self.current.clear();
                return self.give_up(&error);
            }
        };
        for (number, changes) in &output.changes {
            let end = written
                .iter()
                .find(|end| (end.topic, end.partition) == (Topic::Changelog, *number));
            self.state.apply(*number, changes, end.map(|end| end.next_offset))?;
            if let Some(Partition { sweep, .. }) = self.current.get_mut(number) {
                sweep.from = sweep.from.min(changes.earliest_expiry().unwrap_or(Timestamp::MAX));
                sweep.has_removals |= changes.shelf.values().any(Option::is_none);
            }
        }
        for (number, next_offset) in output.consumed {
            self.current.entry(number).and_modify(|partition| partition.next_offset = next_offset);
        }
        for (outcome, events) in output.outcomes {
            self.context.metrics.count_processed(outcome, events);
        }
        Ok(())
    }

    fn give_up(&self, fault: &impl std::fmt::Display) -> Result<()> {
        self.faults.wait_out(fault)?;
        bail!(Interrupted)
    }

    fn catch_up(&mut self, number: u32, next_offset: i64) -> Result<()> {
        self.read_changelog(number)?;
        self.current.insert(number, Partition::load(&self.state, number, next_offset)?);
        Ok(())
    }

    /// Reads what the local state lacks of the partition's changelog.
    fn read_changelog(&self, number: u32) -> Result<()> {
        let (state, tasks) = (&self.state, &self.faults.tasks);
        if self.context.bus.is_shared() {
            // Kafka keeps a tombstone for at least this long.
            let kept = self.context.settings.topic_retention.max(Duration::from_hours(24));
            state.discard_if_older(number, Timestamp::now() - kept / 2)?;
        }
        let end = loop {
            let mut disk_fault = None;
            let mut apply = |messages: &[Message]| {
                let end = messages.last().map(|last| last.offset + 1);
                let applied = Changes::read(messages).and_then(|it| state.apply(number, &it, end));
                disk_fault = applied.err();
                let go_on = disk_fault.is_none() && !tasks.is_stopping();
                go_on.then_some(()).ok_or_else(|| Interrupted.to_string())
            };
            let from = state.changelog_offset(number)?;
            match (self.context.bus.read_changelog(number, from, &mut apply), disk_fault) {
                (_, Some(fault)) => return Err(fault),
                (Ok(end), None) => break end,
                (Err(error), None) => self.faults.wait_out(&error)?,
            }
        };
        state.apply(number, &Changes::default(), Some(end))
    }
}
