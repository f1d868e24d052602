//! A steady sender that keeps going while services come and go.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use millrace_testkit::{Pipe, eventually};
use parking_lot::Mutex;
use serde_json::Value;

const EVENTS_PER_REQUEST: usize = 4;
const PAUSE: Duration = Duration::from_millis(30);

pub struct Load {
    accepted: Arc<Mutex<Vec<(String, Value)>>>,
    stopping: Arc<AtomicBool>,
    sender: Option<JoinHandle<()>>,
}

impl Load {
    /// Sends `payload(0)`, `payload(1)` and so on, one request at a time. A request that fails is
    /// not repeated, and may or may not have been kept.
    pub fn start(pipe: &Pipe, payload: impl Fn(usize) -> Value + Send + 'static) -> Self {
        let (accepted, stopping) = (Arc::<Mutex<Vec<_>>>::default(), Arc::<AtomicBool>::default());
        let (pipe, record, stop) = (pipe.clone(), accepted.clone(), stopping.clone());
        let sender = thread::spawn(move || {
            for first in (0..).step_by(EVENTS_PER_REQUEST).take_while(|_| !stop.load(Relaxed)) {
                let payloads: Vec<_> = (first..first + EVENTS_PER_REQUEST).map(&payload).collect();
                let answer = pipe.ingest().json(Value::from(payloads.clone())).try_send();
                if let Some(answer) = answer.ok().filter(|answer| answer.status != 503) {
                    record.lock().extend(answer.event_ids().into_iter().zip(payloads));
                }
                thread::sleep(PAUSE);
            }
        });
        Self { accepted, stopping, sender: Some(sender) }
    }

    /// Waits until `count` further events have been accepted.
    #[track_caller]
    pub fn await_more(&self, count: usize) {
        let goal = self.accepted.lock().len() + count;
        eventually("more load", || self.accepted.lock().len(), |accepted| *accepted >= goal);
    }

    /// Returns the ids and payloads of the accepted events, in the order accepted.
    pub fn stop(mut self) -> Vec<(String, Value)> {
        self.stopping.store(true, Relaxed);
        let sender = self.sender.take().unwrap();
        sender.join().expect("the load should get no answer but 202 and 503");
        std::mem::take(&mut self.accepted.lock())
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.stopping.store(true, Relaxed);
    }
}
