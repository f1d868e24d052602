//! A pipe's ledger, without the sums: reading one checks them.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ledger {
    pub processing: usize,
    pub filtered: usize,
    pub duplicate: usize,
    pub rejected: usize,
    pub unrouted: usize,
    pub routed: usize,
    pub lacked_dedup_key: usize,
    pub pending: usize,
    pub delivered: usize,
    pub dead: usize,
    pub cancelled: usize,
}

impl Ledger {
    /// `count` events were routed, and nothing else is counted.
    pub fn routed(count: usize) -> Self {
        Self { routed: count, ..Self::default() }
    }

    /// `count` events each reached one destination, and nothing else is counted.
    pub fn delivered(count: usize) -> Self {
        Self { delivered: count, ..Self::routed(count) }
    }

    /// Fails if a count is missing or negative, or if a level does not add up.
    pub fn parse(body: &Value) -> Result<Self> {
        let count = |pointer: &str| {
            let count = body.pointer(pointer).and_then(Value::as_u64);
            count.map(|count| count as usize).with_context(|| format!("bad {pointer} in {body}"))
        };
        let ledger = Self {
            processing: count("/processing")?,
            filtered: count("/filtered")?,
            duplicate: count("/duplicate")?,
            rejected: count("/rejected")?,
            unrouted: count("/unrouted")?,
            routed: count("/routed")?,
            lacked_dedup_key: count("/lacked_dedup_key")?,
            pending: count("/deliveries/pending")?,
            delivered: count("/deliveries/delivered")?,
            dead: count("/deliveries/dead")?,
            cancelled: count("/deliveries/cancelled")?,
        };
        let sums = (count("/accepted")?, count("/deliveries/created")?);
        ensure!(sums == (ledger.accepted(), ledger.created()), "it does not add up: {body}");
        Ok(ledger)
    }

    pub fn accepted(&self) -> usize {
        let dropped = self.filtered + self.duplicate + self.rejected + self.unrouted;
        self.processing + dropped + self.routed
    }

    pub fn created(&self) -> usize {
        self.pending + self.delivered + self.dead + self.cancelled
    }

    pub fn is_settled(&self) -> bool {
        self.processing == 0 && self.pending == 0
    }
}
