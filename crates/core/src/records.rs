//! The records on the topics, generated from `proto/`, with typed views of their ids.

use bytes::Bytes;

use crate::{
    DeliveryId, DestinationId, EventId, PipeId, ReplayId, SourceId, Timestamp, TraceContext,
    WorkspaceId,
};

include!(concat!(env!("OUT_DIR"), "/millrace.v1.rs"));

/// Encodes a record for a topic or a table.
pub fn encode(record: &impl prost::Message) -> Bytes {
    record.encode_to_vec().into()
}

pub fn size(record: &impl prost::Message) -> usize {
    record.encoded_len()
}

/// Decodes a record. Its payload shares the memory of `bytes`.
pub fn decode<R: prost::Message + Default>(bytes: Bytes) -> Result<R, prost::DecodeError> {
    R::decode(bytes)
}

fn replay(bytes: &[u8]) -> Option<ReplayId> {
    (!bytes.is_empty()).then(|| ReplayId::from_wire(bytes))
}

impl Report {
    /// Whether it is of a delivered batch's later member, which stands for no attempt of its own.
    pub fn is_shared_success(&self) -> bool {
        self.status() == DeliveryStatus::Delivered
            && self.attempt.as_ref().is_some_and(|attempt| attempt.shared)
    }
}

impl Event {
    /// The pipe of an encoded event, without the cost of decoding the rest.
    pub fn pipe_of(encoded: Bytes) -> Option<PipeId> {
        #[derive(prost::Message)]
        struct OnlyPipe {
            #[prost(bytes = "bytes", tag = "3")]
            pipe_id: Bytes,
        }
        let id = decode::<OnlyPipe>(encoded).ok()?.pipe_id;
        (!id.is_empty()).then(|| PipeId::from_wire(&id))
    }

    pub fn id(&self) -> EventId {
        EventId::from_wire(&self.event_id)
    }

    pub fn workspace(&self) -> WorkspaceId {
        WorkspaceId::from_wire(&self.workspace_id)
    }

    pub fn pipe(&self) -> PipeId {
        PipeId::from_wire(&self.pipe_id)
    }

    pub fn received(&self) -> Timestamp {
        Timestamp::from_millis(self.received_at)
    }

    pub fn replay(&self) -> Option<ReplayId> {
        replay(&self.replay_id)
    }

    /// The first delivery of this event to `destination`, as opposed to a resend.
    pub fn delivery_id(&self, destination: DestinationId) -> DeliveryId {
        DeliveryId::derive(self.id(), self.received(), destination, None)
    }
}

impl Delivery {
    pub fn id(&self) -> DeliveryId {
        DeliveryId::from_wire(&self.delivery_id)
    }

    pub fn event(&self) -> EventId {
        self.id().event_id()
    }

    pub fn workspace(&self) -> WorkspaceId {
        WorkspaceId::from_wire(&self.workspace_id)
    }

    pub fn pipe(&self) -> PipeId {
        PipeId::from_wire(&self.pipe_id)
    }

    pub fn destination(&self) -> DestinationId {
        DestinationId::from_wire(&self.destination_id)
    }

    pub fn received(&self) -> Timestamp {
        Timestamp::from_millis(self.received_at)
    }

    pub fn replay(&self) -> Option<ReplayId> {
        replay(&self.replay_id)
    }

    pub fn trace_context(&self) -> Option<TraceContext> {
        TraceContext::from_wire(&self.trace)
    }
}

impl Origin {
    pub fn source(&self) -> Option<SourceId> {
        (!self.source_id.is_empty()).then(|| SourceId::from_wire(&self.source_id))
    }

    /// What is left once the event is erased: how it is named and routed, and nothing of its sender.
    #[must_use]
    pub fn erased(self) -> Self {
        let Self { source_id, content_type, uid, channels, tags, .. } = self;
        Self { source_id, content_type, uid, channels, tags, ..Self::default() }
    }
}

impl Refusal {
    pub fn new(workspace: WorkspaceId, pipe: Option<PipeId>, kind: &str, message: &str) -> Self {
        const MESSAGE_BYTES: usize = 1000;
        Self {
            workspace_id: workspace.to_wire(),
            pipe_id: pipe.map(PipeId::to_wire).unwrap_or_default(),
            kind: kind.to_owned(),
            message: message[..message.floor_char_boundary(MESSAGE_BYTES)].to_owned(),
            at: Timestamp::now().millis(),
            count: 1,
            ..Self::default()
        }
    }
}

impl Shipment {
    /// A batch's id depends on both of its ends, so a batch with other members is never mistaken
    /// for it.
    pub fn id(&self) -> DeliveryId {
        match &self.deliveries[..] {
            [] => DeliveryId::default(),
            [only] => only.id(),
            [first, .., last] => DeliveryId::from_wire(&crate::partition::hash_parts(&[
                &first.delivery_id,
                &last.delivery_id,
            ])),
        }
    }
}

impl Outcome {
    pub const ALL: [Self; 5] =
        [Self::Filtered, Self::Duplicate, Self::Rejected, Self::Unrouted, Self::Routed];

    /// The word that the API, spans and metrics use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unspecified => "processing",
            Self::Filtered => "filtered",
            Self::Duplicate => "duplicate",
            Self::Rejected => "rejected",
            Self::Unrouted => "unrouted",
            Self::Routed => "routed",
        }
    }
}

impl DeliveryStatus {
    pub const ALL: [Self; 4] = [Self::Pending, Self::Delivered, Self::Dead, Self::Cancelled];

    /// The word that the API, spans and metrics use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unspecified | Self::Pending => "pending",
            Self::Delivered => "delivered",
            Self::Dead => "dead",
            Self::Cancelled => "cancelled",
        }
    }
}

impl Change {
    pub fn pipe(pipe: PipeId) -> Self {
        Self { subject: Some(change::Subject::PipeId(pipe.to_wire())) }
    }

    pub fn api_key(hash: &[u8]) -> Self {
        Self { subject: Some(change::Subject::ApiKeyHash(Bytes::copy_from_slice(hash))) }
    }

    /// Makes every replica load `key` of the named cache afresh.
    pub fn entry(cache: &str, key: &[u8]) -> Self {
        let entry = Entry { cache: cache.to_owned(), key: Bytes::copy_from_slice(key) };
        Self { subject: Some(change::Subject::Entry(entry)) }
    }

    pub fn parked(destination: DestinationId) -> Self {
        Self { subject: Some(change::Subject::ParkedForDestinationId(destination.to_wire())) }
    }

    pub fn unparked(destination: DestinationId) -> Self {
        Self { subject: Some(change::Subject::UnparkedForDestinationId(destination.to_wire())) }
    }
}
