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
