//! The commands inside whose attempts a command has been called.

use std::sync::atomic::{AtomicU32, Ordering};

use once_cell::sync::OnceCell;

pub(crate) const MOST_CALLERS: usize = 64;

/// Their ids, in the order of their first call, and then zeros.
#[derive(Default)]
pub(crate) struct Callers(OnceCell<Box<[AtomicU32; MOST_CALLERS]>>);

impl Callers {
    /// It only reads, once the caller is known.
    #[inline(never)]
    pub(crate) fn add(&self, id: u32) {
        let slots = self.0.get_or_init(|| Box::new([const { AtomicU32::new(0) }; MOST_CALLERS]));
        for slot in slots.iter() {
            let held = match slot.load(Ordering::Relaxed) {
                0 => slot.compare_exchange(0, id, Ordering::Relaxed, Ordering::Relaxed).err(),
                held => Some(held),
            };
            if held.is_none_or(|held| held == id) {
                return;
            }
        }
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = u32> {
        let slots = self.0.get().into_iter().flat_map(|slots| slots.iter());
        slots.map(|slot| slot.load(Ordering::Relaxed)).take_while(|id| *id != 0)
    }
}
