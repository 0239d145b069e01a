//! sqlx's real errors.

use breaker::db::{sql_idempotent, sql_write};
use breaker::testing::isolate;
use breaker::{Outcome, Settings, State, circuit_breaker};
use futures_util::future::join_all;
use sqlx::{AnyConnection, AnyPool, AssertSqlSafe, Connection, query, query_scalar, raw_sql};
use support::{command, eventually, set_up, sleep};

use crate::server::Kind::{self, MariaDb, Postgres, Sqlite};
use crate::server::Server;

#[circuit_breaker(classify = sql_idempotent, timeout_ms = 20_000, consecutive_failures = 6, retry(delay_ms = 1))]
async fn read(db: &AnyPool, sql: &str) -> anyhow::Result<i32> {
    Ok(query_scalar(AssertSqlSafe(sql)).fetch_one(db).await?)
}

#[circuit_breaker(classify = sql_write, timeout_ms = 20_000, retry(delay_ms = 1))]
async fn write(db: &AnyPool, sql: &str) -> sqlx::Result<()> {
    raw_sql(AssertSqlSafe(sql)).execute(db).await.map(drop)
}

#[circuit_breaker(classify = sql_idempotent, timeout_ms = 20_000, retry(delay_ms = 1))]
async fn repeatable(db: &AnyPool, sql: &str) -> sqlx::Result<()> {
    raw_sql(AssertSqlSafe(sql)).execute(db).await.map(drop)
}

async fn writes(db: &AnyPool) -> Vec<(i32, i32)> {
    sqlx::query_as("SELECT writer, seen FROM writes ORDER BY seen").fetch_all(db).await.unwrap()
}

async fn callers_mistakes_open_nothing(kind: Kind, db: &AnyPool) {
    let mut mistakes = vec![
        "SELECT age FROM users WHERE id = 2",
        "SELECT name FROM users",
        "SELECT age FROM nobody",
        "SELEKT",
        "INSERT INTO users VALUES (1, 'ada', 0)",
        "INSERT INTO users VALUES (2, NULL, 0)",
        "INSERT INTO users VALUES (2, 'bob', -1)",
        "INSERT INTO users (id) VALUES (2)",
    ];
    let bad_data = [
        "INSERT INTO users VALUES (2, 'far too long', 0)",
        "INSERT INTO users VALUES (2, 'bob', 1 / 0)",
        "INSERT INTO users VALUES (2, 'bob', 'old')",
        "INSERT INTO users VALUES (2, 'bob', 99999999999)",
    ];
    mistakes.extend(bad_data.into_iter().filter(|_| kind != Sqlite));
    mistakes.extend(match kind {
        // Neither a message nor a code of a function's own may pass for a refused connection.
        Postgres => [
            "DO $$ BEGIN RAISE '1040: no' USING ERRCODE = '28P01'; END $$",
            "SELECT age FROM users WHERE id = $1",
        ],
        MariaDb => ["SIGNAL SQLSTATE '45000'", "SELECT age FROM users WHERE id = ?"],
        Sqlite => ["SELECT abs(-9223372036854775808)", "SELECT json('{')"],
    });
    mistakes.extend((kind == Postgres).then_some("SELECT pg_database_size('nowhere')"));
    let (_isolation, command) = set_up("read", Settings::new().consecutive_failures(1));
    for mistake in &mistakes {
        let error = read(db, mistake).await.unwrap_err();
        let counts = command.metrics().totals;
        assert_eq!((counts.failures, counts.retries), (0, 0), "{mistake}: {error:#}");
    }
    assert_eq!(read(db, "SELECT age FROM users").await.unwrap(), 0);
}

#[circuit_breaker(
    classify = sql_write,
    timeout_ms = 20_000,
    consecutive_failures = 1,
    retry(max_attempts = 200, delay_ms = 40, jitter = 1.0),
)]
async fn increment(db: &AnyPool, writer: i32) -> sqlx::Result<()> {
    let mut transaction = db.begin().await?;
    let seen: i32 = query_scalar("SELECT age FROM users").fetch_one(&mut *transaction).await?;
    let sql =
        format!("INSERT INTO writes VALUES ({writer}, {seen}); UPDATE users SET age = {seen} + 1");
    sleep(20).await;
    raw_sql(AssertSqlSafe(sql)).execute(&mut *transaction).await?;
    transaction.commit().await
}

async fn six_writers_in_conflict_each_write_once(db: &AnyPool) {
    let _isolation = isolate();
    for result in join_all((0..6).map(|writer| increment(db, writer))).await {
        result.unwrap();
    }
    let (mut writers, seen): (Vec<_>, Vec<_>) = writes(db).await.into_iter().unzip();
    writers.sort();
    assert_eq!((writers, seen), ((0..6).collect(), (0..6).collect()));
    let counts = command("increment").metrics().totals;
    assert!(counts.retries > 0 && counts.retries == counts.failures, "{counts:?}");
    query("DELETE FROM writes").execute(db).await.unwrap();
}

async fn a_lock_that_is_held_is_waited_out(server: &Server, db: &AnyPool) {
    let (_isolation, command) = set_up("write", Settings::new().consecutive_failures(1));
    let mut holder = AnyConnection::connect(&server.url).await.unwrap();
    raw_sql("BEGIN; UPDATE users SET age = 7").execute(&mut holder).await.unwrap();
    let impatient = match server.kind {
        Postgres => "SELECT * FROM users FOR UPDATE NOWAIT",
        MariaDb => "SET STATEMENT innodb_lock_wait_timeout = 0 FOR UPDATE users SET age = 8",
        Sqlite => "PRAGMA busy_timeout = 0; UPDATE users SET age = 8",
    };
    assert!(write(db, impatient).await.unwrap_err().as_database_error().is_some());
    assert_eq!((command.metrics().totals.failures, command.state()), (3, State::Closed));
    raw_sql("ROLLBACK").execute(&mut holder).await.unwrap();
    write(db, impatient).await.unwrap();
}

/// Only an idempotent call is repeated, and both count against the circuit.
async fn is_an_illness(db: &AnyPool, sql: &str) {
    let (_isolation, writing) = set_up("write", Settings::new().consecutive_failures(1));
    let repeating = command("repeatable");
    repeating.configure(Settings::new().consecutive_failures(3)).unwrap();
    let errors = [write(db, sql).await.unwrap_err(), repeatable(db, sql).await.unwrap_err()];
    let seen = [writing, repeating].map(|it| (it.metrics().totals.failures, it.state()));
    assert_eq!(seen, [(1, State::Open), (3, State::Open)], "{sql}: {errors:?}");
}

async fn a_killed_connection_repeats_no_write(kind: Kind, db: &AnyPool) {
    let kill = match kind {
        Postgres => "SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(10)",
        _ => "KILL CONNECTION_ID()",
    };
    let sql = format!("BEGIN; INSERT INTO writes VALUES (1, 1); COMMIT; {kill}");
    is_an_illness(db, &sql).await;
    assert_eq!(writes(db).await.len(), 1 + 3);

    let _isolation = isolate();
    write(db, &sql).await.unwrap_err();
    assert_eq!((command("write").metrics().totals.retries, writes(db).await.len()), (0, 5));
}

async fn a_stopped_server_opens_the_circuit_until_its_restart(server: &mut Server, db: &AnyPool) {
    let (_isolation, command) = set_up("read", Settings::new().open_ms(200));
    let ask = async || read(db, "SELECT age FROM users").await;
    server.stop();
    join_all((0..6).map(|_| ask())).await;
    assert_eq!(command.state(), State::Open);
    server.start().await;
    eventually("a probe succeeds", async || ask().await.is_ok()).await;
    assert_eq!(command.state(), State::Closed);
}

async fn follows_the_rules(kind: Kind) -> (Server, AnyPool) {
    let mut server = Server::running(kind).await;
    let db = server.pool().await;
    callers_mistakes_open_nothing(kind, &db).await;
    six_writers_in_conflict_each_write_once(&db).await;
    a_lock_that_is_held_is_waited_out(&server, &db).await;
    if kind != Sqlite {
        a_killed_connection_repeats_no_write(kind, &db).await;
        a_stopped_server_opens_the_circuit_until_its_restart(&mut server, &db).await;
    }
    (server, db)
}

#[tokio::test]
#[ignore = "needs postgresql"]
async fn postgresql() {
    let (server, db) = follows_the_rules(Postgres).await;
    let takes_no_connections = server.url.replace("/postgres", "/template0");
    assert_eq!(
        sql_idempotent(&AnyConnection::connect(&takes_no_connections).await),
        Outcome::failed()
    );
    is_an_illness(&db, "SET LOCAL statement_timeout = 5; SELECT pg_sleep(10)").await;
    is_an_illness(&db, "SET TRANSACTION READ ONLY; DELETE FROM users").await;
}

#[tokio::test]
#[ignore = "needs mariadb-server"]
async fn mariadb() {
    let (mut server, db) = follows_the_rules(MariaDb).await;
    is_an_illness(&db, "SET STATEMENT max_statement_time = 0.005 FOR SELECT SLEEP(10)").await;
    server.stop();
    server.start_with(&["--read-only"]).await;
    is_an_illness(&db, "DELETE FROM users").await;
}

#[tokio::test]
async fn sqlite() {
    let (_server, db) = follows_the_rules(Sqlite).await;
    is_an_illness(&db, "PRAGMA max_page_count = 1; INSERT INTO writes VALUES (zeroblob(99999), 0)")
        .await;
    is_an_illness(&db, "PRAGMA query_only = 1; DELETE FROM users").await;
}

#[derive(Debug, thiserror::Error)]
enum Wrapped {
    #[error(transparent)]
    Transparent(sqlx::Error),
    #[error("no user")]
    Source(#[source] sqlx::Error),
}

#[tokio::test]
async fn an_error_means_the_same_inside_any_other() {
    let server = Server::running(Sqlite).await;
    let db = server.pool().await;
    for sql in [
        "SELEKT",
        "SELECT name FROM users",
        "SELECT 1 WHERE 0",
        "PRAGMA query_only = 1; DELETE FROM users",
    ] {
        let fail = async || query_scalar::<_, i32>(sql).fetch_one(&db).await;
        let bare = sql_write(&fail().await);
        let wrapped = [
            sql_write(&fail().await.map_err(Wrapped::Transparent)),
            sql_write(&fail().await.map_err(Wrapped::Source)),
            sql_write(&fail().await.map_err(breaker::Failure::Inner)),
            sql_write(&fail().await.map_err(Box::<dyn std::error::Error>::from)),
            sql_write(&anyhow::Context::context(fail().await, "no user")),
        ];
        assert_eq!(wrapped, [bare; 5], "{sql}");
    }
    let errors = || {
        [
            sqlx::Error::Protocol(
                "PgConnection::run(): too many arguments for query: 70000".into(),
            ),
            sqlx::Error::ColumnNotFound("name".into()),
            sqlx::Error::ColumnIndexOutOfBounds { index: 1, len: 1 },
            sqlx::Error::TypeNotFound { type_name: "mood".into() },
            sqlx::Error::Encode("too large".into()),
            sqlx::Error::Io(std::io::ErrorKind::ConnectionRefused.into()),
            sqlx::Error::PoolTimedOut,
            sqlx::Error::PoolClosed,
            sqlx::Error::InvalidSavePointStatement,
            sqlx::Error::AnyDriverError("no such type".into()),
            sqlx::Error::Configuration("no URL".into()),
            sqlx::Error::Tls("no certificate".into()),
        ]
    };
    assert_eq!(
        errors().map(|error| sql_write(&Err::<(), _>(Wrapped::Transparent(error)))),
        errors().map(|error| sql_write(&Err::<(), _>(error)))
    );
}
