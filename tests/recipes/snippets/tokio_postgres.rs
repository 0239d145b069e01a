use std::error::Error;

use breaker::{Outcome, db};

fn by_sqlstate<T>(result: &Result<T, tokio_postgres::Error>) -> Outcome {
    let Err(error) = result else { return Outcome::healthy() };
    let is_lost = error.is_closed() || error.source().is_some_and(|it| it.is::<std::io::Error>());
    let otherwise = if is_lost { Outcome::failed() } else { Outcome::ignored() };
    error.code().map_or(otherwise, |state| db::sqlstate(state.code()))
}
