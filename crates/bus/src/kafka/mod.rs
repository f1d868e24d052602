//! Topics on Apache Kafka.

mod changelog;
mod config;
mod consumer;
mod departures;
mod diagnostics;
mod follower;
mod lag;
mod membership;
mod producer;
mod publisher;
mod topics;
mod transactor;
mod wire;

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rdkafka::error::KafkaResult;
use rdkafka::producer::Producer as _;
use tokio::runtime::Handle;

use self::changelog::Readers;
use self::config::Config;
pub(crate) use self::consumer::Consumer;
pub(crate) use self::follower::Follower;
use self::publisher::Publisher;
use crate::{Apply, BusError, KafkaSettings, Record, Topic};

/// For a question to the broker, retries included.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_PAUSE: Duration = Duration::from_millis(50);
/// How long closing waits for a broker that does not answer.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct Cluster {
    id: String,
    config: Arc<Config>,
    publisher: Publisher,
    changelog_readers: Readers,
}

impl Cluster {
    pub async fn connect(settings: KafkaSettings) -> Result<Self, BusError> {
        let config = Arc::new(Config::new(settings)?);
        let runtime = Handle::current();
        let connect = move || {
            let publisher = Publisher::new(config.clone())?;
            let cluster_id = topics::prepare(&config, &publisher.producer()?, &runtime)?;
            publisher.warm_up()?;
            let id = format!("{cluster_id}/{}", config.settings.topic_prefix);
            Ok(Self { id, config, publisher, changelog_readers: Readers::default() })
        };
        tokio::task::spawn_blocking(connect).await.map_err(|error| {
            BusError::Unavailable(format!("connecting to Kafka was cut short: {error}"))
        })?
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn end_offset(&self, topic: Topic, partition: u32) -> Result<i64, BusError> {
        let (producer, name) = (self.publisher.producer()?, self.config.topic_name(topic));
        let marks = persist(|timeout| {
            producer.client.client().fetch_watermarks(name, partition as i32, timeout)
        });
        marks.map(|(_, end)| end).map_err(|error| {
            BusError::Unavailable(format!("could not find the end of {name}: {error}"))
        })
    }

    pub async fn publish(&self, records: Vec<Record>) -> Result<Vec<i64>, BusError> {
        self.publisher.publish(records).await
    }

    pub fn read_changelog(
        &self,
        partition: u32,
        from: i64,
        apply: &mut Apply<'_>,
    ) -> Result<i64, BusError> {
        let producer = self.publisher.producer()?;
        self.changelog_readers.read(&self.config, &producer, partition, from, apply)
    }

    fn check_open(&self) -> Result<(), BusError> {
        if self.publisher.is_closed() { Err(BusError::Closed) } else { Ok(()) }
    }

    pub fn close(&self) {
        self.publisher.close();
        self.changelog_readers.close();
    }
}

fn remaining(deadline: Instant) -> Duration {
    deadline.saturating_duration_since(Instant::now())
}

/// Repeats a request, which is given the time that is left, through leader elections and the like.
fn persist<T>(mut request: impl FnMut(Duration) -> KafkaResult<T>) -> KafkaResult<T> {
    let deadline = Instant::now() + REQUEST_TIMEOUT;
    loop {
        match request(remaining(deadline)) {
            Err(_) if remaining(deadline) > 2 * RETRY_PAUSE => thread::sleep(RETRY_PAUSE),
            result => return result,
        }
    }
}

/// Closing a client has no time limit of its own, so it is left to finish in the background.
fn finish_within(limit: Duration, work: impl FnOnce() + Send + 'static) {
    let (done, finished) = mpsc::channel::<()>();
    let _ = thread::Builder::new().name("kafka-close".into()).spawn(move || {
        work();
        drop(done);
    });
    let _ = finished.recv_timeout(limit);
}
