//! What is particular to Kafka.

use std::net::TcpListener;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer as _};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

use super::broker::{self, Broker};
use super::support::*;
use crate::*;

const PATIENCE: Duration = Duration::from_secs(60);

fn with_options(settings: &KafkaSettings, options: &[(&str, &str)]) -> KafkaSettings {
    let options = options.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    KafkaSettings { options, ..settings.clone() }
}

/// Another process's transactional producer, which also fences earlier ones of its id.
fn outsider(settings: &KafkaSettings, id: &str) -> BaseProducer {
    let producer: BaseProducer = ClientConfig::new()
        .set("bootstrap.servers", &settings.brokers)
        .set("transactional.id", format!("{}.{id}", settings.topic_prefix))
        .set("transaction.timeout.ms", "3000")
        .create()
        .unwrap();
    producer.init_transactions(PATIENCE).unwrap();
    producer
}

/// The broker does not answer while a transaction has an offset pending.
fn await_commit(settings: &KafkaSettings, group: &str, position: Position) {
    let prefix = &settings.topic_prefix;
    let observer: BaseConsumer = ClientConfig::new()
        .set("bootstrap.servers", &settings.brokers)
        .set("group.id", format!("{prefix}.{group}"))
        .create()
        .unwrap();
    let mut list = TopicPartitionList::new();
    list.add_partition(&format!("{prefix}.{}", position.topic.name()), position.partition as i32);
    eventually("the commit arrives", || {
        let committed = observer.committed_offsets(list.clone(), PATIENCE).unwrap();
        committed.elements()[0].offset() == Offset::Offset(position.next_offset)
    });
}

#[test]
fn replicas_may_race_but_must_agree_on_the_partition_count() {
    let settings = kafka_settings(&broker::COMMON);
    let ids = thread::scope(|scope| {
        let replicas = [(); 3].map(|()| scope.spawn(|| connect(&settings).unwrap().log_id()));
        replicas.map(|replica| replica.join().unwrap())
    });
    let prefix = &settings.topic_prefix;
    assert!(ids.iter().all(|id| *id == ids[0] && id.ends_with(prefix)));
    assert_eq!(
        connect(&KafkaSettings { partitions: 2, ..settings.clone() }).err().unwrap().to_string(),
        format!(
            "the topic {prefix}.events has 4 partitions, but 2 are configured; \
             the count cannot change"
        )
    );
}

#[test]
fn bad_settings_are_permanent_and_keep_their_secrets() {
    let settings = kafka_settings(&broker::COMMON);
    let refusal = |options| connect(&with_options(&settings, options)).err().unwrap().to_string();
    assert_eq!(refusal(&[("sasl.pasword", "hunter2")]), "there is no Kafka option sasl.pasword");
    assert_eq!(
        refusal(&[("security.protocol", "hunter2")]),
        "the value of the Kafka option security.protocol is invalid or unsupported"
    );
    assert_eq!(refusal(&[("group.id", "mine")]), "the Kafka option group.id cannot be overridden");
    let unusable =
        refusal(&[("security.protocol", "sasl_plaintext"), ("sasl.mechanism", "hunter2")]);
    assert!(unusable.contains("***") && !unusable.contains("hunter2"), "{unusable}");
    assert!(connect(&KafkaSettings { topic_prefix: "a b".into(), ..settings.clone() }).is_err());

    let bus = connect(&KafkaSettings { max_record_bytes: 10, ..settings }).unwrap();
    assert_eq!(
        try_publish(&bus, vec![event(0, "eleven long")]).unwrap_err().to_string(),
        "a record of 11 bytes for the events topic is over the limit of 10"
    );
}

#[test]
fn a_broker_that_does_not_answer_is_worth_another_try() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let brokers = silent.local_addr().unwrap().to_string();
    let settings = KafkaSettings { brokers, ..kafka_settings(&broker::COMMON) };
    let error = RUNTIME.block_on(Bus::kafka(settings)).err().unwrap();
    assert!(!error.is_permanent() && error.to_string().starts_with("could not reach Kafka"));
}

#[test]
fn a_second_member_takes_half_after_the_first_has_drained() {
    let bus = Site::kafka().open();
    let topics = [Topic::Deliveries, Topic::Batched];
    let everywhere = |value| {
        (0..PARTITIONS)
            .flat_map(move |partition| topics.map(|topic| record(topic, partition, value)))
    };
    publish(&bus, everywhere("old"));
    let (finish, finished) = mpsc::channel();
    let on_revoke: Option<OnRevoke> = Some(Box::new(move || finished.try_iter().collect()));
    let mut first =
        bus.consumer(ConsumerSettings { on_revoke, ..member("delivery", &topics) }).unwrap();
    take(&mut first, 8).iter().for_each(|message| finish.send(after(message)).unwrap());
    first.set_paused(true);
    publish(&bus, everywhere("new"));

    let mut members = [first, bus.consumer(member("delivery", &topics)).unwrap()];
    members[1].set_paused(true);
    let mut owned = [Vec::new(), Vec::new()];
    eventually("each has half", || {
        for (member, owned) in members.iter_mut().zip(&mut owned) {
            let batch = poll(member);
            assert_eq!(batch.messages, []);
            *owned = batch.assigned.unwrap_or(owned.clone());
        }
        owned.iter().all(|owned| owned.len() == 2)
    });
    assert_ne!(owned[0], owned[1]);
    for (member, owned) in members.iter_mut().zip(&owned) {
        member.set_paused(false);
        let messages = take(member, 4);
        assert_eq!(values(&messages), ["new"; 4]);
        assert!(messages.iter().all(|message| owned.contains(&message.partition)));
    }

    let [mut first, second] = members;
    second.close();
    assert_eq!(values(&take(&mut first, 8)), ["new"; 8]);
}

#[test]
fn a_stale_owner_is_fenced() {
    let settings = kafka_settings(&broker::COMMON);
    let bus = connect(&settings).unwrap();
    let impatient = [("session.timeout.ms", "3000"), ("max.poll.interval.ms", "3000")];
    let stalling = connect(&with_options(&settings, &impatient)).unwrap();
    publish(&bus, [event(0, "a")]);
    let mut stale = processor(&stalling, "stale");
    let position = [after(&take(&mut stale, 1)[0])];

    let mut heir = processor(&bus, "heir");
    assert_eq!(values(&take(&mut heir, 1)), ["a"]);
    let error = stale.transact(vec![record(Topic::History, 0, "stale")], &position).unwrap_err();
    assert!(error.to_string().contains("member"), "{error}");
    heir.transact(vec![record(Topic::History, 0, "heir")], &position).unwrap();
    let mut history = bus.consumer(member("history", &[Topic::History])).unwrap();
    assert_eq!(values(&take(&mut history, 1)), ["heir"]);

    heir.close();
    publish(&bus, [event(0, "b")]);
    let mut last = Vec::new();
    eventually("the stale owner is back at work", || {
        last = poll(&mut stale).messages;
        !last.is_empty() && stale.transact(Vec::new(), &[after(&last[0])]).is_ok()
    });
    assert_eq!(values(&last), ["b"]);
}

#[test]
fn commits_reach_the_broker_while_the_member_runs() {
    let settings = kafka_settings(&broker::COMMON);
    let bus = connect(&settings).unwrap();

    // Each member after the first starts from a commit that it fetched.
    for round in 0..2 {
        publish(&bus, vec![record(Topic::History, 0, round); 2]);
        let mut consumer = bus.consumer(member("history", &[Topic::History])).unwrap();
        for message in take(&mut consumer, 2) {
            consumer.commit(&[after(&message)]);
            await_commit(&settings, "history", after(&message));
        }
        consumer.close();
    }
}

#[test]
fn a_record_that_the_broker_refuses_aborts_its_transaction() {
    let settings = kafka_settings(&broker::COMMON);
    connect(&KafkaSettings { max_record_bytes: 1000, ..settings.clone() }).unwrap();
    let bus = connect(&settings).unwrap();
    publish(&bus, [event(0, "a")]);
    let mut consumer = processor(&bus, "p");
    let position = [after(&take(&mut consumer, 1)[0])];

    let too_large = Record::new(Topic::History, 0, noise(1 << 20));
    let output = vec![change("k", Some("lost"), None), too_large];
    let error = consumer.transact(output, &position).unwrap_err();
    assert!(error.to_string().contains("too large"), "{error}");
    assert_eq!(values(&take(&mut consumer, 1)), ["a"]);
    consumer.transact(vec![change("k", Some("kept"), None)], &position).unwrap();
    assert_eq!(changelog(&bus, 0).0, ["k=kept"]);
}

#[test]
fn a_producer_is_rebuilt_after_a_fatal_error() {
    let settings = kafka_settings(&broker::COMMON);
    let bus = connect(&settings).unwrap();
    publish(&bus, [event(0, "a")]);
    let mut consumer = processor(&bus, "p");
    let position = [after(&take(&mut consumer, 1)[0])];
    consumer.transact(Vec::new(), &[]).unwrap();

    drop(outsider(&settings, "p"));
    consumer.transact(vec![change("k", Some("lost"), None)], &position).unwrap_err();
    assert_eq!(values(&take(&mut consumer, 1)), ["a"]);
    consumer.transact(vec![change("k", Some("kept"), None)], &position).unwrap();
    assert_eq!(changelog(&bus, 0).0, ["k=kept"]);
}

#[test]
fn the_changelog_is_read_past_a_doomed_transaction() {
    let settings = kafka_settings(&broker::COMMON);
    let bus = connect(&settings).unwrap();
    let doomed = outsider(&settings, "doomed");
    let topic = format!("{}.changelog", settings.topic_prefix);
    doomed.begin_transaction().unwrap();
    doomed.send(BaseRecord::to(&topic).partition(0).key("k").payload("doomed")).unwrap();
    doomed.flush(PATIENCE).unwrap();

    assert_eq!(publish(&bus, [change("k", Some("kept"), None)]).len(), 1);
    assert_eq!(changelog(&bus, 0), (vec!["k=kept".into()], 3));
}

#[test]
fn everything_recovers_from_an_outage() {
    let mut broker = Broker::start();
    let settings = kafka_settings(&broker);
    let bus = connect(&settings).unwrap();
    let mut follower = bus.follow(Topic::Config).unwrap();
    publish(&bus, [event(0, "a"), record(Topic::Config, 0, "before")]);
    let mut consumer = processor(&bus, "p");
    let position = [after(&take(&mut consumer, 1)[0])];
    // A lone Kafka 4.4.0 node that is killed before it has written a transaction's markers can skip
    // them when it starts again, which leaves the transaction open for good.
    let start = Position { next_offset: 0, ..position[0] };
    consumer.transact(Vec::new(), &[start]).unwrap();
    await_commit(&settings, "processor", start);

    broker.kill();
    thread::scope(|scope| {
        scope.spawn(|| {
            assert!(!try_publish(&bus, vec![event(0, "lost")]).unwrap_err().is_permanent())
        });
        scope.spawn(|| {
            assert!(!bus.read_changelog(0, 0, &mut |_| Ok(())).unwrap_err().is_permanent())
        });
        consumer.transact(vec![change("k", Some("lost"), None)], &position).unwrap_err();
    });
    assert!(poll(&mut consumer).assigned.is_some());

    broker.restart();
    eventually("publishing works", || {
        try_publish(&bus, vec![record(Topic::History, 0, "")]).is_ok()
    });
    publish(&bus, [record(Topic::Config, 0, "after")]);
    assert_eq!(values(&take_followed(&mut follower, 2)), ["before", "after"]);
    eventually("a transaction commits", || {
        assert_eq!(values(&take(&mut consumer, 1)), ["a"]);
        consumer.transact(vec![change("k", Some("kept"), None)], &position).is_ok()
    });
    assert_eq!(changelog(&bus, 0).0, ["k=kept"]);
}
