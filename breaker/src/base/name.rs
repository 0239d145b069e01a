//! The two-part name of a command or collapser.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Parts {
    /// Empty for a pool.
    pub(crate) group: Box<str>,
    pub(crate) name: Box<str>,
}

impl Parts {
    pub(crate) fn new(group: &str, name: &str) -> Self {
        Self { group: group.into(), name: name.into() }
    }
}

impl fmt::Display for Parts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.group {
            "" => f.write_str(&self.name),
            group => write!(f, "{group}/{}", self.name),
        }
    }
}

/// Every refusal carries a name, so an annotated function's is copied without a shared counter.
#[derive(Clone)]
pub(crate) enum Name {
    Static(&'static Parts),
    Shared(Arc<Parts>),
}

impl Name {
    pub(crate) fn new(group: &str, name: &str) -> Self {
        Self::Shared(Arc::new(Parts::new(group, name)))
    }
}

impl Deref for Name {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        match self {
            Self::Static(parts) => parts,
            Self::Shared(parts) => parts,
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&**self, f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Name {}

impl std::hash::Hash for Name {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

impl std::borrow::Borrow<Parts> for Name {
    fn borrow(&self) -> &Parts {
        self
    }
}
