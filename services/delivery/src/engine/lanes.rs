//! The set of lanes: creating them, giving them their configuration, and waking them on time.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use millrace_core::{DestinationId, PipeId};
use millrace_runtime::Context;
use millrace_store::StoreError;
use tokio::{sync::Semaphore, task::JoinSet};

use crate::lane::{Lane, Shared};

/// For a destination that exists, but whose announcement has yet to reach this replica.
const ANNOUNCEMENT_WAIT: Duration = Duration::from_millis(50);
const RETRY_LOOKUP: Duration = Duration::from_secs(1);
/// Lookups share the database's connections with parking, which must not wait behind thousands.
const LOOKUPS_AT_ONCE: usize = 3;

pub(super) struct Lanes {
    slots: HashMap<DestinationId, Slot>,
    by_pipe: BTreeSet<(PipeId, DestinationId)>,
    alarms: BTreeSet<(Instant, DestinationId)>,
    touched: Vec<DestinationId>,
    pub lookups: JoinSet<Lookup>,
    lookup_turns: Arc<Semaphore>,
}

struct Slot {
    lane: Lane,
    alarm: Option<Instant>,
    touched: bool,
    looking_up: bool,
}

/// The pipe of a lane whose configuration was not in the cache, now that it has been loaded.
pub(super) struct Lookup {
    destination: DestinationId,
    /// With whether the destination is deleted.
    found: Result<(PipeId, bool), StoreError>,
}

impl Default for Lanes {
    fn default() -> Self {
        Self {
            slots: HashMap::new(),
            by_pipe: BTreeSet::new(),
            alarms: BTreeSet::new(),
            touched: Vec::new(),
            lookups: JoinSet::new(),
            lookup_turns: Arc::new(Semaphore::new(LOOKUPS_AT_ONCE)),
        }
    }
}

impl Lanes {
    /// The destination's lane, which will be driven at the end of this turn.
    pub(super) fn touch(
        &mut self,
        id: DestinationId,
        pipe: Option<PipeId>,
        shared: &mut Shared,
    ) -> &mut Lane {
        let slot = self.slots.entry(id).or_insert_with(|| Slot {
            lane: Lane::new(id, shared),
            alarm: None,
            touched: false,
            looking_up: false,
        });
        if !std::mem::replace(&mut slot.touched, true) {
            self.touched.push(id);
        }
        let lane = &mut slot.lane;
        if let (None, Some(pipe)) = (lane.pipe_id, pipe) {
            lane.pipe_id = Some(pipe);
            self.by_pipe.insert((pipe, id));
        }
        if !lane.configured
            && let Some(cached) =
                lane.pipe_id.and_then(|pipe| shared.context.config.cached_pipe(pipe))
        {
            lane.configure(cached, shared);
        }
        lane
    }

    pub(super) fn get(&self, id: DestinationId) -> Option<&Lane> {
        self.slots.get(&id).map(|slot| &slot.lane)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (DestinationId, &Lane)> {
        self.slots.iter().map(|(id, slot)| (*id, &slot.lane))
    }

    pub(super) fn for_each(
        &mut self,
        shared: &mut Shared,
        mut visit: impl FnMut(&mut Lane, &mut Shared),
    ) {
        for id in self.slots.keys().copied().collect::<Vec<_>>() {
            visit(self.touch(id, None, shared), shared);
        }
    }

    pub(super) fn reconfigure(&mut self, pipe: PipeId, shared: &mut Shared) {
        let theirs = self
            .by_pipe
            .range((pipe, DestinationId::default())..)
            .take_while(|(of, _)| *of == pipe);
        for id in theirs.map(|(_, id)| *id).collect::<Vec<_>>() {
            self.touch(id, None, shared).configured = false;
        }
    }

    /// A lookup only warms the cache, from which the lane then reads. What the lookup itself saw
    /// may have been overtaken by a change.
    pub(super) fn looked_up(&mut self, lookup: Lookup, shared: &mut Shared) {
        let Some(slot) = self.slots.get_mut(&lookup.destination) else { return };
        slot.looking_up = false;
        if let Err(error) = &lookup.found {
            tracing::warn!(destination_id = %lookup.destination, "cannot load its configuration: {error}");
        }
        slot.lane.deleted |= matches!(lookup.found, Ok((_, true)));
        self.touch(lookup.destination, lookup.found.ok().map(|(pipe, _)| pipe), shared);
    }

    pub(super) fn next_alarm(&self) -> Option<Instant> {
        self.alarms.first().map(|(at, _)| *at)
    }

    /// Drives each lane that was touched, or whose time has come.
    pub(super) fn drive(&mut self, shared: &mut Shared) {
        while let Some(&(at, id)) = self.alarms.first().filter(|(at, _)| *at <= shared.now.instant)
        {
            self.alarms.remove(&(at, id));
            self.slots.entry(id).and_modify(|slot| slot.alarm = None);
            self.touch(id, None, shared);
        }
        for id in std::mem::take(&mut self.touched) {
            self.touch(id, None, shared);
            let Some(slot) = self.slots.get_mut(&id) else { continue };
            slot.touched = false;
            let next = slot.lane.drive(shared);
            // An idle lane is configured when it next has work, which spares a load for each change.
            if !slot.lane.configured
                && slot.lane.has_work()
                && !std::mem::replace(&mut slot.looking_up, true)
            {
                let turns = self.lookup_turns.clone();
                self.lookups.spawn(look_up(shared.context.clone(), turns, id, slot.lane.pipe_id));
            }
            // An alarm that is too early is harmless, and cheaper than moving it for each event.
            if next.is_some() && slot.alarm.is_some_and(|alarm| Some(alarm) <= next) {
                continue;
            }
            if let Some(alarm) = std::mem::replace(&mut slot.alarm, next) {
                self.alarms.remove(&(alarm, id));
            }
            if let Some(alarm) = next {
                self.alarms.insert((alarm, id));
            } else {
                self.by_pipe.remove(&(slot.lane.pipe_id.unwrap_or_default(), id));
                self.slots.remove(&id);
            }
        }
    }
}

async fn look_up(
    context: Context,
    turns: Arc<Semaphore>,
    destination: DestinationId,
    pipe: Option<PipeId>,
) -> Lookup {
    let load = async {
        let turn = turns.acquire().await;
        let pipe = match pipe {
            Some(pipe) => pipe,
            // With no row left it belongs to the nil pipe, which does not exist: it was deleted.
            None => context
                .store
                .read(move |db| db.pipe_of_destination(destination))
                .await?
                .unwrap_or_default(),
        };
        if context
            .config
            .pipe(pipe)
            .await?
            .is_some_and(|pipe| pipe.destination(destination).is_some())
        {
            return Ok((pipe, false));
        }
        let deleted = context.store.read(move |db| db.destination(destination)).await?.is_none();
        if !deleted {
            drop(turn);
            tokio::time::sleep(ANNOUNCEMENT_WAIT).await;
        }
        Ok((pipe, deleted))
    };
    let found = load.await;
    if found.is_err() {
        tokio::time::sleep(RETRY_LOOKUP).await;
    }
    Lookup { destination, found }
}
