//! How the failures of a watch were spread, which tells whether a window of so many calls would open by chance.

/// The sizes that `window_calls` is tried at. None is above the bits of `LastAttempts`.
pub(crate) const WINDOW_SIZES: [u32; 3] = [20, 50, 100];

/// One bit for each of a circuit's last attempts, set if that failed.
#[derive(Default)]
pub(crate) struct LastAttempts(u128);

/// Of the attempts that a circuit counts.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FailureRuns {
    pub(crate) counted: u64,
    pub(crate) failed: u64,
    /// The most failures that any one circuit had in a window of each size.
    pub(crate) most_failed: [u32; WINDOW_SIZES.len()],
}

impl FailureRuns {
    pub(crate) fn add(&mut self, last: &mut LastAttempts, has_failed: bool) {
        self.counted += 1;
        self.failed += u64::from(has_failed);
        last.0 = last.0 << 1 | u128::from(has_failed);
        for (most, size) in self.most_failed.iter_mut().zip(WINDOW_SIZES) {
            *most = (last.0 << (u128::BITS - size)).count_ones().max(*most);
        }
    }
}
