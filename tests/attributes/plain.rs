use breaker::testing::isolate;
use breaker::{ErrorKind, Settings, State, circuit_breaker, retry};
use support::{Fault, assert_contains, command};

use crate::{FALL_BACK, RETRY, until};

#[test]
fn a_plain_fn_needs_no_runtime() {
    struct Reader(String, u32);
    impl Reader {
        #[circuit_breaker(fallback = spare, consecutive_failures = 3, retry(delay_ms = 1))]
        fn strip<'a>(&mut self, text: &'a str, attempt: u32) -> Result<&'a str, Fault> {
            assert_eq!(breaker::attempt().unwrap().time_left(), None);
            self.1 += 1;
            until(attempt)?;
            Ok(text.trim_start_matches(&self.0))
        }
        fn spare<'a>(&mut self, text: &'a str, _: u32) -> &'a str {
            self.1 += 100;
            text
        }
    }
    let (_isolation, mut reader) = (isolate(), Reader("a".into(), 0));
    assert_eq!(
        (reader.strip("ab", RETRY), reader.strip("ab", FALL_BACK), reader.1),
        (Ok("b"), Ok("ab"), 105)
    );
    assert_eq!(command("strip").state(), State::Open);
    assert_contains!(
        command("strip").configure(Settings::new().timeout_ms(5)).unwrap_err(),
        "plain `fn`"
    );
}

#[test]
fn a_plain_fn_can_catch_its_panic_and_lend_its_argument() {
    #[circuit_breaker(catch_panic = true)]
    fn head(items: &mut [u8]) -> Result<&mut u8, Fault> {
        Ok(&mut items[0])
    }
    #[retry(delay_ms = 0)]
    fn thread() -> Result<std::thread::ThreadId, Fault> {
        until(RETRY).map(|()| std::thread::current().id())
    }
    let _isolation = isolate();
    assert_eq!(head(&mut [1]), Ok(&mut 1));
    assert_eq!(head(&mut []), Err(Fault::Breaker(ErrorKind::Panicked)));
    assert_eq!(thread(), Ok(std::thread::current().id()));
}

#[test]
fn a_tracked_function_knows_its_caller() {
    use std::panic::Location;

    #[track_caller]
    #[circuit_breaker(retry(delay_ms = 0))]
    fn lines() -> Result<(u32, String, bool), Fault> {
        until(RETRY)?;
        let in_a_closure = || Location::caller().line() == line!();
        Ok((
            Location::caller().line(),
            format!("{}", std::panic::Location::caller().line()),
            in_a_closure(),
        ))
    }
    #[circuit_breaker(isolation = "thread")]
    #[track_caller]
    fn on_thread() -> Result<u32, Fault> {
        Ok(Location::caller().line())
    }
    let _isolation = isolate();
    assert_eq!(lines(), Ok((line!(), line!().to_string(), true)));
    assert_eq!(on_thread(), Ok(line!()));
}
