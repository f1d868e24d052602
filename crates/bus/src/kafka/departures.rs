//! When records are handed to the producer: those that come during one flight share the next.
//!
//! Each partition's batch is a request, and the broker's work on one hardly depends on its size. A
//! fixed linger fills batches under load, but delays every record without it. And librdkafka spins
//! while a batch waits behind another that is in flight.

use std::{
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

use tokio::{
    sync::{Mutex, RwLock, RwLockReadGuard},
    time::{Instant, sleep_until, timeout},
};

/// A flight that is stuck, as on a partition without a leader, holds others up no longer than this.
const LONGEST_WAIT: Duration = Duration::from_millis(15);
/// After a flight of more than a few calls, the next leaves no sooner than the interval.
const FEW_CALLS: u32 = 3;
const BUSY_INTERVAL: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(super) struct Departures {
    /// When the last flight left. The call that holds this sends off the next.
    left_at: Mutex<Option<Instant>>,
    /// Calls in flight share it. It is fair, so later ones queue behind the call that waits for it.
    in_flight: RwLock<()>,
    calls: AtomicU32,
}

impl Departures {
    /// Keep the result until the records are acknowledged.
    pub async fn board(&self) -> RwLockReadGuard<'_, ()> {
        let seat = match self.send_off().await {
            Some(seat) => seat,
            None => self.in_flight.read().await,
        };
        self.calls.fetch_add(1, Ordering::Relaxed);
        seat
    }

    async fn send_off(&self) -> Option<RwLockReadGuard<'_, ()>> {
        let mut left_at = self.left_at.try_lock().ok()?;
        let landed = timeout(LONGEST_WAIT, self.in_flight.write()).await.ok()?;
        let was_busy = self.calls.swap(0, Ordering::Relaxed) > FEW_CALLS;
        let earliest = left_at.filter(|_| was_busy).map(|at| at + BUSY_INTERVAL);
        if let Some(earliest) = earliest.filter(|earliest| *earliest > Instant::now()) {
            sleep_until(earliest).await;
        }
        *left_at = Some(Instant::now());
        Some(landed.downgrade())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tokio::time::sleep;

    use super::*;

    /// Each call comes at a time and is in flight for a time. Gives when each left, in milliseconds.
    async fn departures(calls: &[(u64, u64)]) -> Vec<u128> {
        let (departures, start) = (Arc::new(Departures::default()), Instant::now());
        let call = |&(comes, flies): &(u64, u64)| {
            let departures = departures.clone();
            tokio::spawn(async move {
                sleep(Duration::from_millis(comes)).await;
                let _seat = departures.board().await;
                let left = start.elapsed().as_millis();
                sleep(Duration::from_millis(flies)).await;
                left
            })
        };
        let mut left = Vec::new();
        for call in Vec::from_iter(calls.iter().map(call)) {
            left.push(call.await.unwrap());
        }
        left
    }

    #[tokio::test(start_paused = true)]
    async fn calls_wait_only_for_the_flight_ahead() {
        assert_eq!(departures(&[(0, 3), (1, 1), (2, 1), (6, 1)]).await, [0, 3, 3, 6]);
    }

    #[tokio::test(start_paused = true)]
    async fn busy_flights_are_spaced_out() {
        let calls = [(0, 2), (1, 1), (1, 1), (1, 1), (1, 1), (4, 1), (6, 1)];
        assert_eq!(departures(&calls).await, [0, 2, 2, 2, 2, 7, 7]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_stuck_flight_holds_others_up_briefly() {
        assert_eq!(departures(&[(0, 9000), (1, 1), (5, 1), (100, 1)]).await, [0, 16, 16, 115]);
    }
}
