//! This replica's side of the `config` topic: beats, its lease, and acknowledgements.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use anyhow::Result;
use bytes::Bytes;
use millrace_bus::{Bus, BusError, Follower, Record, Topic};
use millrace_core::records::{
    self, Acknowledgement, Announcement, Beat, Change, ConfigMessage, Farewell,
    config_message::Kind,
};
use parking_lot::Mutex;
use tokio::sync::Notify;
use uuid::Uuid;

use super::{
    Caches,
    peers::{LEASE, Peers},
};
use crate::{Health, Pulse, Tasks};

const BEAT_EVERY: Duration = Duration::from_millis(500);
/// After a lapse this long, announcements may have left the topic unread.
const LONG_LAPSE: Duration = Duration::from_mins(10);

pub(super) struct Synchronizer {
    bus: Bus,
    replica: Bytes,
    started: Instant,
    /// Milliseconds after `started`.
    lease_ends: AtomicU64,
    renewed: Notify,
    peers: Mutex<Peers>,
}

impl Synchronizer {
    pub(super) async fn start(
        bus: &Bus,
        caches: Arc<Caches>,
        health: &Health,
        tasks: &Tasks,
    ) -> Result<Arc<Self>> {
        let following = bus.clone();
        let follower =
            tokio::task::spawn_blocking(move || following.follow(Topic::Config)).await??;
        let sync = Arc::new(Self {
            bus: bus.clone(),
            replica: fresh_id(),
            started: Instant::now(),
            lease_ends: AtomicU64::new(0),
            renewed: Notify::new(),
            peers: Mutex::default(),
        });
        let (reader, stop, pulse) = (sync.clone(), tasks.clone(), health.pulse("broker"));
        tasks.thread("config", move || {
            reader.read(follower, &caches, &pulse, &stop);
            Ok(())
        })?;
        tasks.spawn("beats", sync.clone().beat(tasks.clone()));
        Ok(sync)
    }

    pub(super) fn has_lease(&self) -> bool {
        self.clock() < self.lease_ends.load(Ordering::Acquire)
    }

    pub(super) async fn wait_for_lease(&self, patience: Duration) -> bool {
        let renewed = async {
            loop {
                let renewed = self.renewed.notified();
                if self.has_lease() {
                    return;
                }
                renewed.await;
            }
        };
        Box::pin(tokio::time::timeout(patience, renewed)).await.is_ok()
    }

    /// Any lease older than this process has ended, or been seen renewed, by then.
    pub(super) fn peers_known_at(&self) -> Instant {
        if self.bus.is_shared() { self.started + LEASE } else { self.started }
    }

    pub(super) async fn announce(&self, changes: Vec<Change>) -> Result<(), BusError> {
        let announcement_id = fresh_id();
        let acknowledged = self.peers.lock().expect(announcement_id.clone());
        self.publish(Kind::Announcement(Announcement { announcement_id, changes })).await?;
        // Whatever this replica has heard, every lease from before the announcement ends by then.
        if tokio::time::timeout(LEASE, acknowledged).await.is_ok()
            && Instant::now() < self.peers_known_at()
        {
            tokio::time::sleep_until(self.peers_known_at().into()).await;
        }
        Ok(())
    }

    fn clock(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    async fn publish(&self, kind: Kind) -> Result<(), BusError> {
        let message = records::encode(&ConfigMessage { kind: Some(kind) });
        self.bus.publish(vec![Record::new(Topic::Config, 0, message)]).await.map(drop)
    }

    /// For messages whose loss only means a wait.
    fn send(self: &Arc<Self>, kind: Kind) {
        let sync = self.clone();
        tokio::spawn(async move { sync.publish(kind).await });
    }

    async fn beat(self: Arc<Self>, tasks: Tasks) -> Result<()> {
        loop {
            self.send(Kind::Beat(Beat { replica_id: self.replica.clone(), sent_at: self.clock() }));
            if !tasks.rest(BEAT_EVERY).await {
                break;
            }
        }
        let farewell = self.publish(Kind::Farewell(Farewell { replica_id: self.replica.clone() }));
        let _ = tokio::time::timeout(BEAT_EVERY, farewell).await;
        Ok(())
    }

    fn read(
        self: &Arc<Self>,
        mut follower: Follower,
        caches: &Caches,
        pulse: &Pulse,
        tasks: &Tasks,
    ) {
        while !tasks.is_stopping() {
            let messages = follower.poll(Duration::from_millis(200)).unwrap_or_else(|error| {
                tracing::debug!("reading the config topic: {error}");
                tasks.block_on(tasks.rest(Duration::from_millis(100)));
                Vec::new()
            });
            for value in messages.into_iter().filter_map(|message| message.value) {
                if let Ok(ConfigMessage { kind: Some(kind) }) = records::decode(value) {
                    self.handle(kind, caches);
                }
            }
            self.peers.lock().settle(Instant::now());
            if self.has_lease() {
                pulse.working();
            } else if self.started.elapsed() > LEASE {
                pulse.failing(&"the broker does not answer");
            }
        }
    }

    fn handle(self: &Arc<Self>, kind: Kind, caches: &Caches) {
        match kind {
            Kind::Beat(beat) => {
                if beat.replica_id == self.replica {
                    self.renew(beat.sent_at, caches);
                }
                self.peers.lock().beat(beat.replica_id, Instant::now());
            }
            Kind::Announcement(Announcement { announcement_id, changes }) => {
                changes.iter().for_each(|change| caches.apply(change));
                self.peers.lock().announced(&announcement_id);
                let replica_id = self.replica.clone();
                self.send(Kind::Acknowledgement(Acknowledgement { announcement_id, replica_id }));
            }
            Kind::Acknowledgement(ack) => {
                self.peers.lock().acknowledged(&ack.announcement_id, &ack.replica_id);
            }
            Kind::Farewell(farewell) => self.peers.lock().left(&farewell.replica_id),
        }
    }

    fn renew(&self, sent_at: u64, caches: &Caches) {
        let lapse = sent_at.saturating_sub(self.lease_ends.load(Ordering::Acquire));
        if Duration::from_millis(lapse) > LONG_LAPSE {
            caches.forget_everything();
        }
        self.lease_ends.fetch_max(sent_at + LEASE.as_millis() as u64, Ordering::AcqRel);
        self.renewed.notify_waiters();
    }
}

fn fresh_id() -> Bytes {
    Bytes::copy_from_slice(Uuid::new_v4().as_bytes())
}
