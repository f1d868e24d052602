//! The one task that owns every lane of an assignment. It never waits for a destination, the
//! database or the broker: those answer through its loop.

mod lanes;

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use anyhow::Result;
use lanes::Lanes;
use millrace_bus::{Message, Position, Topic};
use millrace_core::{
    DestinationId, TraceContext, partition,
    records::{self, Delivery},
};
use millrace_runtime::{Context, Pulse, config::Notice};
use millrace_store::StoreError;
use tokio::{
    sync::{broadcast, mpsc, oneshot, watch},
    task::JoinSet,
};

use crate::{
    attempted::Attempted,
    batch_memory::BatchMemory,
    job::{Job, Now},
    journal::{Journal, News},
    lane::{Budget, Shared},
    offsets::Offset,
};

const TICK: Duration = Duration::from_millis(200);
/// How often to look for rows that a previous owner wrote after this one began.
const SURVEY_EVERY: Duration = Duration::from_secs(30);
const SURVEY_RETRY: Duration = Duration::from_secs(1);
/// A claim that is lost for this many surveys is made again, since a replica that had stalled may
/// have made its own late. If this is the stalled one, it loses its assignment first. Were it to
/// claim, it could park a batch whose members the true owner has put in another.
const SURVEYS_BEFORE_RECLAIM: u32 = 3;
/// How long a drain waits for the broker and the database, beyond its wait for attempts.
const FLUSH_PATIENCE: Duration = Duration::from_secs(4);

pub(crate) struct Links {
    pub incoming: mpsc::Receiver<Vec<Message>>,
    /// Carries how old an attempt may grow before it is given up.
    pub drain_asked: oneshot::Receiver<Duration>,
    pub report_finished: watch::Sender<Vec<Position>>,
}

pub(crate) struct Engine {
    shared: Shared,
    lanes: Lanes,
    pulse: Pulse,
    notices: broadcast::Receiver<Notice>,
    surveys: JoinSet<Result<Survey, StoreError>>,
    next_survey: Instant,
    survey_fault: Option<StoreError>,
    surveys_without_claim: u32,
    /// `None` until the first survey. Nothing is read before it, or order could not be kept.
    sealed_below: Option<HashMap<DestinationId, i64>>,
    drain: Option<Drain>,
}

/// What earlier owners left in the database.
struct Survey {
    has_claim: bool,
    with_backlog: Vec<DestinationId>,
    sealed_below: Vec<(DestinationId, i64)>,
}

struct Drain {
    attempts_until: Instant,
    give_up: Instant,
}

impl Engine {
    pub(crate) fn new(context: Context, pulse: Pulse, partitions: Vec<u32>) -> Self {
        let now = Now::read();
        let file_limit = rlimit::Resource::NOFILE.get_soft().unwrap_or(1024);
        Self {
            notices: context.config.notices(),
            shared: Shared {
                journal: Journal::new(context.clone(), partitions),
                batch_memory: BatchMemory::new(context.settings.batch_memory_bytes),
                context,
                budget: Budget::new(file_limit),
                attempts: JoinSet::new(),
                now,
                may_send: false,
                next_ticket: 0,
            },
            lanes: Lanes::default(),
            pulse,
            surveys: JoinSet::new(),
            next_survey: now.instant,
            survey_fault: None,
            surveys_without_claim: 0,
            sealed_below: None,
            drain: None,
        }
    }

    /// Returns once drained. Attempts that are still under way then are dropped.
    pub(crate) async fn run(mut self, mut links: Links) -> Result<()> {
        let ended = self.turn_until_drained(&mut links).await;
        self.report_progress(&links);
        ended.inspect_err(|error| tracing::error!("delivery stopped: {error:#}"))
    }

    async fn turn_until_drained(&mut self, links: &mut Links) -> Result<()> {
        let mut next_tick = Instant::now();
        let mut alarm = std::pin::pin!(tokio::time::sleep(Duration::ZERO));
        loop {
            let reading = self.drain.is_none()
                && self.sealed_below.is_some()
                && self.shared.journal.has_room()
                && self.shared.batch_memory.has_room_to_gather();
            tokio::select! {
                biased;
                grace = &mut links.drain_asked, if self.drain.is_none() => self.begin_drain(grace.unwrap_or_default()),
                notice = self.notices.recv() => self.notice(notice.unwrap_or(Notice::Everything)),
                news = self.shared.journal.next() => self.hear(news?),
                Some(lookup) = self.lanes.lookups.join_next() => self.lanes.looked_up(lookup?, &mut self.shared),
                Some(survey) = self.surveys.join_next() => self.surveyed(survey?),
                Some(messages) = links.incoming.recv(), if reading => self.take(messages),
                Some(attempted) = self.shared.attempts.join_next() => self.attempted(&attempted?),
                () = &mut alarm => {}
            }
            while let Some(attempted) = self.shared.attempts.try_join_next() {
                self.attempted(&attempted?);
            }
            self.catch_up();
            let now = self.shared.now.instant;
            if now >= next_tick {
                self.tick(links);
                next_tick = now + TICK;
            }
            self.trim_batches();
            self.lanes.drive(&mut self.shared);
            let flush_at = self.shared.journal.flush(now);
            if self.is_drained() {
                return Ok(());
            }
            let wake_at = [flush_at, self.lanes.next_alarm()]
                .into_iter()
                .flatten()
                .fold(next_tick, Instant::min);
            if alarm.is_elapsed() || alarm.deadline().into_std() > wake_at {
                alarm.as_mut().reset(wake_at.into());
            }
        }
    }

    /// Reads the clocks, the lease and any notices, so that no attempt starts under stale settings.
    fn catch_up(&mut self) {
        self.shared.now = Now::read();
        let may_send = self.drain.is_none() && self.shared.context.config.has_lease();
        loop {
            match self.notices.try_recv() {
                Ok(notice) => self.notice(notice),
                Err(broadcast::error::TryRecvError::Lagged(_)) => self.notice(Notice::Everything),
                Err(_) => break,
            }
        }
        if std::mem::replace(&mut self.shared.may_send, may_send) != may_send {
            self.lanes.for_each(&mut self.shared, |_, _| {});
        }
    }

    fn notice(&mut self, notice: Notice) {
        let shared = &mut self.shared;
        match notice {
            Notice::Pipe(pipe) => self.lanes.reconfigure(pipe, shared),
            Notice::Parked(destination) if owns(shared, destination) => {
                self.lanes.touch(destination, None, shared).expect_due(shared.now.wall);
            }
            Notice::Unparked(destination) if owns(shared, destination) => {
                self.lanes.touch(destination, None, shared).reload(shared);
            }
            Notice::Parked(_) | Notice::Unparked(_) => {}
            Notice::Everything => {
                self.next_survey = shared.now.instant;
                self.lanes.for_each(shared, |lane, shared| {
                    lane.configured = false;
                    lane.reload(shared);
                });
            }
        }
    }

    fn take(&mut self, messages: Vec<Message>) {
        self.catch_up();
        let shared = &mut self.shared;
        for message in messages {
            let source = Offset {
                topic: message.topic,
                partition: message.partition,
                offset: message.offset,
            };
            shared.journal.offsets.begin(source);
            let Some(delivery) = decode(&message) else {
                shared.journal.entry.finish(source);
                continue;
            };
            let (destination, pipe) = (delivery.destination(), Some(delivery.pipe()));
            let sealed_below = || self.sealed_below.as_ref()?.get(&destination).copied();
            if message.topic == Topic::Deliveries {
                let job = Job::from_topic(delivery, source, shared.now.instant);
                self.lanes.touch(destination, pipe, shared).accept(job, shared);
            } else if sealed_below().is_some_and(|below| source.offset < below) {
                shared.journal.entry.finish(source);
            } else {
                self.lanes.touch(destination, pipe, shared).gather(delivery, source, shared);
            }
        }
    }

    /// Seals the largest open batches early, until the rest fit their budget.
    fn trim_batches(&mut self) {
        let shared = &mut self.shared;
        while shared.batch_memory.open_batches_overflow() {
            let sizes = self.lanes.iter().map(|(id, lane)| (lane.gathered_bytes(), id));
            let Some((_, destination)) = sizes.filter(|(bytes, _)| *bytes > 0).max() else { break };
            self.lanes.touch(destination, None, shared).seal_everything(shared);
        }
    }

    fn attempted(&mut self, attempted: &Attempted) {
        let shared = &mut self.shared;
        shared.now = Now::read();
        self.lanes.touch(attempted.destination, None, shared).attempted(attempted, shared);
    }

    fn hear(&mut self, news: News) {
        let shared = &mut self.shared;
        shared.now = Now::read();
        for receipt in news.receipts {
            self.lanes.touch(receipt.destination, None, shared).receive(receipt);
        }
        for (destination, backlog) in news.loaded {
            self.lanes.touch(destination, None, shared).loaded(backlog, shared);
        }
    }

    fn tick(&mut self, links: &Links) {
        self.report_progress(links);
        self.shared.context.metrics.attempts_in_flight.set(self.shared.budget.in_flight as i64);
        self.shared.context.metrics.batch_bytes.set(self.shared.batch_memory.take_peak() as i64);
        match (self.shared.journal.fault(), &self.survey_fault) {
            (Some(fault), _) => {
                self.pulse.failing(fault);
                // It may be a lost claim, which the survey makes again.
                self.next_survey = self.next_survey.min(self.shared.now.instant + SURVEY_RETRY);
            }
            (None, Some(fault)) => self.pulse.failing(fault),
            (None, None) if self.sealed_below.is_some() => self.pulse.working(),
            (None, None) => {}
        }
        if self.shared.now.instant >= self.next_survey
            && self.surveys.is_empty()
            && self.shared.may_send
        {
            let owner = self.shared.journal.owner.clone();
            let (store, first) = (self.shared.context.store.clone(), self.sealed_below.is_none());
            let claims = first || self.surveys_without_claim >= SURVEYS_BEFORE_RECLAIM;
            self.surveys.spawn_blocking(move || {
                if claims {
                    store.write_unlocked(|db| db.claim_parking(&owner))?;
                }
                store.read_blocking(|db| {
                    let sealed_below = if first { db.batch_marks()? } else { Vec::new() };
                    let (has_claim, with_backlog) =
                        (db.owns_parking(&owner)?, db.destinations_with_backlog()?);
                    Ok(Survey { has_claim, with_backlog, sealed_below })
                })
            });
        }
    }

    fn surveyed(&mut self, survey: Result<Survey, StoreError>) {
        self.survey_fault = survey.as_ref().err().cloned();
        let all_is_well = survey.as_ref().is_ok_and(|survey| survey.has_claim);
        self.next_survey = Instant::now() + if all_is_well { SURVEY_EVERY } else { SURVEY_RETRY };
        let Ok(survey) = survey else { return };
        self.surveys_without_claim = if all_is_well { 0 } else { self.surveys_without_claim + 1 };
        let (shared, first) = (&mut self.shared, self.sealed_below.is_none());
        self.sealed_below.get_or_insert_with(|| survey.sealed_below.into_iter().collect());
        for destination in survey.with_backlog {
            let known =
                !first && self.lanes.get(destination).is_some_and(|lane| lane.knows_of_rows());
            if owns(shared, destination) && !known {
                self.lanes.touch(destination, None, shared).expect_rows(shared);
            }
        }
    }

    fn report_progress(&self, links: &Links) {
        let finished = self.shared.journal.offsets.committable();
        links
            .report_finished
            .send_if_modified(|known| std::mem::replace(known, finished.clone()) != finished);
    }

    /// Parks everything, so that the next owner repeats nothing but attempts that never ended.
    fn begin_drain(&mut self, grace: Duration) {
        let now = Instant::now();
        let newest = self.lanes.iter().filter_map(|(_, lane)| lane.last_takeoff()).max();
        let attempts_until = newest.map_or(now, |started| started + grace).max(now);
        self.drain = Some(Drain { attempts_until, give_up: attempts_until + FLUSH_PATIENCE });
        self.lanes.for_each(&mut self.shared, |lane, shared| {
            // Without its limits a batch is better left on the topic for the next owner.
            if lane.knows_its_limits() {
                lane.seal_everything(shared);
            }
            lane.spill(shared);
        });
    }

    fn is_drained(&self) -> bool {
        let now = self.shared.now.instant;
        self.drain.as_ref().is_some_and(|drain| {
            let landed = self.shared.attempts.is_empty() || now >= drain.attempts_until;
            (landed && self.shared.journal.is_settled()) || now >= drain.give_up
        })
    }
}

fn owns(shared: &Shared, destination: DestinationId) -> bool {
    let partition = partition::of_destination(destination, shared.context.bus.partitions());
    shared.journal.owner.partitions.contains(&partition)
}

fn decode(message: &Message) -> Option<Delivery> {
    let delivery = records::decode::<Delivery>(message.value.clone().unwrap_or_default())
        .ok()
        .filter(|delivery| delivery.id() != Default::default());
    let Some(mut delivery) = delivery else {
        tracing::error!(
            message.partition,
            message.offset,
            "skipped a record that is not a delivery"
        );
        return None;
    };
    let trace = message.traceparent.and_then(|header| TraceContext::from_traceparent(&header));
    delivery.trace = trace.map(TraceContext::to_wire).unwrap_or_default();
    Some(delivery)
}
