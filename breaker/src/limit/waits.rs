//! The one check that keeps calls from waiting for each other in a circle.
//!
//! Whatever makes a call wait for other calls is a [`Resource`], and each such wait begins with [`Wait::begin`].
//! Only a call that waits while it, or a call around it, holds a resource takes the lock here.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::task::{Context, Poll, Waker};

use crate::base::sync::Mutex;

/// Something that calls hold and others wait for, known by its address.
///
/// A call cannot do without a required one, such as a permit. It can stop waiting for an optional one, such
/// as an equal call's answer, and go on. So a circle is broken at an optional wait, if it has one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Resource(NonZeroUsize);

/// The low bits of an aligned address are free. The second also keeps the number from being zero.
const OPTIONAL: usize = 1;
const MARK: NonZeroUsize = NonZeroUsize::new(2).unwrap();

impl Resource {
    const FIRST: Self = Self(NonZeroUsize::MIN);
    const LAST: Self = Self(NonZeroUsize::MAX);

    #[inline]
    pub(crate) fn required<T>(of: &T) -> Self {
        const { assert!(align_of::<T>() > MARK.get()) };
        Self(MARK | std::ptr::from_ref(of).addr())
    }

    pub(crate) fn optional<T>(of: &T) -> Self {
        Self(Self::required(of).0 | OPTIONAL)
    }

    pub(crate) fn is_optional(self) -> bool {
        self.0.get() & OPTIONAL != 0
    }
}

struct Graph {
    /// For each pair of a held and an awaited resource, the number of such waits.
    edges: BTreeMap<(Resource, Resource), usize>,
    /// The optional waits, by resource and number. One that is taken out has to look for a circle again.
    optional: BTreeMap<(Resource, u64), Option<Waker>>,
    next_number: u64,
}

static GRAPH: Mutex<Graph> =
    Mutex::new(Graph { edges: BTreeMap::new(), optional: BTreeMap::new(), next_number: 0 });

impl Graph {
    /// All that the holders of `start` may be waiting for, by those resources that it `follows`, and `start` itself.
    fn reach(&self, start: Resource, follows: impl Fn(Resource) -> bool) -> BTreeSet<Resource> {
        let (mut seen, mut next) = (BTreeSet::from([start]), vec![start]);
        while let Some(held) = next.pop() {
            let edges = self.edges.range((held, Resource::FIRST)..=(held, Resource::LAST));
            let awaited = edges.map(|(&(_, awaited), _)| awaited);
            next.extend(awaited.filter(|awaited| follows(*awaited) && seen.insert(*awaited)));
        }
        seen
    }

    /// Takes out the waits for the optional ones of `resources`, and gives their wakers.
    fn interrupt(&mut self, resources: BTreeSet<Resource>) -> Vec<Waker> {
        let mut wakers = Vec::new();
        for resource in resources.into_iter().filter(|resource| resource.is_optional()) {
            let waits = self.optional.extract_if((resource, 0)..=(resource, u64::MAX), |_, _| true);
            wakers.extend(waits.filter_map(|(_, waker)| waker));
        }
        wakers
    }
}

/// One call's wait. It is forgotten when this is dropped.
pub(crate) struct Wait {
    held: BTreeSet<Resource>,
    awaited: Resource,
    number: u64,
}

/// The holders of the awaited resource may themselves be waiting for one of those held.
#[derive(Debug)]
pub(crate) struct CouldDeadlock;

impl Wait {
    /// Unless it fails, the caller may wait. For an optional resource it must also poll [`Self::poll_circle`].
    pub(crate) fn begin(
        held: BTreeSet<Resource>,
        awaited: Resource,
    ) -> Result<Self, CouldDeadlock> {
        if held.is_empty() {
            return Ok(Self { held, awaited, number: 0 });
        }
        let mut graph = GRAPH.lock();
        let (reached, mut wakers) = (graph.reach(awaited, |_| true), Vec::new());
        if !reached.is_disjoint(&held) {
            if awaited.is_optional()
                || !graph.reach(awaited, |next| !next.is_optional()).is_disjoint(&held)
            {
                return Err(CouldDeadlock);
            }
            wakers = graph.interrupt(reached);
        }
        for held in &held {
            *graph.edges.entry((*held, awaited)).or_default() += 1;
        }
        graph.next_number += 1;
        let number = graph.next_number;
        if awaited.is_optional() {
            graph.optional.insert((awaited, number), None);
        }
        drop(graph);
        wakers.into_iter().for_each(Waker::wake);
        Ok(Self { held, awaited, number })
    }

    /// Ready if a later wait has closed a circle through this optional one, which must then end.
    pub(crate) fn poll_circle(&self, cx: &Context<'_>) -> Poll<()> {
        if self.held.is_empty() {
            return Poll::Pending;
        }
        let (waker, mut graph) = (cx.waker().clone(), GRAPH.lock());
        let before = graph.optional.insert((self.awaited, self.number), Some(waker));
        let is_in_circle =
            before.is_none() && !graph.reach(self.awaited, |_| true).is_disjoint(&self.held);
        drop(graph);
        if is_in_circle { Poll::Ready(()) } else { Poll::Pending }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        if self.held.is_empty() {
            return;
        }
        let mut graph = GRAPH.lock();
        for pair in self.held.iter().map(|held| (*held, self.awaited)) {
            if let Some(count @ 2..) = graph.edges.remove(&pair) {
                graph.edges.insert(pair, count - 1);
            }
        }
        let _waker = graph.optional.remove(&(self.awaited, self.number));
        drop(graph);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wait(held: Resource, awaited: Resource) -> Result<Wait, CouldDeadlock> {
        Wait::begin([held].into(), awaited)
    }

    #[test]
    fn a_wait_that_would_close_a_circle_is_refused_while_the_others_last() {
        let owners = [0_u64; 3];
        let [a, b, c] = owners.each_ref().map(Resource::required);
        let (first, _second) = (wait(a, b).unwrap(), wait(b, c).unwrap());
        assert!(wait(c, a).is_err() && wait(a, a).is_err());
        drop(first);
        assert!(wait(c, a).is_ok());
    }

    #[test]
    fn a_circle_is_broken_at_its_optional_wait_whichever_came_first() {
        let owners = [0_u64; 3];
        let [permit, other_permit] = [&owners[0], &owners[1]].map(Resource::required);
        let (answer, cx) = (Resource::optional(&owners[2]), Context::from_waker(Waker::noop()));
        let (in_circle, beside) =
            (wait(permit, answer).unwrap(), wait(other_permit, answer).unwrap());
        assert!(in_circle.poll_circle(&cx).is_pending());

        let _required = wait(answer, permit).unwrap();
        assert!(in_circle.poll_circle(&cx).is_ready() && beside.poll_circle(&cx).is_pending());
        assert!(wait(permit, answer).is_err());
    }
}
