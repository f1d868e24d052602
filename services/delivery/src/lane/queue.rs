//! A lane's waiting jobs. Of those that share an ordering key, one at a time is let out.

use std::collections::{HashMap, VecDeque, hash_map::Entry};

use millrace_core::partition::Key;

use crate::job::Job;

#[derive(Default)]
pub(super) struct Queue {
    ready: VecDeque<Job>,
    /// A key is here while one of its jobs is ready or in flight. The rest wait behind it.
    behind: HashMap<Key, VecDeque<Job>>,
    len: usize,
    bytes: usize,
    loaded: usize,
}

impl Queue {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// How many came from parked rows.
    pub(super) fn loaded(&self) -> usize {
        self.loaded
    }

    pub(super) fn peek(&self) -> Option<&Job> {
        self.ready.front()
    }

    /// The first job of each line, which is its oldest.
    pub(super) fn fronts(&self) -> impl Iterator<Item = &Job> {
        let ordered = if self.behind.is_empty() { 1 } else { usize::MAX };
        self.ready.iter().take(ordered).chain(self.behind.values().filter_map(VecDeque::front))
    }

    pub(super) fn push(&mut self, job: Job) {
        self.len += 1;
        self.bytes += job.bytes;
        self.loaded += usize::from(job.source.is_none());
        match job.key.map(|key| self.behind.entry(key)) {
            Some(Entry::Occupied(line)) => line.into_mut().push_back(job),
            Some(Entry::Vacant(line)) => {
                line.insert(VecDeque::new());
                self.ready.push_back(job);
            }
            None => self.ready.push_back(job),
        }
    }

    /// The job's key stays taken until [`Self::advance`] or [`Self::abandon`].
    pub(super) fn pop(&mut self) -> Option<Job> {
        let job = self.ready.pop_front()?;
        self.forget(&job);
        Some(job)
    }

    /// Lets out the next job of a key whose last one has ended.
    pub(super) fn advance(&mut self, key: Key) {
        match self.behind.get_mut(&key).and_then(VecDeque::pop_front) {
            Some(next) => self.ready.push_back(next),
            None => drop(self.behind.remove(&key)),
        }
    }

    /// Takes the jobs behind one that failed.
    pub(super) fn abandon(&mut self, key: Key) -> Vec<Job> {
        let line = Vec::from(self.behind.remove(&key).unwrap_or_default());
        line.iter().for_each(|job| self.forget(job));
        line
    }

    /// Takes every job. Keys that are in flight stay taken.
    pub(super) fn take_all(&mut self) -> Vec<Job> {
        let mut all = Vec::with_capacity(self.len);
        for job in std::mem::take(&mut self.ready) {
            let line = job.key.and_then(|key| self.behind.remove(&key));
            all.push(job);
            all.extend(line.into_iter().flatten());
        }
        all.extend(self.behind.values_mut().flat_map(std::mem::take));
        (self.len, self.bytes, self.loaded) = (0, 0, 0);
        all
    }

    fn forget(&mut self, job: &Job) {
        self.len -= 1;
        self.bytes -= job.bytes;
        self.loaded -= usize::from(job.source.is_none());
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use millrace_bus::Topic;
    use millrace_core::records::Delivery;

    use super::*;
    use crate::offsets::Offset;

    fn queue_of(keys: &[u8]) -> Queue {
        let mut queue = Queue::default();
        for (offset, key) in (0..).zip(keys) {
            let delivery = Delivery { ordering_key: vec![*key; 16].into(), ..Delivery::default() };
            let source = Offset { topic: Topic::Deliveries, partition: 0, offset };
            queue.push(Job::from_topic(delivery, source, Instant::now()));
        }
        queue
    }

    fn offset(job: Job) -> i64 {
        job.source.unwrap().offset
    }

    #[test]
    fn a_key_has_one_job_out_at_a_time() {
        let mut queue = queue_of(&[1, 1, 2, 1]);
        assert_eq!(
            [queue.pop(), queue.pop(), queue.pop()].map(|job| job.map(offset)),
            [Some(0), Some(2), None]
        );
        queue.advance(Key([1; 16]));
        assert_eq!([queue.pop(), queue.pop()].map(|job| job.map(offset)), [Some(1), None]);
        assert_eq!(queue.abandon(Key([1; 16])).into_iter().map(offset).collect::<Vec<_>>(), [3]);
        assert_eq!((queue.len(), queue.bytes()), (0, 0));
    }

    #[test]
    fn a_key_in_flight_stays_taken_when_the_queue_is_emptied() {
        let mut queue = queue_of(&[1, 2, 1, 2]);
        queue.pop();
        let mut taken = queue.take_all();
        taken.sort_by_key(|job| job.source.unwrap().offset);
        taken.into_iter().for_each(|job| queue.push(job));
        assert_eq!([queue.pop(), queue.pop()].map(|job| job.map(offset)), [Some(1), None]);
    }
}
