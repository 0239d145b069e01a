use std::fmt::{Debug, Display};
use std::sync::Arc;

use breaker::testing::isolate;
use breaker::{Failure, circuit_breaker};
use support::Fault;

use crate::{FALL_BACK, RETRY, until};

type Answer<T> = Result<T, Fault>;

#[tokio::test(start_paused = true)]
async fn each_attempt_and_the_fallback_see_the_original_values() {
    #[derive(Clone)]
    struct Point {
        x: u32,
    }
    #[derive(Clone)]
    struct Unit;

    #[circuit_breaker(fallback = spare, key = (x, attempt), retry())]
    async fn patterns(
        mut text: String,
        mut rest: &[u8],
        (Point { x }, Unit): (Point, Unit),
        &attempt: &u32,
        _: u8,
        _unused: Unit,
    ) -> Answer<String> {
        text.push('!');
        rest = &rest[1..];
        until(attempt).map(|()| format!("{text}{rest:?}{x}"))
    }
    #[allow(clippy::trivially_copy_pass_by_ref)]
    fn spare(
        text: String,
        rest: &[u8],
        (point, _): (Point, Unit),
        _: &u32,
        ignored: u8,
        _: Unit,
    ) -> String {
        text + &format!("{rest:?}{}{ignored}", point.x)
    }
    let _isolation = isolate();
    let run = |attempt| patterns("a".into(), &[1, 2], (Point { x: 3 }, Unit), attempt, 4, Unit);
    assert_eq!(run(&RETRY).await.unwrap(), "a![2]3");
    assert_eq!(run(&FALL_BACK).await.unwrap(), "a[1, 2]34");
}

#[tokio::test(start_paused = true)]
async fn mutable_references_are_reborrowed_and_coerce_for_the_fallback() {
    #[circuit_breaker(fallback = spare, retry())]
    async fn append(text: &mut String, log: Option<&mut Vec<u8>>, number: &u8) -> Answer<String> {
        text.push('x');
        log.unwrap().push(*number);
        Err(Fault::NotFound)
    }
    fn spare(text: &str, _: Option<&mut Vec<u8>>, number: &dyn Display) -> String {
        format!("{text}{number}")
    }
    let (_isolation, mut log) = (isolate(), Vec::new());
    assert_eq!(append(&mut String::new(), Some(&mut log), &7).await.unwrap(), "xxx7");
    assert_eq!(log, [7, 7, 7]);
}

#[tokio::test(start_paused = true)]
async fn arguments_are_cloned_only_where_they_are_needed_again() {
    struct Unique;
    #[circuit_breaker(default_fallback = usize::default)]
    async fn once(_unique: Unique, token: Arc<()>) -> Answer<usize> {
        Ok(Arc::strong_count(&token))
    }
    let _isolation = isolate();
    assert_eq!(once(Unique, Arc::new(())).await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn generics_lifetimes_and_impl_trait() {
    #[circuit_breaker(fallback = other, retry())]
    async fn pick<'a, T>(
        items: &'a [T],
        _spare: &'a T,
        attempt: impl Into<u32> + Copy,
    ) -> Answer<&'a T>
    where
        T: Debug,
    {
        until(attempt.into()).map(|()| &items[0])
    }
    async fn other<'a, T>(_: &'a [T], spare: &'a T, _: impl Into<u32>) -> &'a T {
        std::future::ready(spare).await
    }
    #[circuit_breaker(default_fallback = nobody, retry())]
    async fn trimmed(text: &str, attempt: u32) -> Answer<&str> {
        until(attempt).map(|()| text.trim())
    }
    fn nobody() -> &'static str {
        "nobody"
    }
    #[circuit_breaker(default_fallback = Vec::new, retry())]
    async fn nested(attempt: u32) -> Answer<Vec<impl Display>> {
        until(attempt).map(|()| vec![attempt])
    }
    #[circuit_breaker(retry(), ignore = fault if fault.to_string() == "never")]
    async fn opaque_error(attempt: u32) -> Result<impl Iterator<Item = u32>, impl Debug> {
        until(attempt).map(|()| 0..attempt)
    }
    let (_isolation, text) = (isolate(), String::from(" a "));
    assert_eq!((pick(&[1], &2, RETRY).await, pick(&[1], &2, FALL_BACK).await), (Ok(&1), Ok(&2)));
    assert_eq!(
        (trimmed(&text, RETRY).await, trimmed(&text, FALL_BACK).await),
        (Ok("a"), Ok("nobody"))
    );
    assert_eq!(
        (nested(RETRY).await.unwrap().len(), nested(FALL_BACK).await.unwrap().len()),
        (1, 0)
    );
    assert_eq!(opaque_error(RETRY).await.unwrap().count(), 2);
}

#[tokio::test(start_paused = true)]
async fn early_returns_question_marks_and_unsizing_infer_as_before() {
    #[circuit_breaker(default_fallback = spare, retry())]
    async fn parse(
        text: &str,
        attempt: u32,
    ) -> Result<Box<dyn Display>, Box<dyn std::error::Error>> {
        #![allow(clippy::needless_return)]
        until(attempt)?;
        if text.is_empty() {
            return Ok(Box::new("empty"));
        }
        return Ok(Box::new(text.parse::<u8>()?));
    }
    fn spare(cause: Failure<Box<dyn std::error::Error>>) -> Box<dyn Display> {
        Box::new(cause.into_error())
    }
    let _isolation = isolate();
    for (text, expected) in [("", "empty"), ("7", "7"), ("x", "invalid digit found in string")] {
        assert_eq!(parse(text, RETRY).await.unwrap().to_string(), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn attributes_on_parameters() {
    #[circuit_breaker(fallback = spare, retry())]
    async fn attributed(
        #[cfg(false)] absent: Missing,
        #[cfg(test)] attempt: u32,
        #[expect(unused_variables)] unused: u32,
    ) -> Answer<u32> {
        until(attempt).map(|()| 1)
    }
    fn spare(attempt: u32, unused: u32) -> u32 {
        attempt + unused
    }
    let _isolation = isolate();
    assert_eq!((attributed(RETRY, 1).await, attributed(FALL_BACK, 1).await), (Ok(1), Ok(10)));
}

#[tokio::test(start_paused = true)]
#[allow(clippy::too_many_arguments, clippy::many_single_char_names)]
async fn sixteen_parameters_and_a_receiver() {
    struct Wide(u32);
    impl Wide {
        #[circuit_breaker(fallback = spare, retry())]
        async fn sum(
            &self,
            a: u32,
            b: u8,
            c: u8,
            d: u8,
            e: u8,
            f: u8,
            g: u8,
            h: u8,
            i: u8,
            j: u8,
            k: u8,
            l: u8,
            m: u8,
            n: u8,
            o: u8,
            p: u8,
        ) -> Answer<u32> {
            until(a).map(|()| (b + c + d + e + f + g + h + i + j + k + l + m + n + o + p).into())
        }
        fn spare(
            &self,
            _: u32,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            _: u8,
            p: u8,
            _: Failure<Fault>,
        ) -> u32 {
            self.0 + u32::from(p)
        }
    }
    let _isolation = isolate();
    for (attempt, expected) in [(RETRY, 16), (FALL_BACK, 102)] {
        assert_eq!(
            Wide(100).sum(attempt, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2).await,
            Ok(expected)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn recursion_through_box_pin() {
    #[circuit_breaker(fallback = spare, retry(delay_ms = 1))]
    async fn depth(left: u32) -> Answer<u32> {
        until(if left == 0 { FALL_BACK } else { RETRY })?;
        Ok(Box::pin(depth(left - 1)).await? + 1)
    }
    fn spare(_: u32) -> u32 {
        100
    }
    let _isolation = isolate();
    assert_eq!(tokio::spawn(depth(3)).await.unwrap(), Ok(103));
}

#[tokio::test(start_paused = true)]
async fn bare_variants_and_constants_in_patterns_match_only_themselves() {
    const GONE: u16 = 410;

    #[circuit_breaker(ignore = &GONE, fail_on = None | Some(0), default_fallback = spare)]
    async fn answer(given: Result<Option<u8>, u16>) -> Result<Option<u8>, u16> {
        given
    }
    fn spare() -> Result<Option<u8>, u16> {
        Err(7)
    }

    assert_eq!([answer(Err(GONE)).await, answer(Ok(Some(1))).await], [Err(GONE), Ok(Some(1))]);
    assert_eq!([answer(Err(500)).await, answer(Ok(None)).await], [Err(7); 2]);
}
