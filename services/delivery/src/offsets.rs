//! Which offsets may be committed: only an unbroken run of finished ones.

use std::collections::{BTreeMap, BTreeSet};

use millrace_bus::{Position, Topic};

/// Where a record lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Offset {
    pub topic: Topic,
    pub partition: u32,
    pub offset: i64,
}

#[derive(Default)]
pub(crate) struct Offsets(BTreeMap<(Topic, u32), Partition>);

#[derive(Default)]
struct Partition {
    unfinished: BTreeSet<i64>,
    next: i64,
}

impl Offsets {
    pub(crate) fn begin(&mut self, at: Offset) {
        let partition = self.0.entry((at.topic, at.partition)).or_default();
        partition.unfinished.insert(at.offset);
        partition.next = partition.next.max(at.offset + 1);
    }

    pub(crate) fn finish(&mut self, at: Offset) {
        if let Some(partition) = self.0.get_mut(&(at.topic, at.partition)) {
            partition.unfinished.remove(&at.offset);
        }
    }

    pub(crate) fn committable(&self) -> Vec<Position> {
        let position = |(&(topic, partition), offsets): (&(Topic, u32), &Partition)| Position {
            topic,
            partition,
            next_offset: offsets.unfinished.first().copied().unwrap_or(offsets.next),
        };
        self.0.iter().map(position).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unfinished_offset_holds_back_those_after_it() {
        let at = |offset| Offset { topic: Topic::Deliveries, partition: 2, offset };
        let mut offsets = Offsets::default();
        [5, 6, 9].into_iter().for_each(|offset| offsets.begin(at(offset)));
        let mut after_finishing = |offset| {
            offsets.finish(at(offset));
            offsets.committable()[0].next_offset
        };
        assert_eq!([6, 5, 9].map(&mut after_finishing), [5, 9, 10]);
    }
}
