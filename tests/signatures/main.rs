//! Each shape of function is compiled bare and annotated in several ways. All must give the same
//! results and drop their arguments in the same order, and none may raise a warning.

#![deny(warnings)]
#![forbid(unsafe_code)]

#[macro_use]
mod compare;
mod shapes;
mod trace;
