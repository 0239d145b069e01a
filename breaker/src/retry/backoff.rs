//! The wait between attempts.

use crate::base::time::Nanos;
use crate::settings::Values;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Backoff {
    pub(crate) delay: Nanos,
    pub(crate) multiplier: f64,
    pub(crate) max_delay: Nanos,
    pub(crate) jitter: f64,
}

impl Backoff {
    pub(crate) fn of(values: &Values) -> Self {
        Self {
            delay: values.retry_delay,
            multiplier: values.retry_multiplier,
            max_delay: values.retry_max_delay,
            jitter: values.retry_jitter,
        }
    }

    /// The wait after attempt `number`, with `random` in `0.0..1.0`.
    pub(crate) fn wait(&self, number: u32, random: f64) -> Nanos {
        // The factor may be infinite: `min` caps that, but zero times infinity is not a number.
        let factor = self.multiplier.powf(f64::from(number - 1)).min(f64::MAX);
        let capped = (self.delay as f64 * factor).min(self.max_delay as f64);
        ((capped * (1.0 - self.jitter * random)).round() as Nanos).min(self.max_delay)
    }

    /// No less than the sum of `count` waits, of which the first follows attempt `number`.
    pub(crate) fn longest_waits(&self, number: u32, count: u32) -> Nanos {
        let summed = count.min(64);
        let rest = self.wait(number + count, 0.0).saturating_mul((count - summed).into());
        (number..number + summed)
            .map(|number| self.wait(number, 0.0))
            .fold(rest, Nanos::saturating_add)
    }

    /// The wait that the server `asked` for, which jitter lengthens, though not beyond `longest`.
    pub(crate) fn spread(&self, asked: Nanos, longest: Nanos, random: f64) -> Nanos {
        let room = longest.min(self.max_delay).saturating_sub(asked) as f64;
        asked + ((asked as f64 * self.jitter).min(room) * random) as Nanos
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DOUBLING: Backoff = Backoff { delay: 100, multiplier: 2.0, max_delay: 1000, jitter: 0.0 };

    #[test]
    fn grows_to_the_cap_and_never_overflows() {
        let waits = [1, 2, 4, 5, 64, 2000, u32::MAX].map(|number| DOUBLING.wait(number, 0.9));
        assert_eq!(waits, [100, 200, 800, 1000, 1000, 1000, 1000]);
    }

    #[test]
    fn no_delay_stays_none() {
        assert_eq!(Backoff { delay: 0, ..DOUBLING }.wait(u32::MAX, 0.0), 0);
    }

    #[test]
    fn jitter_only_shortens() {
        let jittered = Backoff { jitter: 0.25, ..DOUBLING };
        assert_eq!([0.0, 0.5, 1.0].map(|random| jittered.wait(9, random)), [1000, 875, 750]);
    }
}
