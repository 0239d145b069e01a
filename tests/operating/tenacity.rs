use breaker::Settings;
use breaker::testing::isolate;
use serde_json::json;
use support::http::{get, send};
use support::*;

use crate::{admin, fetch_user, play};

#[tokio::test]
async fn breakers_are_listed_and_forced() {
    let (_isolation, url) = (isolate(), admin().await + "/tenacity");
    assert_eq!(
        get(format!("{url}/propertykeys")).await,
        json!(["read_all", "query", "fetch_user"])
    );
    play("F F F F").await;
    assert_eq!(
        get(format!("{url}/circuitbreakers")).await[2],
        json!({ "id": "fetch_user", "state": "OPEN", "open": true })
    );
    let user = format!("{url}/circuitbreakers/FETCH_USER");
    for (body, state, result) in [
        ("forced_closed", "FORCED_CLOSED", Ok(1)),
        ("FORCED_OPEN\n", "FORCED_OPEN", OPEN),
        ("Forced_Reset", "CLOSED", Ok(1)),
    ] {
        let expected = json!({ "id": "fetch_user", "state": state, "open": result.is_err() });
        assert_eq!(
            (send("PUT", &user, body).await, get(&user).await, fetch_user("S").await),
            ((200, expected.clone()), expected, result)
        );
    }
    assert_eq!(send("PUT", &user, "AJAR").await.0, 400);
    assert_eq!(send("GET", format!("{url}/circuitbreakers/NOBODY"), "").await.0, 404);
}

#[tokio::test]
async fn the_configuration_has_tenacitys_shape_and_loads_again() {
    let (_isolation, _) =
        set_up("fetch_user", Settings::new().timeout_ms(250).max_concurrent(4).max_queued(2));
    let configuration = get(admin().await + "/tenacity/configuration/fetch_user").await;
    assert_eq!(configuration["threadpool"]["threadPoolCoreSize"], 4);
    assert_eq!(configuration["circuitBreaker"]["sleepWindowInMillis"], 600_000);

    let _fresh = isolate();
    let report = breaker::config::Source::new("s")
        .apply(json!({ "tenacity": { "FETCH_USER": configuration } }).to_string())
        .unwrap();
    assert!(!report.to_string().contains("not a known key"), "{report}");
    assert_contains!(
        command("fetch_user").settings(),
        "timeout_ms = 250 ",
        "\nmax_concurrent = 4 "
    );
}
