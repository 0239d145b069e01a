//! The recipes for databases.

mod with_sqlx {
    use breaker::State;
    use futures_util::future::join_all;
    use support::{Logs, assert_contains, command, sleep};

    use crate::server::{Kind, Server};

    include!("snippets/sqlx.rs");

    #[tokio::test]
    #[ignore = "needs postgresql"]
    async fn long_names_open_nothing_and_a_dead_database_gives_its_real_error() {
        let (_isolation, (logs, _guard)) = (breaker::testing::isolate(), Logs::capture());
        let mut server = Server::running(Kind::Postgres).await;
        let (_tables, db) = (server.pool().await, pool(&server.url).unwrap());
        for _ in 0..40 {
            assert_contains!(sign_up(&db, 2, "far too long").await.unwrap_err(), "too long");
        }
        sign_up(&db, 2, "bob").await.unwrap();
        assert_eq!(name(&db, 2).await.unwrap(), "bob");

        server.stop();
        // More callers than the pool has connections.
        let callers = (0..30).map(async |caller| {
            sleep(caller * 20).await;
            name(&db, 2).await.unwrap_err()
        });
        for error in join_all(callers).await {
            assert_contains!(error, "Connection refused");
        }
        assert_eq!(command("name").state(), State::Open);
        assert_contains!(logs.text(), "Connection refused");
    }
}

mod with_tokio_postgres {
    use crate::server::{Kind, Server};

    include!("snippets/tokio_postgres.rs");

    #[tokio::test]
    #[ignore = "needs postgresql"]
    async fn only_the_databases_troubles_are_failures() {
        let mut server = Server::running(Kind::Postgres).await;
        let connect = async |url: &str| tokio_postgres::connect(url, tokio_postgres::NoTls).await;
        let (client, connection) = connect(&server.url).await.unwrap();
        tokio::spawn(connection);
        let outcome = async |sql| by_sqlstate(&client.query_one(sql, &[]).await);
        assert_eq!(outcome("SELECT 1 / 0").await, Outcome::healthy());
        assert_eq!(outcome("SELECT 1 WHERE false").await, Outcome::ignored());
        server.stop();
        assert_eq!(outcome("SELECT 1").await, Outcome::failed());
        assert_eq!(by_sqlstate(&connect(&server.url).await), Outcome::failed());
    }
}

mod with_redis {
    use std::process::Command;

    use breaker::{Settings, State};
    use support::program::{Program, free_port};
    use support::{eventually, set_up};

    include!("snippets/redis.rs");

    #[circuit_breaker(classify = redis_write, timeout_ms = 20_000, retry(delay_ms = 1))]
    async fn count_and_lose_the_connection(redis: &Client) -> RedisResult<()> {
        let mut connection = redis.get_multiplexed_async_connection().await?;
        redis::pipe().incr("home", 1).cmd("QUIT").cmd("PING").exec_async(&mut connection).await
    }

    #[tokio::test]
    #[ignore = "needs redis-server"]
    async fn mistakes_open_nothing_no_write_repeats_and_an_outage_opens_the_circuit() {
        let settings = Settings::new().timeout_ms(20_000).consecutive_failures(3).open_ms(200);
        let ((_isolation, command), port) = (set_up("count_visit", settings), free_port());
        let start = async || {
            let arguments = ["--bind", "127.0.0.1", "--save", "", "--port", &port.to_string()];
            Program::listening(Command::new("redis-server").args(arguments), port).await
        };
        let (server, redis) = (start().await, Client::open(("127.0.0.1", port)).unwrap());
        let mut connection = redis.get_multiplexed_async_connection().await.unwrap();
        let () = redis::pipe()
            .set("text", "a")
            .lpush("list", 1)
            .exec_async(&mut connection)
            .await
            .unwrap();
        for page in ["text", "list"].repeat(20) {
            count_visit(&redis, page).await.unwrap_err();
        }
        assert_eq!(command.metrics().totals.successes, 40);
        let missing = connection.get::<_, String>("missing").await;
        assert_eq!(redis_idempotent(&missing), Outcome::ignored());
        for (limit, outcome) in [(1, Outcome::failed()), (0, Outcome::healthy())] {
            redis::cmd("CONFIG")
                .arg(("SET", "maxmemory", limit))
                .exec_async(&mut connection)
                .await
                .unwrap();
            assert_eq!(redis_idempotent(&connection.set::<_, _, ()>("more", 1).await), outcome);
        }

        assert!(count_and_lose_the_connection(&redis).await.unwrap_err().is_io_error());
        assert_eq!(count_visit(&redis, "home").await.unwrap(), 2);

        drop(server);
        assert!(count_visit(&redis, "home").await.unwrap_err().is_connection_refusal());
        assert_eq!((command.metrics().totals.retries, command.state()), (2, State::Open));
        let _server = start().await;
        eventually("a probe succeeds", async || count_visit(&redis, "home").await.is_ok()).await;
        assert_eq!(command.state(), State::Closed);
    }
}

mod a_stream {
    use futures_util::TryStreamExt;

    include!("snippets/stream.rs");

    #[tokio::test]
    async fn gives_each_row_and_is_one_attempt() {
        let _isolation = breaker::testing::isolate();
        let db = sqlx::SqlitePool::connect("sqlite::memory:").await.unwrap();
        let table = "CREATE TABLE users AS SELECT 'a@x' AS email UNION SELECT 'b@x'";
        sqlx::raw_sql(table).execute(&db).await.unwrap();
        assert_eq!(emails(&db).try_collect::<Vec<_>>().await.unwrap(), ["a@x", "b@x"]);
        assert_eq!(support::command("emails").metrics().totals.successes, 1);
    }
}
