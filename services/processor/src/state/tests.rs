use std::{fs, time::Duration};

use super::*;

fn at(millis: i64) -> Timestamp {
    Timestamp::from_millis(millis)
}

fn seen(key: u8, expires_at: i64) -> Changes {
    let sighting = Sighting { event_id: Bytes::from("id"), expires_at };
    Changes { sightings: [(Key([key; 16]), Some(sighting))].into(), ..Changes::default() }
}

#[test]
fn state_survives_reopening_but_not_another_log() {
    let dir = tempfile::tempdir().unwrap();
    State::open(dir.path(), "log").unwrap().apply(3, &seen(1, 50), Some(7)).unwrap();
    let state = State::open(dir.path(), "log").unwrap();
    assert_eq!(state.sighting(Key([1; 16])).unwrap().unwrap().expires_at, 50);
    assert_eq!(state.sighting(Key([2; 16])).unwrap(), None);
    assert_eq!(state.changelog_offset(3).unwrap(), 7);
    drop(state);
    let state = State::open(dir.path(), "another log").unwrap();
    assert_eq!(state.sighting(Key([1; 16])).unwrap(), None);
    assert_eq!(state.changelog_offset(3).unwrap(), 0);
}

#[test]
fn a_key_seen_again_does_not_expire_with_its_earlier_sighting() {
    let dir = tempfile::tempdir().unwrap();
    let state = State::open(dir.path(), "log").unwrap();
    for (key, expires_at) in [(1, 1000), (2, 2000), (2, 9000), (3, i64::MAX), (4, 6000)] {
        state.apply(0, &seen(key, expires_at), None).unwrap();
    }
    let expired = state.expired(0, at(0)..at(5000), 100).unwrap();
    assert_eq!((expired.keys.clone(), expired.len()), (vec![Key([1; 16])], 2));
    assert_eq!(expired.reached(), Some(at(2000)));
    state.forget_expiries(expired).unwrap();
    let expired = state.expired(0, at(0)..Timestamp::MAX, 100).unwrap();
    assert_eq!(expired.keys, [Key([4; 16]), Key([2; 16])]);
}

#[test]
fn keys_of_one_second_expire_with_the_last_of_them() {
    let dir = tempfile::tempdir().unwrap();
    let state = State::open(dir.path(), "log").unwrap();
    for (key, expires_at) in [(1, 1100), (2, 1200), (3, 1300)] {
        state.apply(0, &seen(key, expires_at), None).unwrap();
    }
    assert_eq!(state.expired(0, at(0)..at(1300), 100).unwrap().len(), 0);
    state.apply(0, &seen(2, 1900), None).unwrap();
    assert_eq!(state.expired(0, at(0)..at(1301), 1).unwrap().keys, [Key([1; 16]), Key([3; 16])]);
}

#[test]
fn the_stored_offset_is_never_ahead_of_the_stored_sightings() {
    let dir = tempfile::tempdir().unwrap();
    let state = State::open(dir.path(), "log").unwrap();
    let shelved = Changes { shelf: [(vec![1; 20], Some("x".into()))].into(), ..Changes::default() };
    state.apply(0, &seen(1, 50), Some(1)).unwrap();
    state.apply(0, &shelved, Some(2)).unwrap();
    state.apply(0, &seen(2, 50), Some(3)).unwrap();
    assert!(state.sighting(Key([2; 16])).unwrap().is_some());
    // As a crash would.
    state.recent.take();
    let is_known = |key| state.sighting(Key([key; 16])).unwrap().is_some();
    assert_eq!((state.changelog_offset(0).unwrap(), is_known(1), is_known(2)), (2, true, false));
}

#[test]
fn a_shelf_that_may_have_missed_a_removal_is_rebuilt() {
    let dir = tempfile::tempdir().unwrap();
    let state = State::open(dir.path(), "log").unwrap();
    let changes = Changes { shelf: [(vec![1; 20], Some("x".into()))].into(), ..Changes::default() };
    let shelved = |partition| state.shelved(partition, &keys_under(&[1])).count();
    for partition in [0, 1] {
        state.apply(partition, &changes, Some(5)).unwrap();
    }
    state.discard_if_older(0, Timestamp::now() - Duration::from_hours(1)).unwrap();
    assert_eq!((shelved(0), state.changelog_offset(0).unwrap()), (1, 5));
    state.discard_if_older(0, Timestamp::MAX).unwrap();
    assert_eq!((shelved(0), state.changelog_offset(0).unwrap(), shelved(1)), (0, 0, 1));
}

#[test]
fn an_offset_that_is_stored_late_keeps_its_age() {
    let dir = tempfile::tempdir().unwrap();
    let state = State::open(dir.path(), "log").unwrap();
    state.apply(0, &seen(1, 50), Some(5)).unwrap();
    state.recent.borrow_mut().offsets.insert(0, (5, at(1000)));
    state.discard_if_older(0, at(2000)).unwrap();
    assert_eq!(state.changelog_offset(0).unwrap(), 0);
}

fn file_bytes(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| file_bytes(&entry.path())).sum(),
        Err(_) => fs::metadata(path).map_or(0, |file| file.len()),
    }
}

#[test]
fn expired_keys_leave_the_files_of_an_idle_store() {
    let dir = tempfile::tempdir().unwrap();
    let mut state = State::open(dir.path(), "log").unwrap();
    let sighting = Some(Sighting { event_id: vec![7; 20].into(), expires_at: 10 });
    let keys = (0..20_000_u32).map(|n| (Key::of(&[&n.to_be_bytes()]), sighting.clone()));
    state.apply(0, &Changes { sightings: keys.collect(), ..Changes::default() }, None).unwrap();
    state.settle().unwrap();
    let tables = [state.sightings.clone(), state.expiries.clone()];
    let on_disk = || tables.iter().map(|keyspace| file_bytes(keyspace.path())).sum::<u64>();
    tables.iter().for_each(|keyspace| keyspace.rotate_memtable_and_wait().unwrap());
    let full = on_disk();

    let expired = state.expired(0, at(0)..at(11), usize::MAX).unwrap();
    let sightings = expired.keys.iter().map(|key| (*key, None)).collect();
    state.apply(0, &Changes { sightings, ..Changes::default() }, None).unwrap();
    state.forget_expiries(expired).unwrap();
    let started = std::time::Instant::now();
    while on_disk() > full / 20 {
        assert!(started.elapsed() < Duration::from_secs(60), "{} of {full} bytes", on_disk());
        state.reclaim().unwrap();
        std::thread::sleep(Duration::from_millis(20));
    }
}
