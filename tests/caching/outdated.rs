//! What must not become, or stay, a last good value.

use breaker::testing::isolate;
use breaker::{Command, cache_remove, circuit_breaker, request_scope};
use support::*;

#[circuit_breaker(stale(key = user))]
async fn role_of(user: u64, backend: &Backend) -> Result<usize, Fault> {
    backend.run().await
}

#[cache_remove(command = "role_of", cache_key = user)]
async fn demote(user: u64) -> Result<(), Fault> {
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_removed_value_is_not_served_and_the_others_are() {
    let (_isolation, backend) = (isolate(), Backend::new("S S F F S F"));
    assert_eq!((role_of(1, &backend).await, role_of(2, &backend).await), (Ok(1), Ok(2)));
    demote(1).await.unwrap();
    assert_eq!(
        (role_of(1, &backend).await, role_of(2, &backend).await),
        (Err(Fault::Down(3)), Ok(2))
    );
    assert_eq!((role_of(1, &backend).await, role_of(1, &backend).await), (Ok(5), Ok(5)));
}

#[tokio::test(start_paused = true)]
async fn a_read_that_was_under_way_does_not_bring_it_back() {
    for (demoted, then) in [(1, Err(Fault::Down(2))), (2, Ok(1))] {
        let (_isolation, backend) = (isolate(), Backend::new("S10 F"));
        assert_eq!(tokio::join!(role_of(1, &backend), demote(demoted)).0, Ok(1));
        assert_eq!(role_of(1, &backend).await, then);
    }
}

#[tokio::test(start_paused = true)]
async fn the_cache_key_finds_it_too_and_a_key_of_another_type_removes_all() {
    struct Tenant(u8, Backend);
    impl Tenant {
        #[circuit_breaker(cache, stale(key = (self.0, user)))]
        async fn plan_of(&self, user: u64) -> Result<usize, Fault> {
            self.1.run().await
        }
    }
    let (_isolation, tenant) = (isolate(), Tenant(1, Backend::new("S S S F")));
    let served = async || {
        [tenant.plan_of(1).await, tenant.plan_of(2).await, tenant.plan_of(3).await].map(Result::ok)
    };
    assert_eq!(served().await, [Some(1), Some(2), Some(3)]);
    command("plan_of").cache_remove(1_u64);
    command("plan_of").cache_remove((1_u8, 2_u64));
    assert_eq!(served().await, [None, None, Some(3)]);
    command("plan_of").cache_remove("all");
    assert_eq!(served().await, [None; 3]);
}

#[tokio::test(start_paused = true)]
async fn it_reaches_a_command_that_is_built_later() {
    let (_isolation, backend) = (isolate(), Backend::new("S F"));
    demote(1).await.unwrap();
    let command = Command::builder("built", "role_of").build().unwrap();
    let call =
        async || command.call(|| backend.run()).cache_key(1_u64).stale_key("ada").run().await.ok();
    assert_eq!((call().await, call().await), (Some(1), Some(1)));
    demote(1).await.unwrap();
    assert_eq!(call().await, None);
}

#[tokio::test(start_paused = true)]
async fn an_inner_stand_in_never_becomes_the_last_good_value() {
    #[circuit_breaker(default_fallback = || 0)]
    async fn with_placeholder(backend: &Backend) -> Result<usize, Fault> {
        backend.run().await
    }
    #[circuit_breaker(cache_key = 1)]
    async fn cached_between(backend: &Backend) -> Result<usize, Fault> {
        with_placeholder(backend).await
    }
    #[circuit_breaker(stale(key = 1, for_ms = 1000))]
    async fn shelf(backend: &Backend, is_stale_inside: bool) -> Result<usize, Fault> {
        if is_stale_inside { role_of(1, backend).await } else { cached_between(backend).await }
    }
    for is_stale_inside in [false, true] {
        let (_isolation, backend) = (isolate(), Backend::new("S F"));
        shelf(&backend, is_stale_inside).await.unwrap();
        sleep(600).await;
        shelf(&backend, is_stale_inside).await.unwrap();
        request_scope(async {
            (cached_between(&backend).await, shelf(&backend, is_stale_inside).await)
        })
        .await
        .1
        .unwrap();

        command("shelf").force_open().unwrap();
        assert_eq!(shelf(&backend, false).await, Ok(1));
        sleep(600).await;
        assert_eq!(shelf(&backend, false).await, OPEN);
    }
}
