//! Packing many history entries into few records.

use std::collections::BTreeMap;

use millrace_bus::{Record, Topic};
use millrace_core::records::{self, History};

/// A record passes this only by holding a single large event.
const RECORD_BYTES: usize = 512 << 10;

#[derive(Default)]
pub struct HistoryRecords {
    full: Vec<Record>,
    filling: BTreeMap<u32, (History, usize)>,
}

impl HistoryRecords {
    /// The partition's record to which an entry of `bytes` should be added.
    pub fn with_room(&mut self, partition: u32, bytes: usize) -> &mut History {
        let (history, size) = self.filling.entry(partition).or_default();
        if bytes > 0 && *size > 0 && *size + bytes > RECORD_BYTES {
            self.full.push(Record::new(Topic::History, partition, records::encode(history)));
            (*history, *size) = Default::default();
        }
        *size += bytes;
        history
    }

    pub fn is_empty(&self) -> bool {
        self.filling.is_empty()
    }

    pub fn into_records(mut self) -> Vec<Record> {
        let record = |(partition, (history, _))| {
            Record::new(Topic::History, partition, records::encode(&history))
        };
        self.full.extend(self.filling.into_iter().map(record));
        self.full
    }
}
