//! Quantities that vary with time or by chance. Times are in seconds throughout.

use std::f64::consts::TAU;

use fastrand::Rng;

/// When the trouble begins in most scenes. Until then a controller sees a healthy backend.
pub(crate) const ONSET: f64 = 30.0;

/// A value that leaves `usual` for `other` at the time `from`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Curve {
    usual: f64,
    other: f64,
    from: f64,
    form: Form,
}

#[derive(Clone, Copy, Debug)]
enum Form {
    Step,
    Ramp { lasts: f64 },
    Pulses { lasts: f64, every: f64 },
}

impl Curve {
    pub(crate) fn flat(value: f64) -> Self {
        Self::step(value, value).starting(f64::INFINITY)
    }

    pub(crate) fn step(usual: f64, other: f64) -> Self {
        Self { usual, other, from: ONSET, form: Form::Step }
    }

    pub(crate) fn ramp(usual: f64, other: f64, lasts: f64) -> Self {
        Self { form: Form::Ramp { lasts }, ..Self::step(usual, other) }
    }

    pub(crate) fn pulses(usual: f64, other: f64, lasts: f64, every: f64) -> Self {
        Self { form: Form::Pulses { lasts, every }, ..Self::step(usual, other) }
    }

    pub(crate) fn once(usual: f64, other: f64, lasts: f64) -> Self {
        const LONGER_THAN_ANY_SCENE: f64 = 1e6;
        Self::pulses(usual, other, lasts, LONGER_THAN_ANY_SCENE)
    }

    pub(crate) fn starting(self, from: f64) -> Self {
        Self { from, ..self }
    }

    pub(crate) fn map(self, convert: impl Fn(f64) -> f64) -> Self {
        Self { usual: convert(self.usual), other: convert(self.other), ..self }
    }

    pub(crate) fn at(&self, time: f64) -> f64 {
        let since = time - self.from;
        match self.form {
            _ if since < 0.0 => self.usual,
            Form::Ramp { lasts } if since < lasts => {
                self.usual + (self.other - self.usual) * since / lasts
            }
            Form::Pulses { lasts, every } if since % every >= lasts => self.usual,
            _ => self.other,
        }
    }

    /// A moment just after the next jump, so that rounding cannot leave it on the near side.
    pub(crate) fn next_jump(&self, time: f64) -> f64 {
        const JUST_AFTER: f64 = 1e-7;
        let since = time - self.from;
        let wait = match self.form {
            _ if since < 0.0 => -since,
            Form::Pulses { lasts, every } if since % every < lasts => lasts - since % every,
            Form::Pulses { every, .. } => every - since % every,
            Form::Step | Form::Ramp { .. } => f64::INFINITY,
        };
        time + wait + JUST_AFTER
    }
}

/// How times scatter around their mean.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Spread {
    Exponential,
    /// With this deviation of the logarithm.
    LogNormal(f64),
    /// With this ratio of the longest to the shortest.
    LogUniform(f64),
}

impl Spread {
    /// A factor whose mean is one.
    pub(crate) fn draw(self, rng: &mut Rng) -> f64 {
        match self {
            Self::Exponential => -(-rng.f64()).ln_1p(),
            Self::LogNormal(sigma) => {
                let radius = (2.0 * Self::Exponential.draw(rng)).sqrt();
                (sigma * (radius * (TAU * rng.f64()).sin() - sigma / 2.0)).exp()
            }
            Self::LogUniform(ratio) => ratio.powf(rng.f64()) * ratio.ln() / (ratio - 1.0),
        }
    }
}
