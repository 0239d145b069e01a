//! Which calls are served first.

/// Which calls are served first where calls wait, and which are refused first.
///
/// A call gets one from its command's setting `priority`, or from [`with_priority`](crate::with_priority).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Priority {
    /// Work that nobody is waiting for, such as a prefetch.
    Low,
    /// That of a call which is given none.
    #[default]
    Normal,
    /// Work that must be done even in an overload, such as a checkout.
    Critical,
}

impl Priority {
    /// The lowest first, so that a priority is its own index.
    pub(crate) const ALL: [Self; 3] = [Self::Low, Self::Normal, Self::Critical];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::Normal => "normal",
            Self::Critical => "critical",
        }
    }

    pub(crate) fn lower(self) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |other| *other < self)
    }

    pub(crate) fn higher(self) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |other| *other > self)
    }
}
