//! The manual holds together, and agrees with the code.

mod pages;
mod settings;
