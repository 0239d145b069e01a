use breaker::testing::isolate;
use support::Fault;

use crate::{FALL_BACK, RETRY};

#[allow(dead_code, non_camel_case_types, non_snake_case, non_upper_case_globals, unused_macros)]
mod hostile {
    #![no_implicit_prelude]

    mod breaker {}
    mod core {}
    mod std {}
    mod linkme {}
    struct Ok;
    struct Err;
    struct Some;
    struct None;
    struct Box;
    struct Option;
    struct f64;
    const call: u8 = 0;
    const cause: u8 = 0;
    macro_rules! pin {
        () => {};
    }
    macro_rules! module_path {
        () => {};
    }

    trait Greedy: ::std::marker::Sized {
        fn clone(self) {}
        fn attempt(self) {}
        fn judge(self) {}
        fn to_owned(self) {}
    }
    impl<T> Greedy for T {}

    type Result = ::std::result::Result<u32, ::support::Fault>;
    const PATIENCE: u64 = 50;

    #[::breaker::circuit_breaker(fallback = site, timeout_ms = PATIENCE, key = r#type, cache, retry())]
    pub async fn named(site: u32, r#type: u32, __breaker_call: u32) -> Result {
        let __breaker_shape = site + r#type + __breaker_call;
        crate::until(site).map(|()| __breaker_shape)
    }

    fn site(a: u32, _: u32, _: u32) -> u32 {
        a
    }
}

mod facade {
    pub use breaker as inner;
}

macro_rules! generated {
    ($name:ident($parameter:ident: $type:ty, $pattern:pat) -> $output:ty, $fallback:expr, $timeout:expr, $ignored:pat, $body:block) => {
        #[facade::inner::circuit_breaker(crate = facade::inner, fallback = $fallback, timeout_ms = $timeout, ignore = $ignored, retry())]
        async fn $name($parameter: $type, $pattern: (u32, u32)) -> $output $body
    };
}

generated!(from_macro(count: &mut u32, (attempt, _)) -> Result<u32, Fault>, "spare", 10 + 10, Fault::NotFound, {
    *count += 1;
    crate::until(attempt).map(|()| *count)
});

fn spare(count: &mut u32, _: (u32, u32)) -> u32 {
    *count + 100
}

#[tokio::test(start_paused = true)]
async fn names_and_the_origin_of_tokens_do_not_matter() {
    let _isolation = isolate();
    assert_eq!(
        (hostile::named(RETRY, 1, 1).await, hostile::named(FALL_BACK, 1, 1).await),
        (Ok(4), Ok(9))
    );
    assert_eq!(
        (from_macro(&mut 0, (RETRY, 0)).await, from_macro(&mut 0, (FALL_BACK, 0)).await),
        (Ok(2), Ok(103))
    );
}

#[derive(PartialEq)]
struct Point {
    x: i32,
}

struct Holder {
    get: fn() -> i32,
}

macro_rules! pasted {
    ($name:ident, $($attribute:meta)?, $no:expr, $sum:expr, $negative:literal, $point:expr, $field:expr, $either:pat, $object:ty) => {
        $(#[$attribute])?
        fn $name(shown: &$object) -> Result<String, Fault> {
            let mut all = vec![i32::from(!$no), $sum * 2, -$sum, 9 - $sum, $negative.pow(2), $field()];
            if $point == (Point { x: 1 }) {
                all.push(i32::from($no == false));
            }
            if let (found @ $either, $negative..=0) = ($sum, -1) {
                all.push(found);
            }
            Ok(format!("{all:?} {shown} {} {}", $sum as f32 / 2.0, stringify!($sum)))
        }
    };
}

macro_rules! both {
    ($($fragments:tt)*) => {
        pasted!(bare, allow(clippy::pedantic, clippy::all), $($fragments)*);
        #[allow(clippy::pedantic, clippy::all)]
        mod annotated {
            use super::*;
            pasted!(command, breaker::circuit_breaker(retry()), $($fragments)*);
            pub const COMMAND: fn(&u8) -> Result<String, Fault> = |shown| command(shown);
        }
    };
}

both!(
    true && false,
    1 + 2,
    -3_i32,
    Point { x: 1 },
    (Holder { get: || 5 }).get,
    3 | 4,
    dyn std::fmt::Display + Send
);

macro_rules! in_an_argument {
    ($tenths:expr) => {
        #[breaker::circuit_breaker(timeout_ms = $tenths * 100)]
        async fn patient() -> Result<(), Fault> {
            support::sleep(999).await;
            Ok(())
        }
    };
}

in_an_argument!(9 + 1);

#[tokio::test(start_paused = true)]
async fn what_a_macro_pastes_in_keeps_its_grouping() {
    let _isolation = isolate();
    assert_eq!(bare(&7).unwrap(), "[1, 6, -3, 6, 9, 5, 1, 3] 7 1.5 1 + 2");
    assert_eq!(annotated::COMMAND(&7), bare(&7));
    assert_eq!(patient().await, Ok(()));
}
