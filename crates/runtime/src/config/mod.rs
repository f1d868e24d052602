//! Configuration from memory, with read-your-writes across replicas.
//!
//! A replica may use its cache only while it holds a lease, which it renews by reading its own
//! beat back from the `config` topic. A change is announced on the same topic, and the call that
//! made it returns once every replica has acknowledged it or has run out of lease.

mod cache;
mod compiled;
mod peers;
mod sync;

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use cache::Cache;
pub use compiled::{DestinationConfig, PipeConfig};
use millrace_bus::{Bus, BusError};
use millrace_core::{
    DestinationId, PipeId,
    model::{ApiKey, KeyHash},
    records::{Change, change::Subject},
};
use millrace_sinks::Egress;
use millrace_store::{Store, StoreError};
use sync::Synchronizer;
use tokio::sync::broadcast;

use crate::{Health, Settings, Tasks};

/// A change, for those that keep configuration outside the cache.
#[derive(Clone, Copy, Debug)]
pub enum Notice {
    Pipe(PipeId),
    /// Management parked deliveries for this destination.
    Parked(DestinationId),
    /// Management took parked deliveries of this destination away.
    Unparked(DestinationId),
    Everything,
}

#[derive(Clone)]
pub struct Config {
    caches: Arc<Caches>,
    sync: Arc<Synchronizer>,
}

struct Caches {
    settings: Arc<Settings>,
    store: Store,
    egress: Arc<Egress>,
    pipes: Cache<PipeId, PipeConfig>,
    keys: Cache<KeyHash, ApiKey>,
    notices: broadcast::Sender<Notice>,
}

impl Config {
    pub(crate) async fn start(
        settings: &Arc<Settings>,
        bus: &Bus,
        store: &Store,
        egress: &Arc<Egress>,
        health: &Health,
        tasks: &Tasks,
    ) -> Result<Self> {
        let caches = Arc::new(Caches {
            settings: settings.clone(),
            store: store.clone(),
            egress: egress.clone(),
            pipes: Cache::new(settings.cache_size),
            keys: Cache::new(settings.cache_size),
            notices: broadcast::channel(4096).0,
        });
        let sync = Synchronizer::start(bus, caches.clone(), health, tasks).await?;
        Ok(Self { caches, sync })
    }

    /// Whether the cache is current. Ask this first, and trust the cache only if it is.
    pub fn has_lease(&self) -> bool {
        self.sync.has_lease()
    }

    pub async fn wait_for_lease(&self, patience: Duration) -> bool {
        self.has_lease() || self.sync.wait_for_lease(patience).await
    }

    pub async fn pipe(&self, id: PipeId) -> Result<Option<Arc<PipeConfig>>, StoreError> {
        let load = async || {
            let caches = self.caches.clone();
            let compile = move |db: &mut millrace_store::Db| {
                PipeConfig::load(db, id, &caches.settings.retry_schedule, &caches.egress)
            };
            self.caches.store.read(compile).await
        };
        self.caches.pipes.get(id, load).await
    }

    /// The outer `None` means that only the database can say.
    pub fn cached_pipe(&self, id: PipeId) -> Option<Option<Arc<PipeConfig>>> {
        self.caches.pipes.peek(&id)
    }

    pub async fn api_key(&self, secret: &str) -> Result<Option<Arc<ApiKey>>, StoreError> {
        let hash = KeyHash::of(secret);
        let load = async || self.caches.store.read(move |db| db.api_key_by_hash(&hash)).await;
        self.caches.keys.get(hash, load).await
    }

    /// A notice is sent before its change is acknowledged.
    pub fn notices(&self) -> broadcast::Receiver<Notice> {
        self.caches.notices.subscribe()
    }

    /// Returns once no replica can act on what these committed changes replaced.
    pub async fn announce(&self, changes: Vec<Change>) -> Result<(), BusError> {
        self.sync.announce(changes).await
    }

    /// Until then an announcement waits for replicas that this one may not have heard from.
    pub async fn know_all_peers(&self) {
        tokio::time::sleep_until(self.sync.peers_known_at().into()).await;
    }
}

impl Caches {
    fn apply(&self, change: &Change) {
        match &change.subject {
            Some(Subject::PipeId(id)) => {
                let id = PipeId::from_wire(id);
                self.pipes.forget(&id);
                self.notify(Notice::Pipe(id));
            }
            Some(Subject::ApiKeyHash(hash)) => self.keys.forget(&KeyHash::from_wire(hash)),
            Some(Subject::ParkedForDestinationId(id)) => {
                self.notify(Notice::Parked(DestinationId::from_wire(id)))
            }
            Some(Subject::UnparkedForDestinationId(id)) => {
                self.notify(Notice::Unparked(DestinationId::from_wire(id)))
            }
            // A newer replica changed something that this version cannot name.
            None => self.forget_everything(),
        }
    }

    fn forget_everything(&self) {
        self.pipes.clear();
        self.keys.clear();
        self.notify(Notice::Everything);
    }

    fn notify(&self, notice: Notice) {
        // Only delivery listens, and it may be in another process.
        let _ = self.notices.send(notice);
    }
}
