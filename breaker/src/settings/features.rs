//! What the author of a command declared. Configuration tunes these parts but cannot add them.

/// A set of declared parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Features(u32);

#[allow(missing_docs)]
impl Features {
    pub const NONE: Self = Self(0);
    /// The circuit and the limits: everything but a lone `#[retry]` has them.
    pub const CIRCUIT: Self = Self(1);
    pub const ASYNC: Self = Self(1 << 1);
    pub const RETRY: Self = Self(1 << 2);
    pub const RETRY_ON: Self = Self(1 << 3);
    pub const FALLBACK: Self = Self(1 << 4);
    pub const THREAD: Self = Self(1 << 5);
    pub const KEYS: Self = Self(1 << 6);
    pub const CACHE: Self = Self(1 << 7);
    pub const CATCH_PANIC: Self = Self(1 << 8);
    pub const HEDGE: Self = Self(1 << 12);
    pub const STALE: Self = Self(1 << 13);
    pub const STATEFUL: Self = Self(1 << 14);
    pub const TASK: Self = Self(1 << 20);
    pub const TIMEOUT: Self = Self(1 << 9);
    pub const TOTAL_TIMEOUT: Self = Self(1 << 10);
    pub(crate) const FALLBACK_LIMIT: Self = Self(1 << 11);
    /// Every command has it in a build with the feature, and none does in any other.
    pub(crate) const CHAOS: Self = if cfg!(feature = "chaos") { Self::NONE } else { Self(1 << 15) };
    /// The call is a request that this process serves, which waits for the runtime under `auto`.
    pub(crate) const SERVES: Self = Self(1 << 16);
    /// The call tells its circuit nothing.
    pub(crate) const NEVER_OPENS: Self = Self(1 << 17);
    /// What follows its first answer is a response's body, and so a part of the call's total time.
    pub(crate) const HAS_BODY: Self = Self(1 << 18);
    /// Its key is a method of a gRPC channel, so it goes through the command's circuit as well.
    pub(crate) const CHANNEL: Self = Self(1 << 19);
    /// Its rules run in shadow, so it lacks all of `RULES`.
    pub(crate) const WATCHED: Self = Self(1 << 21);
    /// In place of `TOTAL_TIMEOUT` for a lone `#[retry]` on a plain `fn`. It ends the retries, and never an attempt.
    pub(crate) const TIME_FOR_RETRIES: Self = Self(1 << 22);
    /// All that can stop or delay a call.
    pub(crate) const RULES: Self = Self::CIRCUIT
        .with(Self::TIMEOUTS)
        .with(Self::TIME_FOR_RETRIES)
        .with(Self::FALLBACK_LIMIT)
        .with(Self::SERVES)
        .with(Self::CHANNEL);
    /// Both timeouts, which an async command has without asking.
    pub(crate) const TIMEOUTS: Self = Self::TIMEOUT.with(Self::TOTAL_TIMEOUT);

    #[must_use]
    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) const fn with_if(self, wanted: bool, other: Self) -> Self {
        if wanted { self.with(other) } else { self }
    }

    pub(crate) const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    #[inline]
    pub(crate) const fn has(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// Those of a call of a function that declares these.
    pub(crate) fn of_call(self) -> Self {
        match self.has(Self::TOTAL_TIMEOUT) && !self.has(Self::ASYNC) && !self.has(Self::CIRCUIT) {
            true => self.without(Self::TOTAL_TIMEOUT).with(Self::TIME_FOR_RETRIES),
            false => self,
        }
    }

    /// Why a setting that needs `self` does not apply to a command without it.
    pub(crate) fn why_needed(self) -> &'static str {
        match self {
            Self::CIRCUIT => {
                "a lone `#[retry]` has no circuit and no limits; use `#[circuit_breaker]`"
            }
            Self::RETRY => "its code does not declare `retry(...)`",
            Self::HEDGE => "its code does not declare `hedge(...)`",
            Self::STALE => "its code does not declare `stale(...)`",
            Self::STATEFUL => "its code does not declare `retry(state_key = ...)`",
            Self::CHAOS => "this program was built without breaker's feature `chaos`",
            Self::KEYS => "its code does not declare `key`",
            Self::CACHE => "its code does not declare `cache`",
            Self::FALLBACK_LIMIT => "its code does not declare `fallback_max_concurrent`",
            _ => "a plain `fn` or a lone `#[retry]` has only the timeouts that its code declares",
        }
    }
}
