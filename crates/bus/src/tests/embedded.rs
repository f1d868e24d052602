//! What is particular to the embedded log.

use std::path::Path;
use std::thread;
use std::time::Duration;

use diesel::connection::SimpleConnection;
use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::BigInt;
use tempfile::TempDir;

use super::support::*;
use crate::*;

fn open() -> (TempDir, Bus) {
    let dir = tempfile::tempdir().unwrap();
    let bus = Bus::embedded(dir.path(), PARTITIONS).unwrap();
    (dir, bus)
}

fn database(dir: &Path) -> SqliteConnection {
    let mut connection = SqliteConnection::establish(dir.join("log.db").to_str().unwrap()).unwrap();
    connection.batch_execute("PRAGMA busy_timeout = 60000").unwrap();
    connection
}

fn chunk_count(dir: &Path) -> i64 {
    sql::<BigInt>("SELECT count(*) FROM chunks").get_result(&mut database(dir)).unwrap()
}

fn refusal(dir: &Path, partitions: u32) -> String {
    let error = Bus::embedded(dir, partitions).err().unwrap();
    assert!(error.is_permanent());
    error.to_string().replace(dir.to_str().unwrap(), "DIR")
}

#[test]
fn a_folder_that_does_not_fit_is_refused() {
    let (dir, bus) = open();
    assert_eq!(refusal(dir.path(), 4), "the log in DIR is in use by another process");
    bus.close();
    assert_eq!(
        refusal(dir.path(), 8),
        "the log in DIR has 4 partitions, but 8 are configured; the count cannot change"
    );
    assert_eq!(refusal(dir.path(), 0), "the partition count must be from 1 to 4096, not 0");
    database(dir.path()).batch_execute("PRAGMA user_version = 2").unwrap();
    assert_eq!(
        refusal(dir.path(), 4),
        "the log in DIR has format version 2, but this release reads up to 1"
    );
}

#[test]
fn a_topic_has_one_consumer_at_a_time() {
    let (_dir, bus) = open();
    let first = processor(&bus, "p");
    assert!(bus.consumer(member("processor", &[Topic::Events])).err().unwrap().is_permanent());
    drop(first);
    processor(&bus, "p");
}

#[test]
fn a_drained_backlog_is_deleted_and_offsets_go_on() {
    let (dir, bus) = open();
    let size = || dir.path().join("log.db").metadata().unwrap().len();
    let record = Record::new(Topic::Events, 0, noise(100 << 10));
    (0..6).for_each(|_| drop(publish(&bus, vec![record.clone(); 100])));
    assert!(size() > 48 << 20);

    let mut consumer = processor(&bus, "p");
    let last = after(&take(&mut consumer, 600)[599]);
    consumer.commit(&[last]);
    eventually("the file has shrunk", || size() < 18 << 20 && chunk_count(dir.path()) == 0);
    bus.close();
    assert_eq!(publish(&Bus::embedded(dir.path(), PARTITIONS).unwrap(), [event(0, "")]), [600]);
}

#[test]
fn what_was_acknowledged_is_in_the_files_without_a_close() {
    let (dir, bus) = open();
    publish(&bus, [event(0, "a"), event(0, "b")]);
    let copy = tempfile::tempdir().unwrap();
    for name in ["log.db", "log.db-wal"] {
        std::fs::copy(dir.path().join(name), copy.path().join(name)).unwrap();
    }
    let recovered = Bus::embedded(copy.path(), PARTITIONS).unwrap();
    assert_eq!(values(&take(&mut processor(&recovered, "p"), 2)), ["a", "b"]);
}

#[test]
fn a_consumer_that_keeps_up_does_not_read_the_file() {
    let (dir, bus) = open();
    let mut consumer = processor(&bus, "p");
    publish(&bus, [event(0, "a")]);
    database(dir.path()).batch_execute("DELETE FROM chunks").unwrap();
    assert_eq!(values(&take(&mut consumer, 1)), ["a"]);
}

#[test]
fn concurrent_calls_get_their_own_offsets_and_wake_the_consumer() {
    let (_dir, bus) = open();
    let mut consumer = processor(&bus, "p");
    let (mut sent, mut seen) = (Vec::new(), Vec::new());
    thread::scope(|scope| {
        let send = |n| (publish(&bus, [event(0, n)])[0], format!("{n}"));
        let senders = [0, 1, 2, 3, 4, 5, 6, 7]
            .map(|id| scope.spawn(move || (id * 20..id * 20 + 20).map(send).collect::<Vec<_>>()));
        while seen.len() < 160 {
            seen.extend(consumer.poll(Duration::MAX, 7, 1 << 20).unwrap().messages);
        }
        sent.extend(senders.into_iter().flat_map(|sender| sender.join().unwrap()));
    });
    sent.sort();
    let seen: Vec<_> = seen.iter().map(|message| message.offset).zip(values(&seen)).collect();
    assert_eq!(seen, sent);
}

#[test]
fn partitions_share_a_poll() {
    let (_dir, bus) = open();
    publish(&bus, (0..400).map(|n| event(n / 100, n)));
    let mut consumer = processor(&bus, "p");
    let mut partitions = |records| -> Vec<u32> {
        let messages = consumer.poll(TICK, records, 1 << 20).unwrap().messages;
        messages.iter().map(|message| message.partition).collect()
    };
    assert_eq!(partitions(8), [0, 0, 1, 1, 2, 2, 3, 3]);
    assert_eq!(partitions(3), [0, 1, 2]);
    assert_eq!(partitions(3), [3, 0, 1]);
}

#[test]
fn a_failed_write_fails_its_callers_and_leaves_the_log_usable() {
    let (dir, bus) = open();
    publish(&bus, [event(0, "a")]);
    let mut consumer = processor(&bus, "p");
    let position = [after(&take(&mut consumer, 1)[0])];

    // Like a full disk, this rolls the transaction back from within.
    let fail = "CREATE TRIGGER no_room BEFORE INSERT ON chunks
                BEGIN SELECT RAISE(ROLLBACK, 'disk is full'); END";
    database(dir.path()).batch_execute(fail).unwrap();
    let full = BusError::Unavailable("could not write to the log: disk is full".into());
    assert_eq!(try_publish(&bus, vec![event(0, "lost")]).unwrap_err(), full);
    let output = vec![change("k", Some("lost"), None), record(Topic::History, 0, "lost")];
    assert_eq!(consumer.transact(output, &position).unwrap_err(), full);

    database(dir.path()).batch_execute("DROP TRIGGER no_room").unwrap();
    assert_eq!(publish(&bus, [event(0, "b")]), [1]);
    assert_eq!(values(&take(&mut consumer, 2)), ["a", "b"]);
    assert_eq!(changelog(&bus, 0), (Vec::new(), 0));
}

#[test]
fn changelog_records_expire_unless_they_are_lasting() {
    let (dir, bus) = open();
    let value = Some("1");
    publish(
        &bus,
        [change("a", value, Some(10)), change("mark", value, None), change("b", value, Some(20))],
    );
    publish(
        &bus,
        [change("c", value, Some(30)), change("gone", value, None), change("x", value, None)],
    );
    bus.close();

    let bus = Bus::embedded(dir.path(), PARTITIONS).unwrap();
    publish(&bus, [change("mark", Some("2"), None), change("gone", None, None)]);
    publish(&bus, [change("x", Some("2"), Some(5))]);
    assert_eq!(changelog(&bus, 0).0, ["a=1", "b=1", "c=1", "mark=2", "x=2"]);

    bus.expire_changelog(0, 20);
    eventually("the last chunk goes", || changelog(&bus, 0).0 == ["a=1", "b=1", "c=1", "mark=2"]);
    bus.expire_changelog(0, 31);
    eventually("the others go", || changelog(&bus, 0) == (vec!["mark=2".into()], 9));
}

#[test]
fn a_slow_follower_loses_history_but_never_config() {
    let (_dir, bus) = open();
    let mut history = bus.follow(Topic::History).unwrap();
    let mut config = bus.follow(Topic::Config).unwrap();
    let megabyte = noise(1 << 20);
    publish(&bus, vec![Record::new(Topic::History, 0, megabyte.clone()); 10]);
    let offsets: Vec<_> = take_followed(&mut history, 4).iter().map(|it| it.offset).collect();
    assert_eq!(offsets, [6, 7, 8, 9]);

    let announce = || try_publish(&bus, vec![Record::new(Topic::Config, 0, megabyte.clone())]);
    let accepted = (0..100).take_while(|_| announce().is_ok()).count();
    assert_eq!(accepted, 32);
    assert_eq!(take_followed(&mut config, accepted).len(), accepted);
    announce().unwrap();
}
