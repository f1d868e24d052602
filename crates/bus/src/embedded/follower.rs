//! Following a topic of the embedded log, from memory alone.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Condvar;

use super::state::Feed;
use super::{LONGEST_WAIT, Log, chunk, database};
use crate::consumer::Room;
use crate::{BusError, Message, Topic};

pub(crate) struct Follower {
    log: Arc<Log>,
    id: u64,
    wake: Arc<Condvar>,
}

impl Follower {
    pub fn new(log: &Arc<Log>, topic: Topic) -> Result<Self, BusError> {
        let mut state = log.state.lock();
        if state.closed {
            return Err(BusError::Closed);
        }
        let (id, wake) = (state.next_follower, Arc::new(Condvar::new()));
        state.next_follower += 1;
        state.followers.insert(id, Feed::new(topic, wake.clone()));
        Ok(Self { log: log.clone(), id, wake })
    }

    pub fn poll(&mut self, wait: Duration) -> Result<Vec<Message>, BusError> {
        let mut deadline = Instant::now() + wait.min(LONGEST_WAIT);
        let mut messages = Vec::new();
        let mut room = Room::CHUNK;
        while !room.is_full()
            && let Some(chunk) = self.next_chunk(deadline)?
        {
            let decoded = chunk::decode(chunk.topic, chunk.partition, &chunk.data);
            messages.extend(decoded.map_err(database::read_error)?.inspect(|next| room.take(next)));
            deadline = Instant::now();
        }
        Ok(messages)
    }

    fn next_chunk(&self, deadline: Instant) -> Result<Option<chunk::Chunk>, BusError> {
        let mut state = self.log.state.lock();
        loop {
            if state.closed {
                return Err(BusError::Closed);
            }
            let chunk = state.followers.get_mut(&self.id).and_then(Feed::pop);
            if chunk.is_some() || Instant::now() >= deadline {
                return Ok(chunk);
            }
            self.wake.wait_until(&mut state, deadline);
        }
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        self.log.state.lock().followers.remove(&self.id);
    }
}
