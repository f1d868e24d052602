//! Which replicas may hold a lease, and which of them an announcement still waits for.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use bytes::Bytes;
use tokio::sync::oneshot;

pub(super) const LEASE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct Peers {
    /// The latest that each replica's lease can end, judged by when its beat was read here.
    leases: HashMap<Bytes, Instant>,
    waiting: HashMap<Bytes, Waiting>,
}

struct Waiting {
    /// `None` until the announcement has been read back, which fixes whom it must wait for.
    unacknowledged: Option<HashMap<Bytes, Instant>>,
    done: oneshot::Sender<()>,
}

impl Peers {
    pub(super) fn expect(&mut self, announcement: Bytes) -> oneshot::Receiver<()> {
        let (done, receiver) = oneshot::channel();
        self.waiting.insert(announcement, Waiting { unacknowledged: None, done });
        receiver
    }

    pub(super) fn beat(&mut self, replica: Bytes, now: Instant) {
        self.leases.insert(replica, now + LEASE);
    }

    /// A lease from a later beat needs no wait: reading that beat means having read this first.
    pub(super) fn announced(&mut self, announcement: &Bytes) {
        if let Some(waiting) = self.waiting.get_mut(announcement) {
            waiting.unacknowledged = Some(self.leases.clone());
        }
    }

    pub(super) fn acknowledged(&mut self, announcement: &Bytes, replica: &Bytes) {
        if let Some(Waiting { unacknowledged: Some(replicas), .. }) =
            self.waiting.get_mut(announcement)
        {
            replicas.remove(replica);
        }
    }

    pub(super) fn left(&mut self, replica: &Bytes) {
        self.leases.remove(replica);
        for replicas in self.waiting.values_mut().filter_map(|one| one.unacknowledged.as_mut()) {
            replicas.remove(replica);
        }
    }

    /// Releases the announcements that have nobody left to wait for.
    pub(super) fn settle(&mut self, now: Instant) {
        self.leases.retain(|_, ends| *ends > now);
        let settled = self.waiting.extract_if(|_, waiting| {
            let lapsed =
                |replicas: &HashMap<_, Instant>| replicas.values().all(|ends| *ends <= now);
            waiting.done.is_closed() || waiting.unacknowledged.as_ref().is_some_and(lapsed)
        });
        for (_, waiting) in settled {
            let _ = waiting.done.send(());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_announcement_waits_for_each_acknowledgement_or_the_end_of_that_lease() {
        let (change, quick, silent) =
            (Bytes::from("change"), Bytes::from("quick"), Bytes::from("silent"));
        let (mut peers, start) = (Peers::default(), Instant::now());
        peers.beat(quick.clone(), start);
        peers.beat(silent.clone(), start);
        let mut done = peers.expect(change.clone());
        peers.settle(start);
        peers.announced(&change);
        peers.acknowledged(&change, &quick);
        peers.beat(silent, start + LEASE / 2);
        peers.settle(start + LEASE / 2);
        assert!(done.try_recv().is_err());
        peers.settle(start + LEASE);
        assert_eq!(done.try_recv(), Ok(()));
    }

    #[test]
    fn a_replica_that_has_left_is_not_waited_for() {
        let (change, replica) = (Bytes::from("change"), Bytes::from("replica"));
        let (mut peers, now) = (Peers::default(), Instant::now());
        peers.beat(replica.clone(), now);
        let mut done = peers.expect(change.clone());
        peers.announced(&change);
        peers.left(&replica);
        peers.settle(now);
        assert_eq!(done.try_recv(), Ok(()));
    }
}
