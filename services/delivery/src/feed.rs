//! The thread that reads the topics, and runs one engine for each assignment of partitions.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context as _, Result, ensure};
use millrace_bus::{Consumer, ConsumerSettings, Message, Position, Topic};
use millrace_runtime::{Context, Pulse, Tasks};
use parking_lot::Mutex;
use tokio::{
    sync::{mpsc, oneshot, watch},
    task::JoinHandle,
};

use crate::engine::{Engine, Links};

const POLL: Duration = Duration::from_millis(200);
const BATCH_RECORDS: usize = 512;
const BATCH_BYTES: usize = 1 << 20;
const COMMIT_EVERY: Duration = Duration::from_millis(200);
/// How old an attempt may grow before it is given up and left to the next owner. Every destination
/// on the partitions waits meanwhile, so a rebalance allows less than a shutdown.
const GRACE_ON_REBALANCE: Duration = Duration::from_secs(2);
const GRACE_ON_SHUTDOWN: Duration = Duration::from_secs(5);

/// A running engine, seen from outside.
struct Session {
    messages: mpsc::Sender<Vec<Message>>,
    drain: oneshot::Sender<Duration>,
    finished: watch::Receiver<Vec<Position>>,
    engine: JoinHandle<Result<()>>,
}

struct Feed {
    context: Context,
    tasks: Tasks,
    pulse: Pulse,
    consumer: Consumer,
    session: Arc<Mutex<Option<Session>>>,
    /// Read, but not yet taken by an engine that is busy.
    unsent: Vec<Message>,
}

pub(crate) fn start(context: Context, tasks: &Tasks) -> Result<()> {
    let session = Arc::new(Mutex::new(None::<Session>));
    let (revoked, stop) = (session.clone(), tasks.clone());
    let consumer = context.bus.consumer(ConsumerSettings {
        group: "delivery",
        topics: vec![Topic::Deliveries, Topic::Batched],
        transactional_id: None,
        max_wait: Duration::ZERO,
        on_revoke: Some(Box::new(move || {
            let session = revoked.lock().take();
            session.map(|session| session.end(&stop)).unwrap_or_default()
        })),
    })?;
    let pulse = context.health.pulse("delivery");
    let feed = Feed { context, tasks: tasks.clone(), pulse, consumer, session, unsent: Vec::new() };
    tasks.thread("delivery", move || feed.run())
}

impl Feed {
    fn run(mut self) -> Result<()> {
        let (mut committed_at, mut joined) = (Instant::now(), false);
        while !self.tasks.is_stopping() {
            let wait = if self.unsent.is_empty() { POLL } else { Duration::ZERO };
            match self.consumer.poll(wait, BATCH_RECORDS, BATCH_BYTES) {
                Ok(batch) => {
                    if let Some(partitions) = batch.assigned {
                        self.begin_session(partitions);
                        joined = true;
                    }
                    self.unsent.extend(batch.messages);
                }
                Err(error) => {
                    self.pulse.failing(&error);
                    self.tasks.block_on(self.tasks.rest(POLL));
                }
            }
            self.hand_over()?;
            if committed_at.elapsed() >= COMMIT_EVERY {
                self.commit(joined)?;
                committed_at = Instant::now();
            }
        }
        self.consumer.close();
        Ok(())
    }

    fn begin_session(&mut self, partitions: Vec<u32>) {
        self.unsent.clear();
        self.consumer.set_paused(false);
        let previous = self.session.lock().take();
        drop(previous.map(|session| session.end(&self.tasks)));
        if partitions.is_empty() {
            return;
        }
        let (messages, incoming) = mpsc::channel(2);
        let (drain, drain_asked) = oneshot::channel();
        let (report_finished, finished) = watch::channel(Vec::new());
        let links = Links { incoming, drain_asked, report_finished };
        let engine = Engine::new(self.context.clone(), self.pulse.clone(), partitions);
        *self.session.lock() =
            Some(Session { messages, drain, finished, engine: tokio::spawn(engine.run(links)) });
    }

    /// While the engine has no room the consumer is paused, but polled, so it keeps its partitions.
    fn hand_over(&mut self) -> Result<()> {
        let sender = self.session.lock().as_ref().map(|session| session.messages.clone());
        let Some(sender) = sender.filter(|_| !self.unsent.is_empty()) else { return Ok(()) };
        let room =
            self.tasks.block_on(async { tokio::time::timeout(POLL, sender.reserve()).await });
        self.consumer.set_paused(room.is_err());
        if let Ok(room) = room {
            room.context("the engine stopped")?.send(std::mem::take(&mut self.unsent));
        }
        Ok(())
    }

    fn commit(&mut self, joined: bool) -> Result<()> {
        self.context.metrics.set_lag("delivery", self.consumer.lag());
        match &mut *self.session.lock() {
            Some(session) => {
                ensure!(!session.engine.is_finished(), "the engine stopped");
                let finished = session.finished.borrow_and_update();
                if finished.has_changed() {
                    self.consumer.commit(&finished);
                }
            }
            // More replicas than partitions: this one stands by.
            None if joined => self.pulse.working(),
            None => {}
        }
        Ok(())
    }
}

impl Session {
    /// Drains the engine, and returns how far it got.
    fn end(self, tasks: &Tasks) -> Vec<Position> {
        let _ = self.drain.send(if tasks.is_stopping() {
            GRACE_ON_SHUTDOWN
        } else {
            GRACE_ON_REBALANCE
        });
        // Logged by the engine if it failed. What it did finish is still worth committing.
        let _ = tasks.block_on(self.engine);
        self.finished.borrow().clone()
    }
}
