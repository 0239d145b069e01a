#![allow(clippy::boxed_local)]

use std::pin::Pin;
use std::sync::Arc;

use crate::compare::*;
use crate::trace::{Ending, Guard, Trace, Unique};

/// As axum's extractors, these are not `Clone`.
struct Path<T>(T);
struct Form {
    first: Guard,
    second: Guard,
    _third: Unique,
}

/// Its fields cannot be moved out.
struct Lease {
    id: u8,
    _guard: Guard,
}

impl Drop for Lease {
    fn drop(&mut self) {}
}

shape!(owned named_out_of_order, spare3,
    (a: Guard, b: Guard, c: Guard) { b.note("b"); c.note("c"); let _local = a.local("local"); } { a.end() },
    |t| (t.guard("a"), t.guard("b"), t.guard("c")));

shape!(owned unnamed, spare3,
    (_first: Unique, b: Guard, _: Unique) { b.note("runs"); } { b.end() },
    |t| (t.unique("first"), t.guard("b"), t.unique("last")));

shape!(owned only_a_copied_field_is_written, spare2,
    (mut a: Guard, b: Guard) { a.done = true; } { b.end() },
    |t| (t.guard("a"), t.guard("b")));

shape!(owned only_a_copied_field_is_read, spare2,
    (a: Guard, b: Guard) { let name = b.name; } { a.end().map(|text| text + name) },
    |t| (t.guard("a"), t.guard("b")));

shape!(owned moved_by_the_body, spare3,
    (a: Guard, b: Guard, c: Guard) { drop(a); if c.done { drop(b); } } { c.end() },
    |t| (t.guard("a"), t.guard("b"), t.guard("c")));

shape!(owned shadowed_with_a_temporary, spare2,
    (a: Guard, b: Guard) { let a = a.name; } { b.local("temporary").pass(b.end().map(|text| text + a)) },
    |t| (t.guard("a"), t.guard("b")));

shape!(owned tuple_with_gaps, spare2,
    ((a, _, mut c, _d): (Guard, Unique, Guard, Unique), e: Guard) { c.note("c"); c.done = true; e.note("e"); } { a.end() },
    |t| ((t.guard("a"), t.unique("b"), t.guard("c"), t.unique("d")), t.guard("e")));

shape!(owned unnamed_tuple, spare2,
    ((_a, _, _c): (Unique, Unique, Unique), d: Guard) {} { d.end() },
    |t| ((t.unique("a"), t.unique("b"), t.unique("c")), t.guard("d")));

shape!(owned nested_extractor, spare2,
    (z: Guard, Path((Form { second, first: renamed, .. }, _org)): Path<(Form, Unique)>)
    { second.note("second"); z.note("z"); } { renamed.end() },
    |t| (t.guard("z"), Path((Form { first: t.guard("1"), second: t.guard("2"), _third: t.unique("3") }, t.unique("org")))));

shape!(owned copied_out_of_a_struct_with_drop, spare2,
    (a: Guard, Lease { id, .. }: Lease) { a.note("a"); } { a.end().map(|text| format!("{text} {id}")) },
    |t| (t.guard("a"), Lease { id: 7, _guard: t.guard("lease") }));

shape!(owned named_in_a_format_string_alone, spare2,
    (text: String, b: Guard) {} { b.end().map(|end| format!("{end} {text}")) },
    |t| ("text".to_owned(), t.guard("b")));

shape!(owned receiver_with_a_written_field, spare1,
    (mut self, a: Guard) { self.guard.done = true; } { a.end() },
    |t| (host(t), t.guard("a")));

shape!(owned unnamed_receiver, spare1,
    (self, a: Guard) {} { a.end() },
    |t| (host(t), t.guard("a")));

shape!(owned boxed_receiver, spare0,
    (self: Box<Self>) { self.guard.note("runs"); } { self.guard.end() },
    |t| (Box::new(host(t))));

shape!(borrowed references, spare3,
    (a: &mut Guard, b: Guard, (c, _): &(Arc<Guard>, u8)) { a.done = true; b.note("b"); } { c.end() },
    |t| (&mut t.guard("a"), t.guard("b"), &(Arc::new(t.guard("c")), 0)));

shape!(borrowed unique_receiver, spare2,
    (&mut self, a: Guard, _b: Unique) { self.guard.done = true; a.note("a"); } { self.guard.end() },
    |t| (&mut host(t), t.guard("a"), t.unique("b")));

shape!(borrowed moved_unique_receiver, spare1,
    (&mut self, a: Guard) { let this = self; this.guard.done = true; } { a.end() },
    |t| (&mut host(t), t.guard("a")));

shape!(borrowed pinned_receiver, spare1,
    (mut self: Pin<&mut Self>, a: Guard) { self.guard.done = true; } { a.end() },
    |t| (Pin::new(&mut host(t)), t.guard("a")));
