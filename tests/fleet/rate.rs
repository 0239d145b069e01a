//! `fleet_rate_per_sec`, with replicas that are registries of this process.

use std::sync::{Arc, Mutex};

use breaker::fleet::{Fleet, join};
use breaker::testing::isolate;
use breaker::{Command, ErrorKind, Settings, circuit_breaker};
use support::*;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use crate::rig::Redis;

const LIMIT: f64 = 200.0;

/// When each call that was let through began.
#[derive(Clone, Default)]
struct Quota(Arc<Mutex<Vec<Instant>>>);

impl Quota {
    /// In shares of the limit.
    fn used_since(&self, since: Instant) -> f64 {
        let calls = self.0.lock().unwrap().iter().filter(|at| **at >= since).count();
        calls as f64 / since.elapsed().as_secs_f64() / LIMIT
    }

    async fn used_over(&self, millis: u64) -> f64 {
        let since = Instant::now();
        sleep(millis).await;
        self.used_since(since)
    }

    fn most_in_five_seconds(&self) -> f64 {
        let calls = self.0.lock().unwrap();
        let from = |(first, at): (usize, &Instant)| {
            calls.partition_point(|other| *other <= *at + ms(5000)) - first
        };
        calls.iter().enumerate().map(from).max().unwrap() as f64 / 5.0 / LIMIT
    }
}

struct Caller {
    fleet: Fleet,
    command: Command,
    calling: Option<JoinHandle<()>>,
}

impl Caller {
    async fn join(redis: &Redis) -> Self {
        let _isolation = isolate();
        let command = Command::builder("sms", "send").fleet_rate_per_sec(LIMIT).build().unwrap();
        Self { fleet: join(redis.url(), "shop").await.unwrap(), command, calling: None }
    }

    /// Calls at random moments, for this share of the limit.
    fn demand(&mut self, share: f64, quota: &Quota) {
        self.calling.take().inspect(|calling| calling.abort());
        let (command, quota, mut next) = (self.command.clone(), quota.clone(), Instant::now());
        let calling = async move {
            loop {
                next += ms(1000).mul_f64(-(1.0 - fastrand::f64()).ln() / (share * LIMIT));
                tokio::time::sleep_until(next).await;
                let _ = command
                    .call(async || {
                        quota.0.lock().unwrap().push(Instant::now());
                        Ok::<_, Fault>(())
                    })
                    .run()
                    .await;
            }
        };
        self.calling = (share > 0.0).then(|| tokio::spawn(calling));
    }

    /// Leaving gives no lease back, so to the others it is a death.
    async fn die(mut self) {
        self.demand(0.0, &Quota::default());
        self.fleet.leave().await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn ten_uneven_replicas_fill_the_quota_and_keep_within_it_whatever_happens() {
    let (mut redis, quota, mut callers) = (Redis::running().await, Quota::default(), Vec::new());
    // Each wants half as much as the one before, and together twice the limit.
    for place in 0..10 {
        callers.push(Caller::join(&redis).await);
        callers[place].demand(0.5_f64.powi(place as i32), &quota);
        sleep(200).await;
    }
    let mut used = vec![quota.used_over(5000).await];

    callers.remove(0).die().await;
    callers.push(Caller::join(&redis).await);
    callers[9].demand(1.0, &quota);
    sleep(3000).await;
    used.push(quota.used_over(5000).await);

    redis.server = None;
    let in_outage = quota.used_over(3000).await;
    redis.start().await;
    // A share that was on its way from one replica to another is nobody's until they may grow again.
    let in_outage = [in_outage, quota.used_over(4000).await];

    // All buckets fill, and then the traffic comes from the other end.
    callers.iter_mut().for_each(|caller| caller.demand(0.0, &quota));
    sleep(2000).await;
    for (place, caller) in callers.iter_mut().enumerate() {
        caller.demand(0.05 * (place + 1) as f64, &quota);
    }
    sleep(1000).await;
    used.push(quota.used_over(5000).await);

    let most = quota.most_in_five_seconds();
    println!("used {used:.3?}, in the outage {in_outage:.3?}, and at most {most:.3}");
    assert!(used.iter().all(|used| *used >= 0.9) && most <= 1.05);
    assert!(in_outage.iter().all(|used| *used >= 0.75));
}

#[circuit_breaker(fleet_rate_per_sec = 100, rate_wait_ms = 0, timeout_ms = 60_000)]
async fn send_sms() -> Result<(), breaker::Error> {
    Ok(())
}

/// Of a call each millisecond for ten seconds.
async fn passed() -> usize {
    let mut passed = 0;
    for _ in 0..10_000 {
        passed += usize::from(send_sms().await.is_ok());
        sleep(1).await;
    }
    passed
}

#[tokio::test(start_paused = true)]
async fn with_no_fleet_a_process_has_the_whole_rate_and_the_lower_of_two_rates_holds() {
    let _isolation = isolate();
    assert_eq!(passed().await, 1024);
    command("send_sms").configure(Settings::new().rate_per_sec(20)).unwrap();
    assert_eq!(passed().await, 200);
    command("send_sms").configure(Settings::new().rate_per_sec(500).rate_wait_ms(1000)).unwrap();
    let answers = futures_util::future::join_all((0..500).map(|_| send_sms())).await;
    assert_eq!(
        answers.iter().flatten().count(),
        101,
        "one token that is saved, and a second's worth"
    );
    assert_eq!(answers[499].as_ref().unwrap_err().kind(), ErrorKind::RateLimited);
}

#[tokio::test(start_paused = true)]
async fn before_its_first_lease_a_replica_has_a_tenth() {
    let _isolation = isolate();
    join(Redis::stopped().url(), "shop").await.unwrap();
    assert_eq!(passed().await, 103);
}
