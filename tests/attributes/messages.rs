//! What a body prints of `self` is the same with a retry as without.

#![allow(clippy::match_single_binding, clippy::pedantic, non_local_definitions)]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;

use breaker::testing::isolate;
use support::Logs;

#[derive(Clone, Debug)]
struct Client {
    count: u32,
}

macro_rules! complain {
    ($($format:tt)*) => { format!($($format)*) };
}

macro_rules! spelt {
    ($value:expr) => {
        format!("{} is {}", stringify!($value), $value)
    };
}

fn touch(client: &mut Client, by: u32) {
    client.count += by;
}

fn any<T>(_: T) {}

/// The text that a call gives or panics with, and what it logs.
fn said(call: impl FnOnce() -> anyhow::Result<String>) -> (String, String) {
    let (_isolation, (logs, _guard)) = (isolate(), Logs::capture());
    let text = match catch_unwind(AssertUnwindSafe(call)) {
        Ok(result) => result.unwrap_or_else(|error| error.to_string()),
        Err(payload) => match payload.downcast::<String>() {
            Ok(text) => *text,
            Err(payload) => payload.downcast::<&str>().unwrap().to_string(),
        },
    };
    (text, logs.text())
}

/// Each body runs between `first` and `last`, which decide how the receiver must be passed.
macro_rules! same {
    ($test:ident, $receiver:tt, $value:expr, $first:tt, $last:tt, $($body:block)+) => {
      #[test]
      fn $test() {$({
        trait Both: Sized {
            #[allow(warnings)]
            fn bare $receiver -> anyhow::Result<String> { unimplemented!() }
            #[allow(warnings)]
            fn annotated $receiver -> anyhow::Result<String> { unimplemented!() }
        }
        #[allow(unused_mut, unused_braces)]
        impl Both for Client {
            fn bare $receiver -> anyhow::Result<String> { $first let text = $body; $last text }
            #[breaker::retry(except = _)]
            fn annotated $receiver -> anyhow::Result<String> { $first let text = $body; $last text }
        }
        let bare = said(|| Client::bare($value));
        assert!(format!("{bare:?}").contains("self") || bare.0.contains("count: 0"), "{bare:?}");
        assert_eq!(said(|| Client::annotated($value)), bare);
      })+}
    };
}

macro_rules! well_known {
    ($test:ident, $this:ident, $receiver:tt, $value:expr, $first:tt, $last:tt $(, $more:block)*) => {
        same!($test, $receiver, $value, $first, $last,
            { assert!($this.count > 1); Ok(String::new()) }
            { debug_assert!($this.count > 1,); Ok(String::new()) }
            { Ok(format!("{} {}", stringify!($this.count), "{self}")) }
            { assert_eq!("{self}", $this.count.to_string()); Ok(String::new()) }
            { tracing::info!(?$this, %$this.count, $this.next = $this.count + 1, "seen"); Ok(String::new()) }
            { tracing::info!($this.count); Ok(String::new()) }
            $($more)*
        );
    };
}

macro_rules! any_macro {
    ($test:ident, $this:ident, $receiver:tt, $value:expr, $first:tt, $last:tt) => {
        well_known!($test, $this, $receiver, $value, $first, $last, { Ok(spelt!($this.count)) }, {
            (|| -> anyhow::Result<String> {
                anyhow::ensure!($this.count > 1);
                Ok(String::new())
            })()
        });
    };
}

const NEW: Client = Client { count: 0 };

any_macro!(by_value, self, (self), NEW, {}, {
    any(self);
});
any_macro!(counted, self, (self: Arc<Self>), Arc::new(NEW), {}, { any(self); });
any_macro!(
    unique_and_passed_on,
    self,
    (&mut self),
    &mut { NEW },
    {
        touch(self, 0);
        touch(self, self.count);
    },
    {
        any(self);
    }
);
any_macro!(
    unique_and_bound,
    self,
    (&mut self),
    &mut { NEW },
    {
        match self {
            Client { count } => *count = 0,
        }
    },
    {
        let this = self;
        any(this);
    }
);
well_known!(unique_and_captured, self, (&mut self), &mut { NEW }, {}, {
    any(move || self.count);
});
well_known!(pinned, self, (self: Pin<&mut Self>), Pin::new(&mut { NEW }), {}, { any(self); });

#[test]
fn any_format_string_can_name_self() {
    impl Client {
        #[breaker::retry(except = _)]
        fn counted(self: Arc<Self>) -> anyhow::Result<String> {
            Err(anyhow::format_err!("{self:?} is down"))
        }

        #[breaker::retry(except = _)]
        fn pinned(self: Pin<&mut Self>) -> anyhow::Result<String> {
            debug_assert_eq!(self.count, 0, "{self:?}");
            let self_ = complain!("{self:?} {{self}}");
            Err(anyhow::format_err!("{self_} {self:?}"))
        }
    }
    assert_eq!(said(|| Arc::new(NEW).counted()).0, "Client { count: 0 } is down");
    assert_eq!(
        said(|| Pin::new(&mut { NEW }).pinned()).0,
        "Client { count: 0 } {self} Client { count: 0 }"
    );
}

#[test]
fn a_shared_borrow_can_outlast_a_call_that_only_reads_self() {
    fn read(client: &Client) -> u32 {
        client.count
    }
    impl Client {
        #[breaker::retry]
        fn twice(&mut self) -> Result<u32, ()> {
            let count = &self.count;
            Ok(read(self) + *count + 1)
        }
    }
    let _isolation = isolate();
    assert_eq!(Client { count: 2 }.twice(), Ok(5));
}
