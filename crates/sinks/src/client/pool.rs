//! The idle connections of all destinations, bounded in number and in age.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::task::JoinHandle;
use url::Host;

use super::connection::Connection;
use crate::egress::tls::Fingerprint;

const MAX_IDLE: usize = 1024;
const MAX_IDLE_PER_ORIGIN: usize = 512;
/// Below the minute after which common load balancers forget a connection without a word.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
const SWEEP_INTERVAL: Duration = Duration::from_secs(5);

/// Requests share a connection only if all of this is equal.
#[derive(PartialEq, Eq, Hash)]
pub struct Origin {
    pub host: Host,
    pub port: u16,
    pub tls: Option<Fingerprint>,
}

#[derive(Default)]
pub struct Pool(Mutex<State>);

#[derive(Default)]
struct State {
    /// Each queue has its oldest connection in front.
    origins: HashMap<Arc<Origin>, VecDeque<Idle>>,
    count: usize,
    sweeper: Option<JoinHandle<()>>,
}

struct Idle {
    connection: Connection,
    since: Instant,
}

impl Idle {
    fn is_usable(&mut self, now: Instant) -> bool {
        now.duration_since(self.since) < IDLE_TIMEOUT && self.connection.is_usable()
    }
}

impl Pool {
    /// The most recently used connection, so that a surplus grows old and is closed.
    pub(super) fn take(&self, origin: &Origin) -> Option<Connection> {
        loop {
            let mut idle = self.0.lock().pop_newest(origin)?;
            if idle.is_usable(Instant::now()) {
                return Some(idle.connection);
            }
        }
    }

    pub(super) fn put(self: &Arc<Self>, origin: &Arc<Origin>, mut connection: Connection) {
        // This also makes the connection let go of the waker, and so the memory, of its last task.
        if !connection.is_usable() {
            return;
        }
        let mut state = self.0.lock();
        let evicted = state.push(origin, Idle { connection, since: Instant::now() });
        // The sweeper also ends with the runtime that it was started on.
        if state.sweeper.as_ref().is_none_or(JoinHandle::is_finished) {
            state.sweeper = Some(tokio::spawn(sweep_while_alive(Arc::downgrade(self))));
        }
        drop(state);
        drop(evicted);
    }
}

impl State {
    fn pop_newest(&mut self, origin: &Origin) -> Option<Idle> {
        let idle = self.origins.get_mut(origin)?.pop_back()?;
        self.count -= 1;
        Some(idle)
    }

    /// Returns the connection that had to make room.
    fn push(&mut self, origin: &Arc<Origin>, idle: Idle) -> Option<Idle> {
        let queue = self.origins.entry(Arc::clone(origin)).or_default();
        queue.push_back(idle);
        if queue.len() > MAX_IDLE_PER_ORIGIN {
            return queue.pop_front();
        }
        if self.count < MAX_IDLE {
            self.count += 1;
            return None;
        }
        self.origins.retain(|_, queue| !queue.is_empty());
        let queues = self.origins.values_mut();
        queues.min_by_key(|queue| queue.front().map(|idle| idle.since))?.pop_front()
    }

    /// Removes the connections that are too old or closed, for the caller to drop unlocked.
    fn sweep(&mut self, now: Instant) -> Vec<Idle> {
        let mut removed = Vec::new();
        self.origins.retain(|_, queue| {
            for mut idle in std::mem::take(queue) {
                if idle.is_usable(now) { queue.push_back(idle) } else { removed.push(idle) }
            }
            !queue.is_empty()
        });
        self.count -= removed.len();
        removed
    }
}

async fn sweep_while_alive(pool: Weak<Pool>) {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        let Some(pool) = pool.upgrade() else { return };
        let removed = pool.0.lock().sweep(Instant::now());
        drop(removed);
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{DuplexStream, duplex};

    use super::*;

    fn origin(port: usize) -> Arc<Origin> {
        let (host, port) = (Host::Domain("localhost".to_owned()), port.try_into().unwrap());
        Arc::new(Origin { host, port, tls: None })
    }

    /// Returns the server's end.
    async fn add(pool: &Arc<Pool>, port: usize) -> DuplexStream {
        let (near, far) = duplex(64);
        let mut connection = Connection::open(near).await.unwrap();
        assert!(connection.settle().await);
        pool.put(&origin(port), connection);
        far
    }

    #[tokio::test]
    async fn a_full_pool_closes_its_oldest_connection() {
        let (pool, mut servers) = (Arc::default(), Vec::new());
        for port in 0..=MAX_IDLE {
            servers.push(add(&pool, port).await);
        }
        assert_eq!(pool.0.lock().count, MAX_IDLE);
        assert!(pool.take(&origin(0)).is_none());
        assert!(pool.take(&origin(MAX_IDLE)).is_some());
    }

    #[tokio::test]
    async fn one_origin_cannot_fill_the_pool() {
        let (pool, mut servers) = (Arc::default(), Vec::new());
        for _ in 0..MAX_IDLE {
            servers.push(add(&pool, 1).await);
        }
        assert_eq!(pool.0.lock().count, MAX_IDLE_PER_ORIGIN);
    }

    #[tokio::test]
    async fn a_sweep_removes_closed_connections_and_then_old_ones() {
        let pool = Arc::default();
        let _open = add(&pool, 1).await;
        drop(add(&pool, 2).await);
        let mut state = pool.0.lock();
        assert_eq!((state.sweep(Instant::now()).len(), state.count), (1, 1));
        assert_eq!((state.sweep(Instant::now() + IDLE_TIMEOUT).len(), state.count), (1, 0));
        assert!(state.origins.is_empty());
    }
}
