//! Picks the way in which a batch's error reaches all callers.

use std::error::Error as StdError;
use std::sync::Arc;

use super::query::{LastChoice, SecondChoice, TypeQuery};
use crate::call::Describe;
use crate::request::batch::Shared;
use crate::request::collapse::Sharing;

impl<B: Clone + Send + Sync + 'static, E: From<B>> TypeQuery<(B, E)> {
    pub fn breaker_sharing(&self, describe: Describe<B>) -> Sharing<B, E> {
        Sharing {
            describe,
            share: |error, _| Shared::Cloneable(Arc::new(error)),
            receive: |error| error.downcast_ref::<B>().cloned().map(E::from),
        }
    }
}

impl<B: Into<Box<dyn StdError + Send + Sync>>, E> SecondChoice<(B, E)> {
    pub fn breaker_sharing(&self, describe: Describe<B>) -> Sharing<B, E> {
        Sharing { describe, share: |error, _| Shared::Source(error.into()), receive: |_| None }
    }
}

impl<B, E> LastChoice<(B, E)> {
    pub fn breaker_sharing(&self, describe: Describe<B>) -> Sharing<B, E> {
        let share = |error, describe: Describe<B>| {
            Shared::Source(
                describe(&error).unwrap_or_else(|| std::any::type_name::<B>().to_owned()).into(),
            )
        };
        Sharing { describe, share, receive: |_| None }
    }
}
