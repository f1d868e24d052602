//! Passing events to those who watch a pipe live. The topic is followed only while someone does.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use actix_web::http::StatusCode;
use bytes::Bytes;
use millrace_bus::{Bus, Follower, Topic};
use millrace_core::{
    PipeId, WorkspaceId,
    model::Pipe,
    records::{self, History, Processed},
};
use millrace_runtime::http::{ApiError, ApiResult};
use tokio::sync::{Mutex, mpsc};

const MAX_WATCHERS: usize = 256;
const MAX_A_WORKSPACE: usize = 32;
/// A watcher that falls further behind than this misses events, and is told how many.
const BUFFER_BYTES: usize = 2 << 20;

/// Turns an event into what the watcher is sent, or passes over it.
pub(crate) type Render = Box<dyn Fn(&Processed) -> Option<Bytes> + Send>;

#[derive(Default)]
pub(crate) struct Tail(Arc<Mutex<Vec<Watcher>>>);

struct Watcher {
    workspace: WorkspaceId,
    pipe: PipeId,
    render: Render,
    sender: mpsc::UnboundedSender<Seen>,
    buffered: Arc<AtomicUsize>,
    missed: usize,
}

pub(crate) enum Seen {
    Event(Bytes),
    Missed(usize),
}

pub(crate) struct Watch {
    receiver: mpsc::UnboundedReceiver<Seen>,
    buffered: Arc<AtomicUsize>,
}

impl Watch {
    pub(crate) async fn next(&mut self) -> Option<Seen> {
        let seen = self.receiver.recv().await?;
        if let Seen::Event(bytes) = &seen {
            self.buffered.fetch_sub(bytes.len(), Ordering::Relaxed);
        }
        Some(seen)
    }
}

impl Tail {
    /// Sees every event that gets its outcome after this returns.
    pub(crate) async fn watch(&self, bus: &Bus, pipe: &Pipe, render: Render) -> ApiResult<Watch> {
        let mut watchers = self.0.lock().await;
        let (workspace, pipe) = (pipe.workspace, pipe.id);
        let own = watchers.iter().filter(|watcher| watcher.workspace == workspace).count();
        if own >= MAX_A_WORKSPACE {
            let message = format!("A workspace can have {MAX_A_WORKSPACE} live tails open");
            return Err(ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too_many_tails", message));
        }
        if watchers.len() >= MAX_WATCHERS {
            let message = format!("This replica has all of its {MAX_WATCHERS} live tails open");
            return Err(ApiError::unavailable("too_many_tails", message));
        }
        if watchers.is_empty() {
            let bus = bus.clone();
            let following = tokio::task::spawn_blocking(move || bus.follow(Topic::History)).await;
            let follower = following
                .map_err(ApiError::internal)?
                .map_err(|_| ApiError::broker_unavailable())?;
            let shared = self.0.clone();
            let thread = std::thread::Builder::new().name("tail".to_owned());
            thread.spawn(move || follow(follower, &shared)).map_err(ApiError::internal)?;
        }
        let ((sender, receiver), buffered) =
            (mpsc::unbounded_channel(), Arc::<AtomicUsize>::default());
        watchers.push(Watcher {
            workspace,
            pipe,
            render,
            sender,
            buffered: buffered.clone(),
            missed: 0,
        });
        Ok(Watch { receiver, buffered })
    }
}

/// Only this thread removes watchers, so the list is empty exactly when it has ended.
fn follow(mut follower: Follower, watchers: &Mutex<Vec<Watcher>>) {
    const POLL: Duration = Duration::from_millis(250);
    loop {
        let messages = follower.poll(POLL).unwrap_or_else(|_| {
            std::thread::sleep(POLL);
            Vec::new()
        });
        let mut watchers = watchers.blocking_lock();
        watchers.retain(|watcher| !watcher.sender.is_closed());
        if watchers.is_empty() {
            return;
        }
        let histories = messages
            .into_iter()
            .filter_map(|message| records::decode::<History>(message.value?).ok());
        for processed in histories.flat_map(|history| history.processed) {
            let pipe = processed.event.as_ref().map(records::Event::pipe);
            watchers
                .iter_mut()
                .filter(|watcher| Some(watcher.pipe) == pipe)
                .for_each(|one| one.offer(&processed));
        }
        watchers.iter_mut().for_each(Watcher::own_up);
    }
}

impl Watcher {
    fn offer(&mut self, processed: &Processed) {
        let Some(bytes) = (self.render)(processed) else { return };
        self.own_up();
        if self.missed > 0 || self.is_full() {
            self.missed += 1;
            return;
        }
        self.buffered.fetch_add(bytes.len(), Ordering::Relaxed);
        let _ = self.sender.send(Seen::Event(bytes));
    }

    fn own_up(&mut self) {
        if self.missed > 0 && !self.is_full() {
            let _ = self.sender.send(Seen::Missed(std::mem::take(&mut self.missed)));
        }
    }

    fn is_full(&self) -> bool {
        self.buffered.load(Ordering::Relaxed) > BUFFER_BYTES
    }
}
