//! How an attempt ended, for the shipment and for each of its members.

use std::time::Duration;

use millrace_core::{
    DestinationId, Timestamp, TraceContext,
    records::{self, DeliveryStatus, Report},
};
use millrace_sinks::{Reply, Verdict};

pub(crate) struct Attempted {
    pub destination: DestinationId,
    pub ticket: u64,
    pub number: u32,
    pub members: usize,
    pub reply: Reply,
    pub started: Timestamp,
    pub took: Duration,
    /// `None` when the shipment was delivered, or is given up.
    pub retry_at: Option<Timestamp>,
    pub trace: TraceContext,
}

/// How one member differs from its shipment.
#[derive(Clone, Copy, PartialEq)]
enum Fate<'a> {
    Common,
    Rejected(&'a str),
    Dropped,
}

/// One member's part in the attempt.
#[derive(Clone, Copy)]
pub(crate) struct Part<'a> {
    fate: Fate<'a>,
    /// Another member's report stands for the attempt in the destination's health.
    shared: bool,
}

impl Attempted {
    /// A shipment is delivered if any of its members is.
    pub(crate) fn status(&self) -> DeliveryStatus {
        match (self.reply.verdict, self.retry_at) {
            (Verdict::Delivered, _) if self.any_went_out() => DeliveryStatus::Delivered,
            (Verdict::Delivered, _) if self.reply.rejected.is_empty() => DeliveryStatus::Cancelled,
            (_, Some(_)) => DeliveryStatus::Pending,
            (_, None) => DeliveryStatus::Dead,
        }
    }

    pub(crate) fn outcome(&self) -> &'static str {
        if self.retry_at.is_some() { "retry" } else { self.status().name() }
    }

    /// False if scripts left nothing to send, so that the attempt says nothing of the destination.
    pub(crate) fn tried_destination(&self) -> bool {
        self.reply.verdict != Verdict::Delivered
            || self.reply.status.is_some()
            || self.any_went_out()
    }

    fn any_went_out(&self) -> bool {
        self.reply.rejected.len() + self.reply.dropped.len() < self.members
    }

    /// Each member's, in turn.
    pub(crate) fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        let fates = self.fates();
        let first = (fates.iter().position(|fate| *fate == Fate::Common))
            .or_else(|| fates.iter().position(|fate| *fate != Fate::Dropped));
        let part = move |(position, fate)| Part { fate, shared: Some(position) != first };
        fates.into_iter().enumerate().map(part)
    }

    /// Whether all there is to tell of a member is that it arrived.
    pub(crate) fn merely_arrived(&self, part: Part<'_>) -> bool {
        part.shared && part.fate == Fate::Common && self.status() == DeliveryStatus::Delivered
    }

    /// A shipment that will be tried again keeps all of its members.
    fn fates(&self) -> Vec<Fate<'_>> {
        let mut fates = vec![Fate::Common; self.members];
        if self.retry_at.is_none() {
            let rejected = self.reply.rejected.iter().map(|(at, why)| (*at, Fate::Rejected(why)));
            let dropped = self.reply.dropped.iter().map(|at| (*at, Fate::Dropped));
            for (position, fate) in rejected.chain(dropped).filter(|(at, _)| *at < self.members) {
                fates[position] = fate;
            }
        }
        fates
    }

    /// Less the delivery itself.
    pub(crate) fn report(&self, Part { fate, shared }: Part<'_>) -> Report {
        let (status, reason) = match fate {
            Fate::Common => (self.status(), self.reply.error.as_deref().unwrap_or_default()),
            Fate::Rejected(cause) => (DeliveryStatus::Dead, cause),
            Fate::Dropped => (DeliveryStatus::Cancelled, Reply::DROPPED),
        };
        let attempt = (fate != Fate::Dropped).then(|| records::Attempt {
            number: self.number,
            duration_ms: self.took.as_millis() as u32,
            status_code: self.reply.status.unwrap_or_default().into(),
            response: if shared { Default::default() } else { self.reply.body.clone() },
            gone: self.reply.verdict == Verdict::Gone,
            trace: self.trace.to_wire(),
            shared,
            wrote_file: self.reply.wrote_file && !shared,
        });
        Report {
            status: status.into(),
            at: self.started.millis(),
            attempt,
            reason: reason.to_owned(),
            next_attempt_at: self.retry_at.unwrap_or_default().millis(),
            ..Report::default()
        }
    }
}
