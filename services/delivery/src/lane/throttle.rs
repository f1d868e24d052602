//! How many requests a destination gets at once, and how often.

use std::time::{Duration, Instant};

const FIRST_WINDOW: usize = 8;
const SMALLEST_WINDOW: usize = 2;
/// Timers are a little late. This much lost time is made up, which allows no real burst.
const CATCH_UP: Duration = Duration::from_millis(5);

/// Concurrency that starts small and grows with each success, so that a destination that has just
/// come back is not flooded, and one that hangs holds few sockets.
pub(super) struct Window {
    size: usize,
    limit: usize,
}

impl Window {
    pub(super) fn new(limit: usize) -> Self {
        Self { size: FIRST_WINDOW.min(limit), limit }
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn grow(&mut self) {
        self.size = (self.size + 1).min(self.limit);
    }

    pub(super) fn shrink(&mut self) {
        self.size = (self.size / 2).max(SMALLEST_WINDOW).min(self.limit);
    }
}

/// Spaces requests evenly.
#[derive(Default)]
pub(super) struct Pace {
    last_slot: Option<Instant>,
}

impl Pace {
    /// When the next request may start. Worked out anew, so that a changed rate applies at once.
    pub(super) fn next_slot(&self, per_second: Option<f64>) -> Option<Instant> {
        Some(self.last_slot? + Duration::try_from_secs_f64(per_second?.recip()).ok()?)
    }

    pub(super) fn take(&mut self, per_second: Option<f64>, now: Instant) {
        let on_time = self.next_slot(per_second).filter(|slot| *slot + CATCH_UP >= now);
        self.last_slot = Some(on_time.unwrap_or(now));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_holds_when_polled_each_millisecond_and_saves_nothing_up() {
        for (rate, expected) in [(10.0, 10), (4000.0, 3997)] {
            let (mut pace, start, mut sent) = (Pace::default(), Instant::now(), 0);
            pace.take(Some(rate), start);
            for millis in 60_000..61_000 {
                let now = start + Duration::from_millis(millis);
                while pace.next_slot(Some(rate)).is_some_and(|slot| slot <= now) {
                    pace.take(Some(rate), now);
                    sent += 1;
                }
            }
            assert_eq!(sent, expected);
        }
    }

    #[test]
    fn the_window_stays_within_its_bounds() {
        let mut window = Window::new(10);
        (0..5).for_each(|_| window.grow());
        assert_eq!(window.size(), 10);
        (0..5).for_each(|_| window.shrink());
        assert_eq!(window.size(), 2);
        assert_eq!(Window::new(1).size(), 1);
    }
}
