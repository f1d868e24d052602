//! Following each destination's attempts: its health, the alerts about it, and disabling it.

use std::{collections::BTreeMap, time::Duration};

use millrace_core::{
    DestinationId, Period, Timestamp,
    model::DestinationStatus,
    records::{Attempt, BreakerChange, Change, DeliveryStatus, Outgoing, Report},
};
use millrace_store::{AttemptCounts, Db, Health, Result, StoreError};

use crate::system_events::{self, DestinationNews};

/// Failures in a row that raise `destination.failing`, if the breaker has not done so first.
const FAILURES_TO_ALERT: u32 = 5;
const HOUR_MILLIS: i64 = 3_600_000;

enum Sign<'a> {
    Attempt(&'a Report, &'a Attempt),
    Breaker(&'a BreakerChange),
}

#[derive(Debug, PartialEq)]
enum Finding {
    Failing,
    Recovered,
    /// Holds unless the destination was changed after this time.
    Disable(Timestamp, String),
}

pub(super) fn update<'a>(
    db: &mut Db,
    reports: &[&'a Report],
    breaker_changes: impl Iterator<Item = &'a BreakerChange>,
    disable_after: Duration,
    outgoing: &mut Outgoing,
) -> Result<()> {
    let mut signs = BTreeMap::<DestinationId, Vec<(Timestamp, Sign)>>::new();
    let mut counts = BTreeMap::<_, AttemptCounts>::new();
    for report in reports {
        let Some((delivery, attempt)) = report.delivery.as_ref().zip(report.attempt.as_ref())
        else {
            continue;
        };
        if attempt.shared {
            continue;
        }
        let ended = Timestamp::from_millis(report.at + i64::from(attempt.duration_ms));
        signs
            .entry(delivery.destination())
            .or_default()
            .push((ended, Sign::Attempt(report, attempt)));
        let hour = Timestamp::from_millis(report.at - report.at % HOUR_MILLIS);
        let counts = counts.entry((delivery.destination(), hour)).or_default();
        counts.attempts += 1;
        counts.successes += i64::from(report.status() == DeliveryStatus::Delivered);
        counts.duration_ms += i64::from(attempt.duration_ms);
    }
    for change in breaker_changes {
        let destination = DestinationId::from_wire(&change.destination_id);
        signs
            .entry(destination)
            .or_default()
            .push((Timestamp::from_millis(change.at), Sign::Breaker(change)));
    }

    let mut all = db.health(&signs.keys().copied().collect::<Vec<_>>())?;
    for (destination, mut signs) in signs {
        let (health, mut findings) = (all.entry(destination).or_default(), Vec::new());
        signs.sort_by_key(|(at, _)| *at);
        for (at, sign) in signs {
            match sign {
                Sign::Attempt(report, _) if report.status() == DeliveryStatus::Delivered => {
                    findings.extend(succeeded(health, at));
                }
                Sign::Attempt(report, attempt) => {
                    findings.extend(
                        failed(health, at, report, attempt, disable_after).into_iter().flatten(),
                    );
                }
                Sign::Breaker(change) => findings.extend(breaker_turned(health, at, change)),
            }
        }
        if !findings.is_empty() {
            act_on(db, destination, health, findings, outgoing)?;
        }
    }
    db.save_health(&all)?;
    db.add_attempt_counts(&counts)
}

/// Reports from different partitions can overtake each other, so each is judged by its time.
fn succeeded(health: &mut Health, at: Timestamp) -> Option<Finding> {
    health.last_attempt_at = health.last_attempt_at.max(Some(at));
    health.last_delivery_at = health.last_delivery_at.max(Some(at));
    if health.failing_since.is_some_and(|since| since > at) {
        return None;
    }
    (health.failing_since, health.failures_in_a_row) = (None, 0);
    std::mem::take(&mut health.announced_failing).then_some(Finding::Recovered)
}

fn failed(
    health: &mut Health,
    at: Timestamp,
    report: &Report,
    attempt: &Attempt,
    disable_after: Duration,
) -> [Option<Finding>; 2] {
    let started = Timestamp::from_millis(report.at);
    let gone = attempt.gone.then(|| Finding::Disable(started, "it answered 410 Gone".to_owned()));
    if health.last_delivery_at.is_some_and(|delivered| delivered > at) {
        return [None, gone];
    }
    // Two failures with days of silence between them are not days of failing.
    if health.last_attempt_at.is_some_and(|last| at.since(last) > disable_after) {
        health.failing_since = None;
    }
    health.last_attempt_at = health.last_attempt_at.max(Some(at));
    health.last_error = Some(report.reason.clone());
    health.failures_in_a_row = health.failures_in_a_row.saturating_add(1);
    let hopeless = at.since(*health.failing_since.get_or_insert(at)) >= disable_after;
    let reason = || format!("every attempt failed for {}", Period(disable_after));
    let alert = health.failures_in_a_row >= FAILURES_TO_ALERT;
    [
        alert.then(|| announce_failing(health)).flatten(),
        gone.or_else(|| hopeless.then(|| Finding::Disable(started, reason()))),
    ]
}

fn breaker_turned(health: &mut Health, at: Timestamp, change: &BreakerChange) -> Option<Finding> {
    if at < health.breaker_changed_at {
        return None;
    }
    health.breaker_changed_at = at;
    health.breaker_open_until =
        (change.open_until > 0).then(|| Timestamp::from_millis(change.open_until));
    let news = health.breaker_open_until.is_some()
        && health.last_delivery_at.is_none_or(|delivered| delivered < at);
    news.then(|| announce_failing(health)).flatten()
}

fn announce_failing(health: &mut Health) -> Option<Finding> {
    (!std::mem::replace(&mut health.announced_failing, true)).then_some(Finding::Failing)
}

fn act_on(
    db: &mut Db,
    id: DestinationId,
    health: &Health,
    findings: Vec<Finding>,
    outgoing: &mut Outgoing,
) -> Result<()> {
    let mut destination = match db.destination(id) {
        Ok(Some(destination)) => destination,
        // One that this version cannot read must not stop everyone's history.
        Ok(None) | Err(StoreError::Mismatch(_)) => return Ok(()),
        Err(error) => return Err(error),
    };
    for finding in findings {
        let (news, reason) = match finding {
            Finding::Failing => (DestinationNews::Failing, health.last_error.clone()),
            Finding::Recovered => (DestinationNews::Recovered, None),
            Finding::Disable(as_of, reason) => {
                if destination.status != DestinationStatus::Active || destination.updated_at > as_of
                {
                    continue;
                }
                destination.set_status(
                    DestinationStatus::Disabled,
                    Some(reason.clone()),
                    Timestamp::now(),
                );
                db.save_destination(&destination)?;
                outgoing.changes.push(Change::pipe(destination.pipe));
                (DestinationNews::Disabled, Some(reason))
            }
        };
        system_events::about_destination(outgoing, news, &destination, reason.as_deref());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: Duration = Duration::from_secs(100);

    fn fail_at(health: &mut Health, seconds: i64) -> Vec<Finding> {
        let report = Report { at: seconds * 1000, ..Report::default() };
        let findings =
            failed(health, Timestamp::from_millis(report.at), &report, &Attempt::default(), LIMIT);
        findings.into_iter().flatten().collect()
    }

    #[test]
    fn it_alerts_once_and_recovers_once() {
        let mut health = Health::default();
        let findings: Vec<_> = (1..=7).map(|second| fail_at(&mut health, second).len()).collect();
        assert_eq!(findings, [0, 0, 0, 0, 1, 0, 0]);
        assert_eq!(succeeded(&mut health, Timestamp::from_millis(500)), None);
        assert_eq!(succeeded(&mut health, Timestamp::from_millis(8000)), Some(Finding::Recovered));
        assert_eq!(succeeded(&mut health, Timestamp::from_millis(9000)), None);
        assert_eq!((fail_at(&mut health, 7), health.failing_since), (vec![], None));
    }

    #[test]
    fn only_unbroken_failing_disables() {
        let mut health = Health::default();
        assert!([0, 500, 560].iter().all(|second| fail_at(&mut health, *second).is_empty()));
        assert!(matches!(fail_at(&mut health, 600)[..], [Finding::Disable(..)]));
    }
}
